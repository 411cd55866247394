package engine

import (
	"container/heap"
	"fmt"
	"slices"
	"time"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/output/results"
)

// windows is the state of the loop over them.
type windows struct {
	// horizon is the first instant beyond the present window, and bound that beyond the round that the workers have agreed on.
	horizon, bound time.Duration
	queue          nodeQueue
	activeLanes    []int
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
	if e.end = e.limit(); !e.awaitsAny {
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
	return min(later(lastEnd, e.length), e.limit())
}

func (e *engine) going() bool { return e.Report.Ending == results.Unfinished }

// Between implements [lanes.Work].
func (e *engine) Between() (lanes []int, atOnce bool) {
	waiting, measured := e.closeWindow(), e.measuring
	if e.measuring = len(waiting) > 0 && e.ctx.Err() == nil && e.going(); e.measuring {
		for _, n := range waiting {
			e.enlist(n)
		}
		return e.activeLanes, true
	}
	start := e.advance()
	if e.going() {
		// After measured operations, their nodes finish the same window, so that the next ones follow at once. A device that has been idle is slower.
		if !measured || start >= e.horizon {
			e.horizon = clock.Forever
		}
		e.now, e.horizon = start, min(e.horizon, later(start, e.length), e.end, e.bound)
		e.reached.Store(int64(start))
		e.checkpoint()
	}
	if !e.going() {
		e.underWay.Store(false)
		return nil, false
	}
	e.Report.Windows++
	e.activate(0)
	return e.activeLanes, false
}

// advance moves packets on, and meets the other workers as often as it takes, until a node has work. It returns when that is, unless it ends the run.
func (e *engine) advance() time.Duration {
	for {
		e.heedKernels()
		for e.network.Step(min(e.queue.first(), e.end, e.bound), e.requeue) {
			continue
		}
		switch start := e.queue.first(); {
		case e.ctx.Err() != nil || !e.going():
			e.Fail(e.ctx.Err())
			return start
		case start < min(e.end, e.bound):
			return start
		case e.part == nil:
			e.conclude()
			return start
		}
		if e.meet(); e.going() {
			e.checkpoint()
		}
	}
}

// closeWindow takes in what the active nodes have done, and returns those that are about to begin a measured operation.
func (e *engine) closeWindow() (waiting []*node) {
	for _, index := range e.activeLanes {
		l := &e.lanes[index]
		for _, n := range l.active {
			e.Fail(n.failure)
			e.network.Collect(n.index, e.requeue)
			e.requeue(n.index)
			if e.latest = max(e.latest, n.clock.Elapsed(), n.stepped); n.io.waiting {
				waiting = append(waiting, n)
			}
			if n.finished > 0 {
				e.awaited, e.lastEnd, n.finished = e.awaited-n.finished, max(e.lastEnd, n.finishedAt), 0
				if e.awaited == 0 && e.part != nil {
					e.end = e.endAfter(max(e.lastEnd, e.part.lasts))
				} else if e.awaited == 0 {
					e.end = e.endAfter(e.lastEnd)
				}
			}
		}
		l.active = l.active[:0]
	}
	e.activeLanes = e.activeLanes[:0]
	return waiting
}

// activate finds the nodes that have work in the window, below a place in the queue, without looking at the others.
func (e *engine) activate(place int) {
	if place >= len(e.queue) || e.queue[place].next >= e.horizon {
		return
	}
	e.enlist(e.queue[place])
	e.activate(2*place + 1)
	e.activate(2*place + 2)
}

func (e *engine) enlist(n *node) {
	l := &e.lanes[n.lane]
	if l.active = append(l.active, n); len(l.active) == 1 {
		e.activeLanes = append(e.activeLanes, n.lane)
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
