package sched

import (
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// Linux queues signals and runs their handlers, but a parked thread does not
// notice one. So whatever may have sent a signal names the processes that could
// have it; we then read their pending sets and wake a thread for each signal.

// CheckSignals says that the thread itself may have been sent a signal.
func (t *Thread) CheckSignals() {
	t.signals.own = true
	t.Node.CheckSignals(t.Process)
}

// CheckAllSignals says that any process may have been sent a signal.
func (n *Node) CheckAllSignals() {
	for _, p := range n.processes {
		n.CheckSignals(p)
	}
}

// CheckEveryThread says that any process or thread may have been sent a signal.
func (n *Node) CheckEveryThread() {
	for _, p := range n.processes {
		for _, t := range p.Threads {
			t.CheckSignals()
		}
	}
}

// Killed says that one of p's threads was sent SIGKILL, which need not show as pending.
func (n *Node) Killed(p *Process) {
	n.awaitEnd(p)
	n.CheckSignals(p)
}

// route gives each of p's pending signals to the first thread that will take it.
func (n *Node) route(p *Process) {
	signals := p.Threads[0].TID.Signals()
	if signals.Dying {
		n.awaitEnd(p)
		return
	}
	shared := signals.Shared
	p.pending = shared != 0
	if p.stopped && shared.Has(unix.SIGCONT) {
		n.continueProcess(p)
	}
	if shared != 0 {
		for _, t := range p.Threads {
			if t.wait != nil && t.wait.Takes&shared != 0 {
				t.Wake()
			}
		}
	}
	shared &= signals.Effective()
	for i, t := range p.Threads {
		if shared == 0 && !t.signals.own && i > 0 {
			continue
		}
		if i > 0 {
			signals = t.TID.Signals()
		}
		if p.stopped && signals.Own.Has(unix.SIGCONT) {
			n.continueProcess(p)
		}
		signals.Shared, t.signals.own = shared, false
		if taken := t.offer(signals) & shared; taken != 0 {
			shared, p.taker = shared&^taken, t
		}
	}
	n.calls.Signalled(p)
}

// offer wakes the thread if it can take any of the pending signals, and returns those.
func (t *Thread) offer(signals tracee.Signals) tracee.Sigset {
	var mask *tracee.Sigset
	if w := t.wait; w != nil {
		if w.Takes&signals.Pending() != 0 {
			t.Wake()
		}
		if w.Interrupted == nil {
			return 0
		}
		mask = w.Mask
	}
	due := deliverable(signals, mask)
	if due != 0 {
		t.signals.chosen = true
		t.Wake()
	}
	return due
}

// defersToTaker reports whether another thread of t's process must run first,
// and puts that one next. A thread that leaves a ptrace stop takes whatever is
// pending for its process, and would leave the chosen one uninterrupted.
func (q *runQueue) defersToTaker(t *Thread) bool {
	p, waits := t.Process, func(other *Thread) bool { return other != t && other.signals.chosen && other.runnable() }
	if p.taker != nil && !waits(p.taker) {
		p.taker = nil
	}
	taker := p.taker
	if taker == nil && p.pending && !t.signals.chosen { // several signals can have several takers
		if i := slices.IndexFunc(p.Threads, waits); i >= 0 {
			taker = p.Threads[i]
		}
	}
	if taker == nil {
		return false
	}
	taker.delay.Stop()
	taker.turn = queued
	q.queue = slices.Insert(remove(q.queue, taker), 0, taker)
	return true
}

// deliverable returns the pending signals that would interrupt a call, under mask if that is set.
func deliverable(signals tracee.Signals, mask *tracee.Sigset) tracee.Sigset {
	if mask != nil {
		signals.Blocked = *mask &^ tracee.SetOf(unix.SIGKILL, unix.SIGSTOP)
	}
	return signals.Pending() &^ signals.Blocked & signals.Effective()
}

func (t *Thread) hasSignal() bool { return deliverable(t.TID.Signals(), nil) != 0 }
