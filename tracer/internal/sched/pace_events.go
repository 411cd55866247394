package sched

import (
	"time"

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
	if used := t.starving(t.TID.Stat()); used > 0 {
		p.force(t, used)
	}
}

func (p *eventsPace) busy(t *Thread, stat tracee.Stat) func() bool {
	// An interrupt would cut short a long call such as a large read, so wait for user code to have run.
	computing := stat.UserCPU > p.watchdog.user
	if used := t.starving(stat); used > 0 && computing {
		return func() bool {
			if !p.watchdog.hurried && p.searchLoop(t, maxLoopSteps) {
				return false
			}
			if t.stopped {
				return true
			}
			p.force(t, used)
			return p.goOn(t, Outcome{})
		}
	}
	steps := p.searchBudget(t, computing)
	if steps == 0 {
		return nil
	}
	return func() bool { return !p.searchLoop(t, steps) && (t.stopped || p.proceed(t, 0)) }
}
