package sched

import (
	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// A singleStep is an instruction that a thread has been let run under our trap flag.
// Which instructions those are varies from run to run, so the guest must see nothing of it.
type singleStep struct {
	instruction tracee.Instruction
	trapBlocked bool // SIGTRAP is let through for this step, as the kernel would reset the handler of a blocked one
}

// beginStep lets a stopped thread run for at most one instruction. It returns nil
// if the thread is sure to stop by then without the trap flag.
func (t *Thread) beginStep() *singleStep {
	regs, _ := t.TID.Regs()
	s := &singleStep{instruction: t.TID.NextInstruction(&regs)}
	switch {
	case t.stop.InsideCall() || s.instruction == tracee.SystemCall || regs.InCall() && tracee.Restarts(regs.Result()):
		t.TID.ResumeToSyscall()
		return nil
	case regs.TrapsItself() || s.instruction == tracee.Breakpoint,
		// Setting the mask would end that of an epoll_pwait before its signal is taken.
		regs.InCall() && tracee.Interrupted(regs.Result()) && t.hasSignal():
		t.TID.Resume(0)
		return nil
	}
	mask := t.TID.Mask()
	if s.trapBlocked = mask.Has(unix.SIGTRAP); s.trapBlocked {
		t.TID.SetMask(mask &^ tracee.SetOf(unix.SIGTRAP))
	}
	t.TID.Step()
	return s
}

// end tidies up at the thread's next stop, and reports whether that is the step's own.
func (s *singleStep) end(t *Thread) bool {
	var held []tracee.Siginfo // SIGTRAPs that were sent to the guest, which blocks them
	overtaken := t.reachTrap()
	info, trapped := t.atTrap()
	for ; trapped && s.trapBlocked && info.Code <= tracee.FromUser; info, trapped = t.atTrap() {
		held = append(held, info)
		t.TID.Step()
		overtaken = t.awaitStop() && t.reachTrap() || overtaken
	}
	ran := trapped && info.Code > tracee.FromUser && info.Code != tracee.FromKernel
	t.TID.HideTrapFlag(s.instruction, ran)
	if s.trapBlocked {
		t.TID.SetMask(t.TID.Mask() | tracee.SetOf(unix.SIGTRAP))
	}
	for _, info := range held {
		t.requeue(info)
	}
	if overtaken { // that stop is still to be dealt with
		if t.TID.Interrupt(); ran {
			t.TID.Resume(0)
			t.awaitStop()
		}
	}
	return ran && !overtaken
}

// reachTrap takes the thread past stops for an interrupt or job control, which come before
// a SIGTRAP that is already pending. It reports whether there were any.
func (t *Thread) reachTrap() (overtaken bool) {
	for t.place == atStop && t.stop.Event() == unix.PTRACE_EVENT_STOP && t.TID.Signals().Own.Has(unix.SIGTRAP) {
		overtaken = true
		t.TID.Resume(0)
		t.awaitStop()
	}
	return overtaken
}

// atTrap reports whether the thread has stopped to receive SIGTRAP.
func (t *Thread) atTrap() (tracee.Siginfo, bool) {
	if t.place != atStop || t.stop.Event() != 0 || t.stop.Signal() != unix.SIGTRAP {
		return tracee.Siginfo{}, false
	}
	return t.TID.Siginfo(), true
}

// requeue makes a signal pending again. Linux lets us send it only as sigqueue(3) would.
func (t *Thread) requeue(info tracee.Siginfo) {
	var thread tracee.TID
	if info.Code == tracee.FromThread {
		thread = t.TID
	}
	if info.Code == tracee.FromThread || info.Code == tracee.FromUser {
		info.Code = tracee.FromQueue
	}
	_ = t.Process.PID.Queue(thread, &info)
}
