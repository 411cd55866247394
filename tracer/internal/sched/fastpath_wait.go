package sched

import (
	"math/rand/v2"
	"time"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/tracer/internal/fastpath"
)

// Where no other thread can come to run, a wait whose end is known needs no decision either: the node
// is idle, the clock jumps, and the same thread gets a new timeslice. So the stub may make such a wait itself.

// foreseen is what the scheduler has told the stub of waits.
type foreseen struct {
	fastpath.Waits
	slices [fastpath.MostWaits]time.Duration
	source rand.PCG // a copy of the run queue's
	random *rand.Rand
}

// ForeseeWaits returns the terms on which t may make so many waits under the grant that it is being given, or
// nil if it may not. The caller must know that no descriptor can wake another thread, and that Settle has nothing to do.
func (t *Thread) ForeseeWaits(count int) *fastpath.Waits {
	n := t.Node
	f := &n.fast.foreseen
	if n.fast.terms.CallCost != clock.CallCost || n.chaos != nil || len(n.held) >= maxHeld || t.CPU.Pending() || t.Process.CPU.Pending() ||
		len(n.queue)+len(n.spinners)+n.paused+n.sources[Outside]+n.sources[Backlog]+n.heldByHost > 0 {
		return nil
	}
	if f.source = *n.unevennessSource; f.random == nil {
		f.random = rand.New(&f.source)
	}
	f.Waits = fastpath.Waits{Until: n.Clock.Monotonic.Now().Add(n.headroom(t)), Slices: f.slices[:count], FreeBytes: freeBytes}
	for i := range f.Slices {
		f.Slices[i] = n.unevenSlice(f.random)
	}
	return &f.Waits
}

// ReplayWait does what the scheduler would have from the moment that t blocked until it ran again. It reports
// whether that is as the stub has recorded: the thread is first woken at the given time.
func (t *Thread) ReplayWait(end clock.Time, woken *bool) bool {
	n := t.Node
	f := &n.fast.foreseen
	if len(f.Slices) == 0 || end >= f.Until {
		return false
	}
	t.usage.blocked()
	t.Record(trace.Event{Kind: trace.Park})
	for !*woken && n.Clock.Monotonic.Now() < end {
		n.idled++
		n.mode.skip(end.Sub(n.Clock.Monotonic.Now()), false)
	}
	n.beginSlice()
	t.Record(trace.Event{Kind: trace.Switch})
	n.fast.terms.Until, f.Slices = min(end.Add(f.Slices[0]), f.Until), f.Slices[1:]
	return *woken && n.Clock.Monotonic.Now() == end && n.fast.terms.Until == min(end.Add(n.sliceEnd-n.Clock.Elapsed()), f.Until)
}
