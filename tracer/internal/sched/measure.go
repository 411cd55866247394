package sched

import (
	"time"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// Perform has the thread make a call in place of its own, and returns the result, however long the disk takes.
func (t *Thread) Perform(c tracee.Call) int64 {
	return t.Measure(c, nil, 0)
}

// Measure is Perform in real time that the node's clock does not count. Begin is called as Linux starts
// on the call, and what it returns, as that ends. In an experiment, the call is made along with other nodes'
// while no guest computes. A call that outlasts patience, unless that is 0, is interrupted.
func (t *Thread) Measure(c tracee.Call, begin func() (end func()), patience time.Duration) int64 {
	n, began := t.Node, time.Now()
	suspended := n.suspended
	defer func() {
		n.suspended = suspended + time.Since(began)
		t.Process.realCPU, _ = t.Process.PID.ProcessCPU() // its time in the kernel is in what was measured
	}()
	if t.moveToStop(); t.place == gone {
		return resultGone
	}
	restore := t.divert(&c)
	defer restore()
	if !t.runToEntry() || !t.runToCallTraced() {
		return resultGone
	}
	together := n.Synchronizer != nil && begin != nil
	if together && !n.Synchronizer.AwaitIO(nil) {
		panic(runEnded{})
	}
	if begin != nil {
		t.onNews = begin()
	}
	started := time.Now()
	t.place = running
	t.listener().Continue(t.notification)
	ended := func() bool {
		return t.stopIsNew || t.place == gone || n.mail.aborted.Load() || patience > 0 && time.Since(started) > patience
	}
	if together && !n.Synchronizer.AwaitIO(ended) {
		panic(runEnded{})
	}
	for !ended() {
		n.core.AwaitNews()
	}
	if n.mail.aborted.Load() {
		panic(runEnded{})
	} else if !t.stopIsNew {
		t.TID.Interrupt()
	}
	if !t.awaitStop() {
		return resultGone
	}
	regs, _ := t.TID.Regs()
	return regs.Result()
}

// runToCallTraced lets a thread go from the entry to its call to the notification for it, so that it stops at the end.
func (t *Thread) runToCallTraced() bool {
	t.Node.core.hasNews()
	t.place = running
	t.TID.ResumeToSyscall()
	for t.Node.await(t, time.Second) == quiet {
		continue
	}
	return t.place == atCall
}

// AwaitNews waits a moment for some thread to stop or end.
func (c *Core) AwaitNews() {
	if !c.hasNews() {
		c.doze(samplePeriod/10, -1, 0)
		c.hasNews()
	}
	c.pollAll()
}

// TDF returns the real seconds per virtual second of a clock that has such a factor, and else 1.
func (n *Node) TDF() float64 {
	if p, real := n.mode.(*realMode); real {
		return p.tdf
	}
	return 1
}
