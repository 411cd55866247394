package sched

import (
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// A mailbox takes requests from other goroutines. Abort and Signal are the only methods of a Node that those may call.
type mailbox struct {
	mutex            sync.Mutex
	tasks            []func()
	waiting, aborted atomic.Bool

	signalled bool // a signal was passed on during the present turn; only the node's goroutine uses this
}

func (m *mailbox) put(task func()) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	m.tasks = append(m.tasks, task)
	m.waiting.Store(true)
}

func (m *mailbox) take() (tasks []func()) {
	if !m.waiting.Load() {
		return nil
	}
	m.mutex.Lock()
	defer m.mutex.Unlock()
	tasks, m.tasks = m.tasks, nil
	m.waiting.Store(false)
	return tasks
}

// Abort makes RunUntil return soon.
func (n *Node) Abort() {
	n.mail.aborted.Store(true)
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
		n.mail.signalled = n.current != nil
		n.sliceEnd = 0
		n.fast.revoke()
		n.Unrepeatable(outsideSignal)
	})
}

// CutShort reports whether the first process has yet to end, or may have been ended from outside.
func (n *Node) CutShort() bool {
	return !n.exited() || n.Status().Signaled() && slices.Contains(n.causes, outsideSignal)
}

const outsideSignal = "a signal came from outside the sandbox"

func (n *Node) post(task func()) {
	n.mail.put(task)
	n.core.notifier.notify()
}

func (n *Node) readMail() {
	if n.current == nil {
		n.mail.signalled = false
	}
	for _, task := range n.mail.take() {
		task()
	}
}
