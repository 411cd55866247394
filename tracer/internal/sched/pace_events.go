package sched

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// eventsPace is the events clock, under which computing is free. A thread that
// makes no call may be waiting in a loop (loops.go) or starving the others (starvation.go).
type eventsPace struct {
	basePace
	calls   int64 // since the node was last idle
	events  uint
	sampled time.Time
}

// computesFree reports whether the node has this clock.
func (n *Node) computesFree() bool {
	_, events := n.pace.(*eventsPace)
	return events
}

func (p *eventsPace) needsStop(t *Thread) bool { return t.watching.due }

func (p *eventsPace) resume(t *Thread, sig unix.Signal) {
	if t.watching.due && sig == 0 {
		if p.measureRounds(t); t.stopped || t.place == gone {
			return
		}
		t.place = running
	}
	t.TID.Resume(sig)
}

func (p *eventsPace) callCost() time.Duration {
	p.calls++
	return clock.BusyCallCost(p.calls)
}

func (p *eventsPace) skip(d time.Duration, paced bool) {
	p.calls = 0
	p.basePace.skip(d, paced)
}

func (p *eventsPace) patience(t *Thread) time.Duration {
	if t.loop != nil && p.watchdog.looks == 0 {
		return time.Millisecond
	}
	return p.watchdog.patience()
}

// charge keeps an eye on a thread that never goes quiet.
func (p *eventsPace) charge(t *Thread, _ int64) {
	if p.events++; p.events%8 != 0 || time.Since(p.sampled) < samplePeriod || t.place != atCall {
		return
	}
	p.sampled = time.Now()
	if h := t.holding(t.TID.Stat()); h.used() > 0 && (p.watchdog.hurried || t.suspect().goesRound(h)) {
		p.force(t, h.used())
	}
}

func (p *eventsPace) busy(t *Thread, stat tracee.Stat) func() bool {
	// An interrupt would cut short a long call such as a large read, so wait for user code to have run.
	computing := stat.UserCPU > p.watchdog.user
	h, steps := t.holding(stat), p.searchBudget(t, computing)
	holds := computing && h.used() > 0
	if holds && h.silent > 0 && t.usage.suspect == nil {
		steps = maxLoopSteps // a loop that can be parked should not have to wait for the search's turn
	}
	if steps == 0 && !holds {
		return nil
	}
	return func() bool {
		if steps > 0 && p.searchLoop(t, steps) {
			return false
		}
		if t.stopped || !holds || !p.watchdog.hurried && !p.seemsToWait(t, h) {
			return t.stopped || p.proceed(t, 0)
		}
		// A loop that can be parked must be, however little the search has had its turn.
		if !t.stopped && !p.watchdog.hurried && p.searchLoop(t, maxLoopSteps) {
			return false
		} else if t.stopped {
			return true
		}
		p.force(t, h.used())
		return p.goOn(t, Outcome{})
	}
}
