package fabric

import (
	"time"

	"github.com/vtsandbox/vtsandbox/internal/base/series"
)

// Traffic is what one direction of a link has carried and dropped.
type Traffic struct {
	Packets, Bytes uint64
	Drops          Drops
	MaxQueue       int
	// These count failed transmission attempts, if the sender is a Wi-Fi station.
	Collisions, Retransmissions uint64

	Series series.Series[Sample]
}

// A Sample is the traffic in one interval of a time series.
type Sample struct {
	Bytes        uint64
	Queue, Drops uint32
}

// Merged implements [series.Sample].
func (s Sample) Merged(next Sample) Sample {
	return Sample{s.Bytes + next.Bytes, max(s.Queue, next.Queue), s.Drops + next.Drops}
}

func (t *Traffic) noteQueue(at time.Duration, queued int) {
	if queued > 0 {
		s := t.Series.At(at)
		s.Queue, t.MaxQueue = max(s.Queue, uint32(queued)), max(t.MaxQueue, queued)
	}
}

func (t *Traffic) carried(entered, sent time.Duration, size int32, queued int) {
	t.Packets, t.Bytes = t.Packets+1, t.Bytes+uint64(size)
	t.Series.At(sent).Bytes += uint64(size)
	t.noteQueue(entered, queued)
}

// drop counts a dropped packet. It always returns false, so that carry can return its result.
func (t *Traffic) drop(cause Cause, at time.Duration, queued int) bool {
	t.Drops[cause]++
	t.Series.At(at).Drops++
	t.noteQueue(at, queued)
	return false
}
