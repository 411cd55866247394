package sched

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// eventsMode is the events clock, under which computing is free. A thread that
// makes no call may be waiting in a loop (loops.go) or starving the others (starvation.go).
type eventsMode struct {
	baseMode
	calls   int64 // since the node was last idle
	events  uint
	sampled time.Duration
}

func (e *eventsMode) needsStop(t *Thread) bool { return t.watching.due }

func (e *eventsMode) resume(t *Thread, sig unix.Signal) {
	if t.watching.due && sig == 0 {
		if e.measureRounds(t); t.stopIsNew || t.place == gone {
			return
		}
		t.place = running
	}
	t.TID.Resume(sig)
}

func (e *eventsMode) callCost() time.Duration {
	e.calls++
	return clock.BusyCallCost(e.calls)
}

func (e *eventsMode) skip(d time.Duration, paced bool) {
	e.calls = 0
	e.baseMode.skip(d, paced)
}

func (e *eventsMode) patience(t *Thread) time.Duration {
	if t.loop != nil && e.watchdog.looks == 0 {
		return time.Millisecond
	}
	return e.watchdog.patience()
}

// charge keeps an eye on a thread that never goes quiet.
func (e *eventsMode) charge(t *Thread, _ int64) {
	if e.events++; e.events%8 != 0 || e.core.now-e.sampled < samplePeriod || t.place != atCall {
		return
	}
	e.sampled = e.core.now
	if h := t.holding(t.TID.Stat()); h.used() > 0 && (e.watchdog.hurried || t.suspect().repeatsCode(h)) {
		e.force(t, h.used())
	}
}

func (e *eventsMode) busy(t *Thread, stat tracee.Stat) func() bool {
	// An interrupt would cut short a long call such as a large read, so wait for user code to have run.
	computing := stat.UserCPU > e.watchdog.user
	h, steps := t.holding(stat), e.searchBudget(t, computing)
	holds := computing && h.used() > 0
	if holds && h.silent > 0 && t.usage.suspect == nil {
		steps = maxLoopSteps // a loop that can be parked should not have to wait for the search's turn
	}
	if steps == 0 && !holds {
		return nil
	}
	return func() bool {
		if steps > 0 && e.searchLoop(t, steps) {
			return false
		}
		if t.stopIsNew || !holds || !e.watchdog.hurried && !e.seemsToWait(t, h) {
			return t.stopIsNew || e.proceed(t, 0)
		}
		// A loop that can be parked must be, however little the search has had its turn.
		if !t.stopIsNew && !e.watchdog.hurried && e.searchLoop(t, maxLoopSteps) {
			return false
		} else if t.stopIsNew {
			return true
		}
		e.force(t, h.used())
		return e.goOn(t, Outcome{})
	}
}
