package sched

import (
	"math"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/emulator"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
	"github.com/vtsandbox/vtsandbox/tracer/internal/vdso"
)

// emulatedMode is the instructions clock with the emulator as its counter. The
// plugin counts in the clock page, and makes a call when the count reaches our limit.
type emulatedMode struct {
	countedMode
	seen uint64 // the count, as far as it has been charged
}

func (p *emulatedMode) begin(_ *Thread, allowance time.Duration) reading {
	p.page.LimitCount(p.seen + min(p.converter.Rate.Units(allowance), math.MaxInt64/2))
	return reading{vdso.Source{From: vdso.FromCount, Base: p.seen, Rate: p.converter.Rate}, allowance}
}

func (p *emulatedMode) charge(t *Thread, reads int64) {
	count := p.page.Count()
	if count < p.seen {
		Abandon("%s has overwritten the instruction count", t.Name())
	}
	p.spend(t, count-p.seen, reads)
	p.seen = count
	t.last.polled = t.last.polled || reads > 0 && t.meter.Looping()
}

func (p *emulatedMode) intercept(t *Thread, e event) (handled, on bool) {
	switch {
	case e == trapped && emulator.IsLimitCall(&t.Call):
		return true, p.goOn(t, Return(0))
	case e == trapped && t.leavePhase(booting):
		answer := t.giveClockPage()
		t.moveToStop()
		if call, ok := emulator.HideOptions(t.TID); ok {
			t.Inject(call)
		}
		return true, p.release(t, answer)
	case e == trapped && t.wrapping != nil && t.Call.Nr == unix.SYS_EXIT_GROUP:
		Abandon("cannot execute the emulator %s for %s: %w", p.Timing.Emulator.Path, t.Name(), emulator.ExecError(unix.Errno(t.Call.Int(0))))
	case e == trapped && t.wrapping != nil:
		return true, p.release(t, p.giveEmulator(t))
	}
	return false, false
}

// giveEmulator answers the call of the stub that executes the emulator.
func (p *emulatedMode) giveEmulator(t *Thread) Outcome {
	give := func(open func() (int, error), closeOnExec bool) int64 {
		fd, err := open()
		if NeedRoom(fd, err); err != nil {
			Abandon("open the emulator %s and its plugin: %w", p.Timing.Emulator.Path, err)
		}
		defer unix.Close(fd)
		return t.Give(fd, closeOnExec)
	}
	plugin := give(p.Timing.Emulator.OpenPlugin, false)
	if plugin < 0 {
		return Return(plugin)
	}
	t.wrapping.Finish(plugin)
	return Return(give(p.Timing.Emulator.Open, true))
}

// wraps has every exec followed by one of the emulator.
func (p *emulatedMode) wraps(t *Thread, regs tracee.Regs, program string) bool {
	if t.wrapping != nil {
		t.wrapping = nil
		return false
	}
	var err error
	if t.wrapping, err = p.Timing.Emulator.Wrap(t.TID, regs, program, t.TID.Stat().Name); err != nil && !t.TID.Signals().Dying {
		Abandon("cannot run %s in the emulator: %w", t.Name(), err)
	}
	return true
}
