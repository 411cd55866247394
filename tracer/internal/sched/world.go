package sched

import (
	"time"

	"github.com/vtsandbox/vtsandbox/clock"
)

// A World is what lies around a node of an experiment. The node's clock moves only
// as far as the world has, and otherwise the node knows nothing of windows: where
// it must wait for others it is suspended, and later goes on from the same place.
type World interface {
	// Await returns once all that happens around the node up to the given time has
	// happened. If *stirred becomes true first, it returns the earlier time of that.
	// It also returns the real time for which the node was suspended, and false if the run is over.
	Await(until time.Duration, stirred *bool) (reached, suspended time.Duration, ok bool)
	// AwaitIO returns when it is time for measured operations to begin, or if it is given
	// a function, once that reports the end of the node's. It too returns false if the run is over.
	AwaitIO(ended func() bool) (ok bool)
}

// over is the panic that unwinds a node whose world has ended.
type over struct{}

// MarkChanged says that something has changed which a guest could see.
func (n *Node) MarkChanged() { n.stirred = true }

// awaitWorld returns how far the clock may now move: d, or less if the node is idle and something stirs.
func (n *Node) awaitWorld(d time.Duration, idle bool) time.Duration {
	if n.World == nil {
		return d
	}
	n.stirred = false
	n.calls.Flush()
	stirred, now := &n.stirred, n.Clock.Elapsed()
	if !idle {
		stirred = nil
	} else if n.stirred {
		return 0
	}
	reached, suspended, ok := n.World.Await(time.Duration(clock.Time(now).Add(d)), stirred)
	if n.suspended += suspended; !ok {
		panic(over{})
	}
	return reached - now
}

// At has a task done at a time from the start, as soon as no thread is running. Tasks of one time keep their order.
func (n *Node) At(at time.Duration, task func()) {
	timer := &clock.Timer{Fire: func() { n.agenda, n.sliceEnd = append(n.agenda, task), 0 }}
	n.Clock.Monotonic.Schedule(timer, n.Clock.Monotonic.Now().Add(at-n.Clock.Elapsed()))
}

func (n *Node) doAgenda() {
	for len(n.agenda) > 0 {
		task, began := n.agenda[0], time.Now()
		n.agenda = n.agenda[1:]
		task()
		n.suspended += time.Since(began)
	}
}

// Pause keeps every thread from running for so long. Their timers run on.
func (n *Node) Pause(d time.Duration) {
	n.paused++
	n.At(n.Clock.Elapsed()+d, func() { n.paused-- })
}

// Dilate changes the factor of the cputime or the dilated clock, and stops adapting it.
func (n *Node) Dilate(tdf float64) {
	p := n.pace.(*realPace)
	p.governor = nil
	p.dilate(tdf)
}
