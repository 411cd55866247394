package sched

import "golang.org/x/sys/unix"

// A thread's state has three parts, which change separately. docs/architecture.md has the diagram.

// place is where a thread is on the host.
type place uint8

const (
	running  place = iota
	atCall         // at an unanswered notification
	atStop         // in a ptrace stop
	inKernel       // asleep in a call, and will stop at its end
	gone
)

// turn is where a thread is in the run queue.
type turn uint8

const (
	notQueued turn = iota // it has the processor, waits, or is stopped by job control
	queued
	delayed // runnable, but chaos keeps it out of the queue until its timer fires
)

// phase is what the scheduler must do for a thread, beyond resuming its wait or its outcome.
type phase uint8

const (
	inProgram phase = iota // nothing
	booting                // it runs the vDSO's boot stub, whose call is answered with the clock page
	preempted              // it lost the processor at a call that has not been handled yet
	inVfork                // it waits for its vfork child, and cannot join a stop by job control
	exiting                // it ends alone, and not with its process
)

// lastCall is what became of a thread's latest call.
type lastCall struct {
	passed bool // it was left to Linux
	polled bool // see Polled
}

// signalState is what a thread has to do about signals.
type signalState struct {
	chosen   bool // to take one that is pending
	own      bool // one may be pending for it alone
	owedStop bool // see noteSIGSTOP
}

// runnable reports whether the thread will get a turn without being woken.
func (t *Thread) runnable() bool { return t.turn != notQueued }

// atSyscall reports whether its stop is one from which the kernel would not act on a restart code.
func (t *Thread) atSyscall() bool { return t.stop.AtSyscall() }

// stoppedAnywhere reports whether its stop is for a signal or an interrupt, which can come at any instruction.
func (t *Thread) stoppedAnywhere() bool {
	return !t.atSyscall() && (t.stop.Event() == 0 || t.stop.Event() == unix.PTRACE_EVENT_STOP)
}

// leavePhase ends the given phase, and reports whether the thread was in it.
func (t *Thread) leavePhase(p phase) bool {
	if t.phase != p {
		return false
	}
	t.phase = inProgram
	return true
}
