package sched

import (
	"time"

	"github.com/vtsandbox/vtsandbox/clock"
)

// An agenda is the work that an experiment gives a node, such as starting a process or a fault.
type agenda struct {
	due       []func()
	changed   bool          // see MarkChanged
	suspended time.Duration // real time, spent on tasks or waiting for other nodes, that the clock must not count
}

// MarkChanged says that something has changed which a guest could see.
func (a *agenda) MarkChanged() { a.changed = true }

// At has a task done at a time from the start, as soon as no thread is running. Tasks of one time keep their order.
func (n *Node) At(at time.Duration, task func()) {
	timer := &clock.Timer{Fire: func() { n.due, n.sliceEnd = append(n.due, task), 0 }}
	n.Clock.Monotonic.Schedule(timer, n.Clock.Monotonic.Now().Add(at-n.Clock.Elapsed()))
}

func (a *agenda) doAgenda() {
	for len(a.due) > 0 {
		task, began := a.due[0], time.Now()
		a.due = a.due[1:]
		task()
		a.suspended += time.Since(began)
	}
}

// Pause keeps every thread from running for so long. Their timers run on.
func (n *Node) Pause(d time.Duration) {
	n.paused++
	n.At(n.Clock.Elapsed()+d, func() { n.paused-- })
}

// Dilate changes the factor of the cputime or the dilated clock, and stops adapting it.
func (n *Node) Dilate(tdf float64) {
	p := n.mode.(*realMode)
	p.governor = nil
	p.dilate(tdf)
}
