package sched

import (
	"time"

	"github.com/vtsandbox/vtsandbox/clock"
)

// A Synchronizer keeps a node of an experiment in step with the others. The node's clock moves only
// as far as theirs have, and otherwise the node knows nothing of windows: where
// it must wait for others it is suspended, and later goes on from the same place.
type Synchronizer interface {
	// Await returns once all that happens around the node up to the given time has
	// happened. If *changed becomes true first, it returns the earlier time of that.
	// It also returns the real time for which the node was suspended, and false if the run is over.
	Await(until time.Duration, changed *bool) (reached, suspended time.Duration, ok bool)
	// AwaitIO returns when it is time for measured operations to begin, or if it is given
	// a function, once that reports the end of the node's. It too returns false if the run is over.
	AwaitIO(ended func() bool) (ok bool)
}

// Horizon returns the time from the start before which all the packets that will reach the node are known to its stack.
func (n *Node) Horizon() time.Duration {
	if s, ok := n.Synchronizer.(interface{ Horizon() time.Duration }); ok {
		return s.Horizon()
	}
	return 0
}

// runEnded is the panic that unwinds a node whose experiment has ended.
type runEnded struct{}

// awaitOthers returns how far the clock may now move: d, or less if the node is idle and something changes.
func (n *Node) awaitOthers(d time.Duration, idle bool) time.Duration {
	if n.Synchronizer == nil {
		return d
	}
	n.changed = false
	n.calls.Flush()
	changed, now := &n.changed, n.Clock.Elapsed()
	if !idle {
		changed = nil
	} else if n.changed {
		return 0
	}
	reached, suspended, ok := n.Synchronizer.Await(time.Duration(clock.Time(now).Add(d)), changed)
	if n.suspended += suspended; !ok {
		panic(runEnded{})
	}
	return reached - now
}
