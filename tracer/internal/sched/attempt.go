package sched

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

const (
	// resultGone is the result of a call whose thread was killed in it.
	resultGone = -int64(unix.ESRCH)
	// maxHeld bounds the threads that are parked at notifications. The kernel
	// walks the list of those at every trap, so the rest are moved to ptrace stops.
	maxHeld = 32
)

// Attempt has Linux run the thread's call as far as it gets without sleeping,
// and returns the result. For one that would have slept, that is
// [tracee.Interrupted], or a short count.
//
// This works for any call, with the guest's own credentials and descriptors:
// an interrupted thread cannot sleep, and stops before it returns to user code.
func (t *Thread) Attempt() int64 {
	if t.place == atStop {
		restore := t.divert(&t.Call)
		defer restore()
		if !t.runToCall() {
			return resultGone
		}
	}
	t.TID.Interrupt()
	t.listener().Continue(t.notification)
	if !t.awaitStop() {
		return resultGone
	}
	regs, _ := t.TID.Regs()
	return regs.Result()
}

// awaitStop waits for a stop that is sure to come, and reports false if the thread died instead.
func (t *Thread) awaitStop() bool {
	which := t.TID
	if which == t.Process.PID && len(t.Process.Threads) > 1 {
		which = tracee.Any // a first thread's death is reported only after the others'
	}
	for !t.stopIsNew && t.place != gone {
		if !t.Node.core.poll(which, true) {
			if which == tracee.Any {
				Abandon("lost track of %s", t.Name())
			}
			which = tracee.Any
		}
	}
	if t.place == gone {
		return false
	}
	t.takeStop()
	return true
}

// moveToStop moves a thread from a notification to a ptrace stop, its call still unmade.
func (t *Thread) moveToStop() {
	if n := t.Node; t.place == atCall {
		n.held = remove(n.held, t)
		t.TID.Interrupt()
		t.listener().Return(t.notification, -int64(tracee.RestartAlways))
		if t.awaitStop() && t.atSyscall() { // it was stepped into its call, and here would not join a stop by job control
			t.TID.Interrupt()
			t.TID.Resume(0)
			t.awaitStop()
		}
	} else if t.place == gone {
		n.held = remove(n.held, t)
	}
}

// divert sets a stopped thread up to make call c, with its signals held back.
// The function that it returns puts registers and signals back.
func (t *Thread) divert(c *tracee.Call) (restore func()) {
	regs, _ := t.TID.Regs()
	mask, call := t.TID.Mask(), t.Call
	diverted := regs.AboutToCall(c, t.callEnd)
	t.TID.SetRegs(&diverted)
	t.TID.SetMask(tracee.AllSignals)
	return func() {
		t.Call = call
		t.TID.SetRegs(&regs)
		t.TID.SetMask(mask)
		t.repaySIGSTOP()
	}
}

// runToCall lets a diverted thread reach the notification for its call.
func (t *Thread) runToCall() bool {
	for t.place == atStop {
		t.Node.core.hasNews()
		t.place = running
		t.TID.Resume(0)
		for t.Node.await(t, time.Second) == quiet {
			continue
		}
		t.noteSIGSTOP()
	}
	return t.place == atCall
}

// runToEntry lets a diverted thread reach the stop at the entry to its call.
func (t *Thread) runToEntry() bool {
	for {
		if t.TID.ResumeToSyscall(); !t.awaitStop() {
			return false
		}
		if t.atSyscall() {
			return true
		}
		t.noteSIGSTOP()
	}
}

// noteSIGSTOP remembers the one signal that a diverted thread can still meet,
// which resuming it discards.
func (t *Thread) noteSIGSTOP() {
	if t.place == atStop && t.stop.Event() == 0 && t.stop.Signal() == unix.SIGSTOP {
		t.signals.owedStop = true
	}
}

// repaySIGSTOP sends that signal again, once the call is made.
func (t *Thread) repaySIGSTOP() {
	if t.signals.owedStop {
		t.signals.owedStop = false
		_ = unix.Tgkill(int(t.Process.PID), int(t.TID), unix.SIGSTOP)
		t.CheckSignals()
	}
}
