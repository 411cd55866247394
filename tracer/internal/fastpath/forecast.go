package fastpath

// #include "layout.h"
import "C"

import (
	"time"
	"unsafe"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/network/sockets"
)

// A forecast lets the stub use emulated UDP sockets. Its three parts count only in a grant with these permits.
const (
	HasRoom  Permits = C.VTS_HAS_ROOM
	HasInbox Permits = C.VTS_HAS_INBOX
	HasWaits Permits = C.VTS_HAS_WAITS
)

// A forecast has room for so many datagrams to receive, descriptors to wait for, and waits.
const (
	MostDatagrams = C.VTS_DATAGRAMS
	MostWatched   = C.VTS_WATCHED
	MostWaits     = C.VTS_SLICES
)

// SetForecastEnd has the forecast hold for calls that are handled before the given time.
func (m *Memory) SetForecastEnd(until clock.Time) { m.shared.forecast.until = C.int64_t(until) }

// SetRoom lets the stub send to a struct sockaddr, or with none, to the socket's peer. The room's times count from start.
func (m *Memory) SetRoom(fd int, peer []byte, from *sockets.Room, start clock.Time) {
	room := &m.shared.forecast.room
	room.fd, room.largest, room.overhead = C.int64_t(fd), C.uint64_t(from.Largest), C.int64_t(from.Overhead)
	room.size, room.used = C.int64_t(from.Size), C.int64_t(from.Used)
	setAddress(&room.peer, peer)
	known, exact := from.Departures[:min(len(from.Departures), len(room.departures))], from.ExactUntil
	for i, d := range known {
		room.departures[i].at, room.departures[i].cost = C.int64_t(start.Add(d.At)), C.int64_t(d.Cost)
	}
	if len(known) > 0 {
		exact = min(exact, known[len(known)-1].At)
	}
	room.next, room.count, room.exact_until = 0, C.uint32_t(len(known)), C.int64_t(start.Add(exact))
}

// An Inbox is the datagrams that the stub may receive, while they are being listed.
type Inbox struct {
	shared       *C.struct_vts_inbox
	count, bytes int
}

// NewInbox starts an empty one. If it is complete, the socket will have no other datagrams for as long as the forecast holds.
func (m *Memory) NewInbox(fd int, complete bool) Inbox {
	inbox := &m.shared.forecast.inbox
	inbox.fd, inbox.next, inbox.count, inbox.complete = C.int64_t(fd), 0, 0, C.bool(complete)
	return Inbox{shared: inbox}
}

// Add appends a datagram that can be received from the given time on, and reports whether there was room.
func (b *Inbox) Add(at clock.Time, sender, data []byte) bool {
	space := unsafe.Slice((*byte)(&b.shared.data[0]), len(b.shared.data))[b.bytes:]
	if b.count == MostDatagrams || len(data) > len(space) {
		return false
	}
	d := &b.shared.datagrams[b.count]
	d.at, d.offset, d.size = C.int64_t(at), C.uint32_t(b.bytes), C.uint32_t(copy(space, data))
	setAddress(&d.sender, sender)
	b.count, b.bytes = b.count+1, b.bytes+len(data)
	b.shared.count = C.uint32_t(b.count)
	return true
}

// Waits is what the stub needs to wait in place of the scheduler.
type Waits struct {
	// Each wait must end before Until, and the thread then has the next of the Slices and so many FreeBytes.
	Until     clock.Time
	Slices    []time.Duration
	FreeBytes int64
}

// A Watched is a descriptor that the stub may wait for. It has these Events, of those that were Asked
// for, except that the room or the inbox says when it is ready if it is the socket that Sends or Receives.
type Watched struct {
	FD              int32
	Asked, Events   int16
	Sends, Receives bool
}

// SetWaits lets the stub make calls of poll and select.
func (m *Memory) SetWaits(from *Waits, watched []Watched) {
	waits := &m.shared.forecast.waits
	waits.until, waits.free_bytes = C.int64_t(from.Until), C.int64_t(from.FreeBytes)
	waits.next, waits.count, waits.watched_count = 0, C.uint32_t(len(from.Slices)), C.uint32_t(len(watched))
	for i, length := range from.Slices {
		waits.slices[i] = C.int64_t(length)
	}
	for i, w := range watched {
		waits.watched[i] = C.struct_vts_watched{fd: C.int32_t(w.FD), asked: C.int16_t(w.Asked), events: C.int16_t(w.Events), sends: C.bool(w.Sends), receives: C.bool(w.Receives)}
	}
}

func setAddress(to *C.struct_vts_address, raw []byte) {
	to.length = C.uint32_t(copy(unsafe.Slice((*byte)(&to.bytes[0]), len(to.bytes)), raw))
}
