package bus

import (
	"testing"
	"time"
)

// A path is a bottleneck with an endless queue, in simulated time.
type path struct {
	bytesPerSecond float64
	roundTrip      time.Duration
	now, free      time.Duration
}

// saturate lets the windows send all that they may. It returns the share of the rate that they use, and the longest wait in the queue.
func (p *path) saturate(windows []window, length time.Duration) (used float64, longest time.Duration) {
	type flight struct {
		from, size, inFlight int
		sent, confirmed      time.Duration
	}
	var flights []flight
	kept, delivered := make([]int, len(windows)), 0
	for end := p.now + length; p.now < end; p.now += time.Millisecond {
		for ; len(flights) > 0 && flights[0].confirmed <= p.now; flights = flights[1:] {
			f := flights[0]
			kept[f.from], delivered = kept[f.from]-f.size, delivered+f.size
			windows[f.from].acknowledge(f.inFlight, p.now-f.sent)
		}
		for i := range windows {
			w := &windows[i]
			if p.now%tick == 0 {
				w.age()
			}
			for kept[i] < w.size() {
				size := min(w.size()/4, largestPiece)
				kept[i] += size
				p.free = max(p.free, p.now) + time.Duration(float64(size)/p.bytesPerSecond*1e9)
				flights, longest = append(flights, flight{i, size, kept[i], p.now, p.free + p.roundTrip}), max(longest, p.free-p.now)
			}
		}
	}
	return float64(delivered) / p.bytesPerSecond / length.Seconds(), longest
}

func TestWindowsFillAPathAndKeepItsQueueShort(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		bits      float64
		roundTrip time.Duration
		links     int
	}{
		{64e3, 100 * time.Millisecond, 1}, {2e6, time.Millisecond, 1}, {2e6, 30 * time.Millisecond, 32}, {10e6, 600 * time.Millisecond, 1}, {1e9, time.Millisecond, 1}, {100e6, 50 * time.Millisecond, 4},
	} {
		p := path{bytesPerSecond: c.bits / 8, roundTrip: c.roundTrip}
		if used, longest := p.saturate(make([]window, c.links), time.Minute); used < 0.6 || longest > staleAfter*2/3 {
			t.Errorf("%+v: %.2f of the rate is used, with waits of up to %s", c, used, longest)
		}
	}
}

func TestLinksThatHaveEachHadAPathAloneCanShareIt(t *testing.T) {
	t.Parallel()
	p, windows := path{bytesPerSecond: 2e6 / 8}, make([]window, 16)
	for i := range windows {
		p.saturate(windows[i:i+1], 5*time.Second)
		for range 50 { // a trickle, which says nothing of what the path can take
			windows[i].acknowledge(100, time.Millisecond)
			windows[i].age()
		}
		p.now = p.free.Truncate(tick) + tick
	}
	if _, longest := p.saturate(windows, 10*time.Second); longest > staleAfter*2/3 {
		t.Errorf("a piece waits for %s", longest)
	}
}
