package sched

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/base/dilation"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
	"github.com/vtsandbox/vtsandbox/tracer/internal/vdso"
)

// realMode is the two clocks that follow a clock of the host's, divided by the
// factor: cputime follows the running process's CPU time, and dilated real time.
// Calls cost what they really take. A thread is interrupted when its time is up.
type realMode struct {
	baseMode
	tdf          float64
	cpu, elapsed clock.Converter
	// The host's monotonic clock: at the start, and as far as it has been charged.
	start, seen time.Duration

	governor *clock.Governor // nil if the factor is fixed
	// The present epoch's start in virtual and in real time, and its real time with nothing to run.
	epoch, epochReal, idle time.Duration
}

// hostNow stands still while the node is suspended.
func (p *realMode) hostNow() time.Duration {
	var ts unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &ts)
	return time.Duration(ts.Nano()) - p.suspended
}

func newRealMode(base baseMode) *realMode {
	p, tdf := &realMode{baseMode: base}, base.Timing.TDF
	if tdf == 0 {
		p.governor = &clock.Governor{}
		tdf = p.governor.TDF()
	}
	p.dilate(tdf)
	p.Unrepeatable("this clock follows the host's; for a run that repeats, use the events or the instructions clock")
	return p
}

// dilate changes the factor. The clock must have caught up, so that it does not jump.
func (p *realMode) dilate(tdf float64) {
	p.tdf, p.cpu.Rate = tdf, clock.PerUnit(tdf*float64(time.Second))
	p.elapsed.Rate = p.cpu.Rate
	p.Dilations = append(p.Dilations, dilation.Dilation{Virtual: p.Clock.Elapsed(), Real: p.seen - p.start, TDF: tdf})
}

func (p *realMode) price(time.Duration) time.Duration { return 0 }

func (p *realMode) begin(t *Thread, _ time.Duration) reading {
	source := vdso.Source{From: unix.CLOCK_PROCESS_CPUTIME_ID, Base: uint64(t.Process.realCPU), Rate: p.cpu.Rate}
	if p.Timing.Dilated {
		source.From, source.Base = unix.CLOCK_MONOTONIC, uint64(p.seen+p.suspended)
	}
	return reading{source, p.headroom(t)}
}

// resume renews the page, since the factor may have changed at this stop.
func (p *realMode) resume(t *Thread, sig unix.Signal) {
	p.publish(t)
	t.TID.Resume(sig)
}

// unchargedCPU relies on only one of a process's threads running at a time.
func unchargedCPU(p *Process) time.Duration {
	now, _ := p.PID.ProcessCPU()
	return max(now-p.realCPU, 0)
}

func (p *realMode) charge(t *Thread, _ int64) {
	if t.place == gone {
		return
	}
	real := unchargedCPU(t.Process)
	t.Process.realCPU += real
	if used := p.cpu.Convert(uint64(real)); p.Timing.Dilated {
		t.chargeCPU(used)
		p.catchUp()
	} else {
		p.Charge(t, used)
	}
}

func (p *realMode) catchUp() {
	if !p.Timing.Dilated {
		return
	}
	now := p.hostNow()
	if p.start == 0 {
		p.start, p.seen, p.epochReal = now, now, now
	}
	passed := now - p.seen
	p.seen = now
	p.advance(p.elapsed.Convert(uint64(passed)))
	if p.governor != nil && p.Clock.Elapsed()-p.epoch >= clock.Epoch {
		if p.governor.Observe(1 - p.idle.Seconds()/(now-p.epochReal).Seconds()) {
			p.dilate(p.governor.TDF())
		}
		p.epoch, p.epochReal, p.idle = p.Clock.Elapsed(), now, 0
	}
}

// realTime converts from virtual time.
func (p *realMode) realTime(d time.Duration) time.Duration { return time.Duration(p.cpu.Rate.Units(d)) }

func (p *realMode) skip(d time.Duration, paced bool) {
	if !p.Timing.Dilated {
		p.baseMode.skip(d, paced)
		return
	}
	if p.Synchronizer != nil && !paced {
		// Nothing in an experiment can tell whether its idle time is really spent.
		d = p.awaitOthers(d, true)
		p.advance(d)
		unspent := p.realTime(min(d, clock.Epoch))
		p.idle, p.epochReal = p.idle+unspent, p.epochReal-unspent
		return
	}
	before := p.hostNow()
	p.waitOutside(min(max(p.realTime(p.withinEpoch(d))-(before-p.seen), 0), samplePeriod))
	p.idle += p.hostNow() - before
}

// withinEpoch shortens a stretch of virtual time to end with the epoch, if there are epochs.
func (p *realMode) withinEpoch(d time.Duration) time.Duration {
	if p.governor == nil {
		return d
	}
	return min(d, p.epoch+clock.Epoch-p.Clock.Elapsed())
}

// left returns how much longer t may run, in real time, before a timer is due, and before its slice ends.
func (p *realMode) left(t *Thread) (timer, slice time.Duration) {
	var used time.Duration
	timer = p.realTime(p.withinEpoch(p.headroom(t)))
	if p.Timing.Dilated {
		used = p.hostNow() - p.seen
	} else if p.watchdog.looks > 0 {
		used = unchargedCPU(t.Process)
	}
	return timer - used, p.realTime(p.sliceEnd-p.Clock.Elapsed()) - used
}

func (p *realMode) patience(t *Thread) time.Duration {
	const least = 20 * time.Microsecond // or a thread that is due already would never get to run
	timer, slice := p.left(t)
	if (!p.Alone() || p.Synchronizer != nil) && (slice > 0 || p.watchdog.looks == 0) {
		timer = min(timer, slice)
	}
	return max(min(timer, p.watchdog.patience()), least)
}

func (p *realMode) busy(t *Thread, _ tracee.Stat) func() bool {
	if timer, slice := p.left(t); timer > 0 && (slice > 0 || p.Synchronizer == nil && len(p.queue) == 0 && !p.collectable()) {
		return nil
	}
	return func() bool { return p.goOn(t, Outcome{}) }
}
