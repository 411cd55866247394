package engine

import (
	"container/heap"
	"fmt"
	"slices"
	"time"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/output/results"
)

// windows is the state of the engine's main loop, which advances virtual time one window after another.
type windows struct {
	// horizon is the first instant beyond the present window, and bound that beyond the round that the workers have agreed on.
	horizon, bound time.Duration
	queue          nodeQueue
	activeThreads  []int
	measuring      bool // this round is for measured operations, and no window
	requeue        func(host int)

	// awaited counts the processes that the run waits for, and lastEnd is when the latest of them ended.
	awaited int
	lastEnd time.Duration
	// awaitsAny says that the plan has such a process, for any worker.
	awaitsAny bool
	// latest is as far as any node or its stack has come.
	latest time.Duration
	// end is where the run stops, as far as is known.
	end time.Duration
}

func (e *engine) startWindows() {
	for _, n := range e.nodes {
		heap.Push(&e.queue, n)
		e.awaited += n.awaited()
	}
	e.awaitsAny = slices.ContainsFunc(e.Nodes, func(n Node) bool {
		return slices.ContainsFunc(n.Processes, func(p Process) bool { return !p.Daemon })
	})
	e.end = e.limit()
	if !e.awaitsAny {
		e.end = e.endAfter(0)
	}
	e.requeue = func(host int) {
		n := e.byIndex[host]
		if next := n.nextEvent(); next != n.next {
			n.next = next
			heap.Fix(&e.queue, n.place)
		}
	}
}

// endAfter returns where the run stops if its last awaited process ends at a time.
func (e *engine) endAfter(lastEnd time.Duration) time.Duration {
	if !e.awaitsAny {
		return e.Duration
	}
	return min(later(lastEnd, e.maxWindow), e.limit())
}

func (e *engine) unfinished() bool { return e.Report.Ending == results.Unfinished }

// Between implements [threadpool.Work]. It closes the last window, and opens the next.
func (e *engine) Between() (threads []int, atOnce bool) {
	waiting, measured := e.closeWindow(), e.measuring
	e.measuring = len(waiting) > 0 && e.ctx.Err() == nil && e.unfinished()
	if e.measuring {
		for _, n := range waiting {
			e.schedule(n)
		}
		return e.activeThreads, true
	}
	start := e.advance()
	if e.unfinished() {
		// After measured operations, their nodes finish the same window, so that the next ones follow at once. A device that has been idle is slower.
		if !measured || start >= e.horizon {
			e.horizon = clock.Forever
		}
		e.now, e.horizon = start, min(e.horizon, later(start, e.maxWindow), e.end, e.bound)
		e.reached.Store(int64(start))
		e.checkpoint()
	}
	if !e.unfinished() {
		e.underWay.Store(false)
		return nil, false
	}
	e.Report.Windows++
	e.activate(0)
	return e.activeThreads, false
}

// advance moves packets through the network, and synchronizes with the other workers as often as it takes, until a node has work. It
// returns the time of that work, unless it ends the run.
func (e *engine) advance() time.Duration {
	for {
		e.pollKernels()
		for e.network.Step(min(e.queue.first(), e.end, e.bound), e.requeue) {
			continue
		}
		switch start := e.queue.first(); {
		case e.ctx.Err() != nil || !e.unfinished():
			e.Fail(e.ctx.Err())
			return start
		case start < min(e.end, e.bound):
			return start
		case e.shard == nil:
			e.conclude()
			return start
		}
		e.synchronize()
		if e.unfinished() {
			e.checkpoint()
		}
	}
}

// closeWindow collects the packets, failures and exits of the nodes that have run. It returns those that are about to begin a measured
// operation.
func (e *engine) closeWindow() (waiting []*node) {
	for _, index := range e.activeThreads {
		t := &e.threads[index]
		for _, n := range t.active {
			e.Fail(n.failure)
			e.network.Collect(n.index, e.requeue)
			e.requeue(n.index)
			e.latest = max(e.latest, n.clock.Elapsed(), n.stepped)
			if n.io.waiting {
				waiting = append(waiting, n)
			}
			if n.finished > 0 {
				e.awaited, e.lastEnd, n.finished = e.awaited-n.finished, max(e.lastEnd, n.finishedAt), 0
				if e.awaited == 0 && e.shard != nil {
					e.end = e.endAfter(max(e.lastEnd, e.shard.earliestEnd))
				} else if e.awaited == 0 {
					e.end = e.endAfter(e.lastEnd)
				}
			}
		}
		t.active = t.active[:0]
	}
	e.activeThreads = e.activeThreads[:0]
	return waiting
}

// activate schedules the nodes that have work in the window. It walks the heap from a place downwards, and so never looks at the idle
// ones.
func (e *engine) activate(place int) {
	if place >= len(e.queue) || e.queue[place].next >= e.horizon {
		return
	}
	e.schedule(e.queue[place])
	e.activate(2*place + 1)
	e.activate(2*place + 2)
}

func (e *engine) schedule(n *node) {
	t := &e.threads[n.thread]
	t.active = append(t.active, n)
	if len(t.active) == 1 {
		e.activeThreads = append(e.activeThreads, n.thread)
	}
}

// conclude ends a run in which nothing is left to do before its end.
func (e *engine) conclude() {
	switch r := &e.Report; {
	case e.awaited == 0 && (e.lastEnd > 0 || e.Duration == 0):
		r.Ending, e.now = results.Exited, e.lastEnd
	case e.Duration > 0:
		r.Ending, e.now = results.Timeout, e.Duration
	default:
		e.now = e.latest
		r.Ending, r.Problem = results.Deadlock, fmt.Sprintf("deadlock after %s of virtual time: every process waits, and nothing can wake one", e.now)
	}
}

// A nodeQueue has every node, by the time of its next event.
type nodeQueue []*node

func (q nodeQueue) first() time.Duration {
	if len(q) == 0 {
		return clock.Forever
	}
	return q[0].next
}

func (q nodeQueue) Len() int           { return len(q) }
func (q nodeQueue) Less(i, j int) bool { return q[i].next < q[j].next }

func (q nodeQueue) Swap(i, j int) {
	q[i], q[j] = q[j], q[i]
	q[i].place, q[j].place = i, j
}

func (q *nodeQueue) Push(x any) {
	n := x.(*node)
	n.place, *q = len(*q), append(*q, n)
}

func (q *nodeQueue) Pop() any { panic("nodes do not leave the queue") }
