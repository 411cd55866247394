package sched

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/tracer/internal/perf"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// perfMode is the instructions clock with a counter of the kernel's.
//
// A counter's interrupt comes late by an amount that varies. So it is set for a
// margin before the target, and from wherever that leaves the thread we step it
// to the exact count. Nothing may depend on where the stepping began.
type perfMode struct {
	countedMode
	target time.Duration // the elapsed time that the running thread must not pass
}

// counting is a thread's part of that.
type counting struct {
	*perf.Counter
	untilOverflow uint64 // 0 if none is set
	overflowed    bool   // and its signal is still to come
	repeated      uint64 // syscall instructions that the signal has made it run twice
	stepping      bool
	step          *singleStep // the one that is under way
}

func (p *perfMode) counterOf(t *Thread) *counting {
	if t.counting == nil {
		counter, err := p.Timing.Counter.Open(t.TID)
		if t.counting = &(counting{Counter: counter}); err == nil {
			NeedRoom(counter.FD(), nil)
		} else if !t.TID.Signals().Dying {
			Abandon("count the instructions of %s: %w", t.Name(), err)
		}
	}
	return t.counting
}

func (p *perfMode) forget(t *Thread) {
	if t.counting != nil && t.counting.Counter != nil {
		t.counting.Close()
	}
	t.counting = nil
}

// begin has every clock read trapped, since only we can read the counter.
func (p *perfMode) begin(t *Thread, _ time.Duration) reading {
	if c := p.counterOf(t); c.Counter != nil && t.place == atCall {
		_, _ = c.Take() // what it ran at our bidding, in making its call again
		// A thread that was stepped into its call stops at the end of it, near or not.
		c.stepping = p.aim(t) || c.stepping
	}
	return reading{}
}

// quietEnd is the last part of a slice. If no other thread can run by then, the
// slice is lengthened, which spares stepping to its end.
func (p *perfMode) quietEnd() time.Duration { return p.Quantum / 4 }

// aim sets the overflow, and reports whether the target is so near that t must be stepped instead.
func (p *perfMode) aim(t *Thread) (near bool) {
	c, rate, now := t.counting, p.converter.Rate, p.Clock.Elapsed()
	left, until := p.headroom(t), clock.Forever
	if !p.Alone() {
		slice := max(p.sliceEnd-now, 0)
		if left = min(left, slice); len(p.queue) == 0 && slice > p.quietEnd() {
			until = slice - p.quietEnd()
		}
	}
	p.target = time.Duration(clock.Time(now).Add(left))
	units := rate.Units(left)
	if c.untilOverflow = 0; units > p.Timing.Margin {
		c.untilOverflow = min(units-p.Timing.Margin, rate.Units(until))
	}
	set, err := c.OverflowIn(c.untilOverflow)
	if err != nil {
		Abandon("count the instructions of %s: %w; use --counter emulated", t.Name(), err)
	} else if !set {
		c.untilOverflow = 0
	}
	return !set
}

func (p *perfMode) charge(t *Thread, _ int64) {
	c := t.counting
	if c == nil || c.Counter == nil {
		return
	}
	count, err := c.Take()
	if err != nil {
		Abandon("count the instructions of %s: %w; use --counter emulated", t.Name(), err)
	}
	c.overflowed = c.overflowed || c.untilOverflow > 0 && count >= c.untilOverflow
	again := min(count, c.repeated)
	c.untilOverflow, c.repeated = 0, c.repeated-again
	before := p.Clock.Elapsed()
	p.spend(t, count-again, 0)
	now := p.Clock.Elapsed()
	if oneMore := (&clock.Converter{Rate: p.converter.Rate}).Convert(1) + 1; before < p.target && now-p.target > oneMore {
		p.Unrepeatable("the instruction counter's interrupt came later than in its calibration; use --counter emulated")
		p.Timing.Margin *= 2
	}
	if !p.Alone() && p.Synchronizer == nil && now >= p.sliceEnd-p.quietEnd() && now < p.sliceEnd && len(p.queue) == 0 && !p.collectable() {
		p.sliceEnd = min(p.sliceEnd+p.Quantum, p.limit)
	}
}

func (p *perfMode) needsStop(t *Thread) bool {
	return t.counting.Counter != nil && t.counting.untilOverflow == 0
}

func (p *perfMode) resume(t *Thread, sig unix.Signal) {
	c := p.counterOf(t)
	if c.Counter != nil {
		_, _ = c.Take()
	}
	c.stepping = c.Counter != nil && p.aim(t)
	switch {
	case !c.stepping:
		t.TID.Resume(sig)
	case sig != 0: // stop again at the handler's first instruction
		t.TID.Interrupt()
		t.TID.Resume(sig)
	default:
		c.step = t.beginStep()
	}
}

func (p *perfMode) intercept(t *Thread, e event) (handled, on bool) {
	c := t.counting
	if c == nil || e == died {
		return false, false
	}
	if e == trapped {
		if !c.overflowed || !t.TID.Signals().Own.Has(unix.SIGSTOP) {
			c.overflowed = false
			return false, false
		}
		// The signal has followed the thread into the kernel. Have it taken before the call is made.
		t.place, t.last.passed = running, false
		t.listener().Return(t.notification, -int64(tracee.RestartAlways))
		return true, true
	}
	if step := c.step; step != nil {
		if c.step = nil; step.end(t) {
			return true, p.approach(t)
		} else if t.place == gone {
			return true, false
		}
	}
	if t.atSyscall() && c.stepping && t.TID.EnteringCall() {
		t.place = running
		t.TID.ResumeToSyscall()
		return true, true
	}
	if !p.isOurs(t) {
		return false, false
	}
	if t.atSyscall() && t.last.passed && p.Recorder.WantsResults() {
		if regs, _ := t.TID.Regs(); regs.Call() == t.Call && !tracee.Restarts(regs.Result()) {
			p.calls.Returned(t, regs.Result())
		}
	}
	return true, p.approach(t)
}

// approach lets t run on from a stop of ours. The scheduler hears only of the one
// at the target, since the skid decides which others there are.
func (p *perfMode) approach(t *Thread) bool {
	if p.Clock.Elapsed() < p.target && !p.mail.waiting.Load() {
		return p.release(t, Outcome{})
	}
	return p.goOn(t, Outcome{})
}

// isOurs reports whether t has stopped for an overflow, or where it was asked to in place of a step.
func (p *perfMode) isOurs(t *Thread) bool {
	c := t.counting
	if t.atSyscall() || t.stop.Event() != 0 {
		return c.stepping && p.watchdog.action == nil && !t.stop.InsideCall() && !t.stop.JobStopped()
	}
	if info := t.TID.Siginfo(); !perf.IsOverflow(&info) {
		return false
	}
	c.overflowed = false
	if p.Timing.Counter.CountsInstructions() && t.mayRestart() {
		c.repeated++
	}
	return true
}
