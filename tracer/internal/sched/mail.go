package sched

import (
	"slices"

	"golang.org/x/sys/unix"
)

// Abort and Signal are the only methods that other goroutines may call.

// Abort makes RunUntil return soon.
func (n *Node) Abort() {
	n.aborted.Store(true)
	n.post(func() {})
}

// Signal sends sig to the node's first process, or to its process group. A sig
// of 0 sends nothing, and says that something else outside may have.
func (n *Node) Signal(sig unix.Signal, group bool) {
	n.post(func() {
		if sig != 0 && !n.exited() {
			target := int(n.first.PID)
			if group {
				target = -int(n.first.PID.Stat().Group)
			}
			if target != 0 {
				_ = unix.Kill(target, sig)
			}
		}
		n.CheckAllSignals()
		n.signalledOutside = n.current != nil
		n.sliceEnd = 0
		n.Unrepeatable(outsideSignal)
	})
}

// CutShort reports whether the first process has yet to end, or may have been ended from outside.
func (n *Node) CutShort() bool {
	return !n.exited() || n.Status().Signaled() && slices.Contains(n.causes, outsideSignal)
}

const outsideSignal = "a signal came from outside the sandbox"

func (n *Node) post(task func()) {
	n.mail.Lock()
	n.mail.tasks = append(n.mail.tasks, task)
	n.mail.waiting.Store(true)
	n.mail.Unlock()
	n.core.notifier.notify()
}

func (n *Node) readMail() {
	if n.current == nil {
		n.signalledOutside = false
	}
	if !n.mail.waiting.Load() {
		return
	}
	n.mail.Lock()
	tasks := n.mail.tasks
	n.mail.tasks = nil
	n.mail.waiting.Store(false)
	n.mail.Unlock()
	for _, task := range tasks {
		task()
	}
}

// noticeOutsideSignals finds a signal that the host sent straight to a parked
// process. It looks at one process each time, and changes nothing if none came.
func (n *Node) noticeOutsideSignals(running *Thread) {
	p := n.processes[n.watchdog.calls/8%uint(len(n.processes))]
	if p == running.Process || p.signalled || p.pending || p.ended || len(p.Threads) == 0 ||
		slices.ContainsFunc(p.Threads, func(t *Thread) bool { return t.queued }) {
		return
	}
	signals := p.Threads[0].TID.Signals()
	if signals.Shared&signals.Effective() != 0 {
		n.CheckSignals(p)
		n.Unrepeatable(outsideSignal)
	}
}
