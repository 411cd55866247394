package sched

import (
	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// onStop deals with a ptrace stop of the running thread, and reports whether it runs on.
func (n *Node) onStop(t *Thread) bool {
	action := n.watchdog.takeAction()
	switch event := t.stop.Event(); {
	case t.atSyscall():
		if n.watchdog.action = action; action != nil {
			t.TID.Interrupt() // this stop has taken the place of the one that was asked for
		}
		if regs, ok := t.TID.Regs(); ok && n.Recorder.WantsResults() {
			n.calls.Returned(t, regs.Result())
		}
		return n.proceed(t, 0)
	case event == 0:
		return n.onSignal(t)
	case t.stop.JobStopped():
		n.stopProcess(t)
		return false
	case event == unix.PTRACE_EVENT_EXEC:
		n.onExec(t)
	case event != unix.PTRACE_EVENT_STOP:
		return n.onClone(t)
	case action != nil:
		return action()
	default:
		return n.proceed(t, 0)
	}
	return n.release(t, Outcome{})
}

// proceed ends a stop that the scheduler has no interest in, and delivers sig unless
// that is 0. Such a stop may come at any moment, so the clock page is left as it is.
func (n *Node) proceed(t *Thread, sig unix.Signal) bool {
	if t.place == gone {
		return false
	}
	t.place = running
	n.core.hasNews()
	n.mode.resume(t, sig)
	return true
}

// onSignal deals with the running thread's being about to receive a signal.
func (n *Node) onSignal(t *Thread) bool {
	info := t.TID.Siginfo()
	sig := t.stop.Signal()
	if sig == unix.SIGSEGV && info.Code == tracee.FromKernel && n.calls.Emulate(t) {
		n.chargeFixed(t, clock.CallCost)
		t.last.polled = true
		n.chargePoll(t)
		n.watchdog.called(t)
		n.applyChanges()
		if events, ok := n.mode.(*eventsMode); ok && t.spinning.paused {
			return events.onPause(t)
		}
		return !n.preempts(t) && n.release(t, Outcome{})
	}
	n.undoWithdrawal(t)
	n.chaos.teller().signalled(t, sig)
	if n.calls.Delivering(t, &info) {
		t.TID.SetSiginfo(&info)
	}
	// A sender in another pid namespace shows as 0.
	t.Process.heldByHost = (info.Code == tracee.FromUser || info.Code == tracee.FromThread) && info.Sender == 0 && t.Process.Namespace == nil
	if t.Process.heldByHost {
		n.Unrepeatable(outsideSignal)
	}
	if t.TID.Signals().Effective().Has(sig) { // when one that is ignored goes by is of no account
		t.Record(trace.Event{Kind: trace.Signal, Code: int32(sig)})
	}
	if sig == unix.SIGTTIN || sig == unix.SIGTTOU {
		n.CheckAllSignals() // the terminal sends these to a whole process group
	} else if t.Process.pending {
		n.CheckSignals(t.Process) // the handler's mask may leave the next one to another thread
	}
	n.watchdog.released()
	return n.proceed(t, sig)
}

// undoWithdrawal covers a signal from outside that arrives between a trap and
// our receiving it. The kernel then fails the call as interrupted, even one
// such as close that programs do not expect that of; we have it made again.
func (n *Node) undoWithdrawal(t *Thread) {
	regs, ok := t.TID.Regs()
	if !ok || !regs.InCall() || regs.Result() != -int64(tracee.RestartSys) {
		return
	}
	if c := regs.Call(); n.calls.Traps(c.Nr) && (!t.last.passed || c != t.Call) {
		t.TID.SetResult(-int64(tracee.RestartAlways))
	}
}
