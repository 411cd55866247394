package sched

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/fastpath"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// A node's threads share the stub's stack, and a signal handler must find its thread in the program's own code.
// So a thread that stops in the stub or in a trampoline is brought out before anything else is done.

// leaveStub does that for the running thread. It reports whether the stop is over, and the thread's next event is to be awaited.
func (f *fastPath) leaveStub(t *Thread) (over bool) {
	if f.memory == nil || !t.Process.sites.HasStub() || !t.stoppedAnywhere() {
		return false
	}
	regs, alive := t.TID.Regs()
	place := fastpath.PlaceOf(regs.IP())
	switch {
	case !alive:
		return false
	case place == fastpath.Outside:
		if at, inTrampoline := t.Process.sites.Resumption(regs.IP()); inTrampoline {
			regs.Jump(at)
			t.TID.SetRegs(&regs)
			if t.hasFaulted() { // the program has taken the trampoline away, or its own instruction will fault again
				t.Process.sites.Forbid(t.TID)
				f.node.calls.Faulted(t)
				return f.node.proceed(t, 0)
			}
		}
	case t.hasFaulted():
		f.declineAtFault(t, regs)
		return f.node.proceed(t, 0)
	case place == fastpath.Passing:
		f.memory.Unwind(&regs)
		t.TID.SetRegs(&regs)
	default:
		if !f.finishStub(t, regs) {
			return true
		}
		if t.stop.Event() == 0 { // its signal is pending again
			return f.node.proceed(t, 0)
		}
	}
	return f.keepHandover(t)
}

// hasFaulted reports whether the thread's stop is for an instruction that it could not run.
func (t *Thread) hasFaulted() bool {
	faults := tracee.SetOf(unix.SIGSEGV, unix.SIGBUS, unix.SIGILL, unix.SIGFPE)
	return t.stop.Event() == 0 && faults.Has(t.stop.Signal()) && t.TID.Siginfo().Code > 0
}

// declineAtFault leaves it to Linux to refuse the bad address that the stub was given. A fault
// on the way in or out shows that the program has taken the stub's own memory away.
func (f *fastPath) declineAtFault(t *Thread, regs tracee.Regs) {
	if fastpath.PlaceOf(regs.IP()) == fastpath.Passing {
		t.Process.sites.Forbid(t.TID)
	}
	f.memory.Unwind(&regs)
	t.TID.SetRegs(&regs)
	f.node.calls.Faulted(t)
}

// finishStub has the stub finish the call in hand, with signals held back, and leaves the thread stopped just outside.
// The stop looks like the one that it began at. It reports false if the thread has died or the run is being aborted.
func (f *fastPath) finishStub(t *Thread, regs tracee.Regs) bool {
	const patience, mostLooks = 10 * time.Millisecond, 3000 // the stub's own loops are short, but its memory may be overwritten
	n, first := f.node, t.stop
	mask, call, callEnd := t.TID.Mask(), t.Call, t.callEnd
	t.TID.SetMask(tracee.AllSignals)
	for looks := 0; t.place != atCall && fastpath.PlaceOf(regs.IP()) == fastpath.Working && !t.hasFaulted() && looks < mostLooks; {
		var sig unix.Signal // one that is blocked goes back in the queue
		if t.noteSIGSTOP(); t.stop.Event() == 0 && t.stop.Signal() != unix.SIGSTOP && !fastpath.Raised(&regs, t.stop.Signal()) {
			sig = t.stop.Signal()
		}
		if f.memory.Hurry(&regs) {
			t.TID.SetRegs(&regs)
		}
		t.place = running
		n.core.hasNews()
		t.TID.Resume(sig)
		for n.await(t, patience) == quiet {
			if n.mail.aborted.Load() {
				n.readMail()
			}
			if looks++; looks >= mostLooks || n.mail.aborted.Load() || t.TID.Stat().State == 'S' {
				t.TID.Interrupt()
			}
		}
		if t.place == gone {
			return false
		} else if n.mail.aborted.Load() {
			break
		}
		regs, _ = t.TID.Regs()
	}
	if t.moveToStop(); t.place == gone {
		return false
	}
	faulted := t.hasFaulted()
	t.noteSIGSTOP()
	regs, _ = t.TID.Regs()
	f.memory.Unwind(&regs)
	t.TID.SetRegs(&regs)
	t.TID.SetMask(mask)
	if t.Call, t.callEnd, t.stop = call, callEnd, first; faulted {
		n.calls.Faulted(t)
	}
	t.repaySIGSTOP()
	return t.place != gone
}

// keepHandover covers a thread that has stopped on its way to trap with a write that is partly made.
// A signal that it will notice ends the write there, as in Linux. Nothing else may come between.
func (f *fastPath) keepHandover(t *Thread) (over bool) {
	if f.holder != t || !f.memory.HandsOver() {
		return false
	}
	regs, _ := t.TID.Regs()
	end := regs.IP()
	if !regs.InCall() {
		end += tracee.SyscallSize
	}
	switch {
	case !t.TID.EndsSyscall(end): // the stub's memory has been overwritten
		f.memory.TakeHandover()
	case t.stop.Event() == 0 && t.TID.Signals().Effective().Has(t.stop.Signal()):
		if result, _ := f.memory.TakeHandover(); result != -int64(unix.EAGAIN) { // else it has written nothing, and tries anew
			regs = regs.OutOfCall(end, result)
			t.TID.SetRegs(&regs)
		}
	case t.stop.Event() != 0 && !t.stop.JobStopped():
		f.node.watchdog.takeAction()
		return f.node.proceed(t, 0)
	}
	return false
}
