package sched

import (
	"time"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// Sleep has Linux run call c in place of the thread's own, and lets it sleep
// there. It serves the waits that no descriptor can be polled for: locks,
// semaphores, a FIFO's open. The caller sets w's What, Source, Deadline and
// Timeout. done turns the call's result into the outcome.
func (t *Thread) Sleep(c tracee.Call, w *Wait, done func(result int64) Outcome) Outcome {
	timeout := w.Timeout
	w.Retry = func() Outcome {
		for t.place == atStop {
			if result := t.next.result; !tracee.Interrupted(result) || t.hasSignal() {
				return done(result)
			}
			t.enterKernel(&c) // woken for nothing that the program would notice
		}
		return Block(w)
	}
	w.Interrupted = func() Outcome { return done(t.cancel()) }
	w.Timeout = func() Outcome {
		if result := t.cancel(); !tracee.Interrupted(result) {
			return done(result)
		}
		return timeout()
	}
	t.moveToStop()
	t.enterKernel(&c)
	return w.Retry()
}

// Inject has a stopped thread make a call that cannot sleep, and returns the result.
func (t *Thread) Inject(c tracee.Call) int64 {
	t.enterKernel(&c)
	result := t.cancel()
	t.next = Outcome{}
	return result
}

// enterKernel starts call c, and returns when it has ended or is asleep.
func (t *Thread) enterKernel(c *tracee.Call) {
	signals := t.TID.Signals()
	t.leaveKernel = t.divert(c)
	if !t.runToEntry() {
		return
	}
	// Even ignored signals wake a traced thread, which would cut a write short.
	t.TID.SetMask(signals.Blocked | ^signals.Effective())
	t.place = inKernel
	t.Node.sleepers = append(t.Node.sleepers, t)
	t.TID.ResumeToSyscall()
	t.settle()
}

// settle waits until a thread that is in the kernel has stopped or is surely asleep.
func (t *Thread) settle() {
	const pause = 200 * time.Microsecond
	n := t.Node
	for t.place == inKernel {
		if t.stopIsNew || n.core.poll(t.TID, false) && t.stopIsNew {
			t.takeStop()
			t.finishKernelCall()
			return
		}
		patience := pause
		// Only the syscall file tells a sleeping thread from one preempted on its way to sleep.
		_, blocked := t.TID.SleepingIn()
		state := t.TID.Stat().State
		if blocked && state == 'S' {
			patience = 0
		} else if state == 'Z' {
			n.core.pollAll()
		}
		n.core.hasNews()
		if note := n.core.receiveWithin(t.listener(), patience); note != nil {
			t.takeCall(note)
			t.place = inKernel
			t.listener().Continue(t.notification)
		} else if patience == 0 || n.mail.aborted.Load() {
			return
		}
	}
}

// finishKernelCall keeps the result of the call that has just ended in t.next.
func (t *Thread) finishKernelCall() {
	regs, _ := t.TID.Regs()
	t.next = Return(regs.Result())
	t.leaveKernel()
	t.Node.sleepers = remove(t.Node.sleepers, t)
}

// cancel ends the call that the thread may be asleep in, and returns its result.
func (t *Thread) cancel() int64 {
	if t.place == inKernel {
		if t.TID.Interrupt(); t.awaitStop() {
			t.finishKernelCall()
		}
	}
	if t.place == gone {
		return resultGone
	}
	return t.next.result
}
