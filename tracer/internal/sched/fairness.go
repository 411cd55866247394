package sched

import "time"

// A thread loses the processor only at a trapped call. If all the calls of a loop
// are made with a lock held, or its length divides the quantum, a thread that
// waits for that lock would never find it free. A little unevenness, the same
// in every run, stands in for that of a real machine.

// Alone reports whether the node has just one thread.
func (n *Node) Alone() bool { return len(n.processes) == 1 && len(n.processes[0].Threads) == 1 }

// beginSlice gives the running thread up to a quantum.
func (n *Node) beginSlice() {
	length, now := n.Quantum, n.Clock.Elapsed()
	if n.chaos != nil && !n.Alone() {
		length = n.chaos.slice(length)
	} else if !n.Alone() {
		length -= time.Duration(n.unevenness.Int64N(int64(length)/4 + 1))
	}
	n.sliceEnd = now + min(length, n.limit-now)
}

// Woke is the outcome of a call that has woken count threads. Now and then, they go first.
func (t *Thread) Woke(count int) Outcome {
	const oneIn = 16
	o := Return(int64(count))
	o.yields = count > 0 && t.Node.unevenness.IntN(oneIn) == 0
	return o
}
