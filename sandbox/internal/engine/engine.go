// Package engine runs an experiment, in the supervisor's process.
//
// Time moves in windows. Each starts at the earliest thing that any node has to do,
// and is as long as the lookahead: the least time in which one node can reach another.
// So the nodes that have work in it can run side by side, and no packet arrives in
// anyone's past. Between windows, the network moves on the packets that were sent.
package engine

import (
	"cmp"
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"sync/atomic"
	"time"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/output/trash"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/container"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/cpu"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/machine"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/threadpool"
	"github.com/vtsandbox/vtsandbox/tracer"
)

// An Observer is told of warnings and progress while a run is under way. Its functions are called from any goroutine.
type Observer struct {
	Warn     func(message string)
	Progress func(started int, virtual time.Duration)
}

type engine struct {
	*Totals
	// nodes has those that this process runs. byIndex has the experiment's, with nil for those of other workers.
	nodes, byIndex []*node
	threads        []poolThread
	sharing        tracer.Sharing
	bin            *trash.Bin
	kernels        kernels
	shard          *shard // nil unless the run is distributed over a cluster
	windows
	Checkpoints

	hostTime atomic.Int64 // summed over the nodes that have been detached

	// These are for the monitor.
	started  atomic.Int64
	reached  atomic.Int64
	underWay atomic.Bool // from the first window to the last
}

// A poolThread is a thread of the pool, with the nodes whose processes it traces.
type poolThread struct {
	core          *tracer.Core
	pin           func(tid int) error
	nodes, active []*node
	// running is the node that it is running, and turns counts how often it has run one. The monitor reads both.
	running atomic.Pointer[node]
	turns   atomic.Uint64
}

// Run runs a whole experiment, and leaves the results in the plan's folder however it ends. An error means that they could not be
// written.
func Run(ctx context.Context, plan *Plan, observer Observer) error {
	ctx, cancel := plan.Limit(ctx)
	defer cancel()
	e := newEngine(ctx, plan, observer, func(int) bool { return true })
	e.runAndClose()
	return e.Out.Finish(e.Describe())
}

func newEngine(ctx context.Context, plan *Plan, observer Observer, owns func(node int) bool) *engine {
	// Packets are short-lived, so a small heap may grow fivefold. A thousand nodes' may not: each new page is a fault, which costs more than collecting.
	debug.SetGCPercent(max(400*100/(100+len(plan.Nodes)), 50))
	e := &engine{Totals: NewTotals(ctx, plan, observer), byIndex: make([]*node, len(plan.Nodes))}
	for i := range plan.Nodes {
		if owns(i) {
			e.byIndex[i] = newNode(e, i)
			e.nodes = append(e.nodes, e.byIndex[i])
		}
	}
	e.bound = clock.Forever
	return e
}

func (e *engine) runAndClose() {
	stop := e.monitor()
	stopwatch := machine.StartStopwatch()
	e.Fail(e.run())
	e.Report.Starved = e.ctx.Err() != nil && stopwatch.Starved(time.Duration(e.hostTime.Load()))
	stop()
	var boxes []*container.Container
	for _, n := range e.nodes {
		e.Fail(n.close())
		if n.box != nil {
			boxes = append(boxes, n.box)
		}
	}
	container.Reap(boxes...)
	e.bin.Close(e.Warn)
	e.Fail(os.RemoveAll(e.linksFolder()))
	e.observe()
}

func (e *engine) run() (err error) {
	if e.bin, err = trash.NewBin("the experiment " + e.Report.Title); err != nil {
		return err
	}
	if err := e.setUp(); err != nil {
		return err
	}
	defer e.kernels.close()
	if err := e.kernels.watch(e.nodes); err != nil {
		return err
	}
	reservations, err := cpu.Reserve(e.Jobs, slices.ContainsFunc(e.nodes, func(n *node) bool { return n.box != nil && n.MayUsePerf() }))
	if err != nil {
		return err
	}
	for _, reservation := range reservations {
		defer reservation.Release()
	}
	e.placeNodes(len(reservations))
	e.Report.Jobs, e.Report.SetupSeconds = min(len(reservations), len(e.threads)), time.Since(e.began).Seconds()
	e.startWindows()
	e.underWay.Store(true)
	// A thread of the pool keeps its P while it sleeps in a call, and the monitor and the collector need theirs too.
	runtime.GOMAXPROCS(len(e.threads) + 2)
	return threadpool.Run(e, len(e.threads), reservations[:e.Report.Jobs])
}

// placeNodes assigns the nodes to threads round-robin, starting with those that have processes.
func (e *engine) placeNodes(cores int) {
	const threadsPerCore, maxThreads = 8, 200
	var busy, others []*node
	for _, n := range e.nodes {
		if n.box != nil {
			busy = append(busy, n)
		} else {
			others = append(others, n)
		}
	}
	count := 1
	if cores > 1 {
		count = max(min(len(busy), threadsPerCore*cores, maxThreads), 1)
	}
	e.threads = make([]poolThread, count)
	for i, n := range append(busy, others...) {
		n.thread = i % count
		e.threads[n.thread].nodes = append(e.threads[n.thread].nodes, n)
	}
}

// Begin implements [threadpool.Work].
func (e *engine) Begin(index int, pin func(tid int) error) (err error) {
	t := &e.threads[index]
	core, err := tracer.NewCore()
	if err != nil {
		return err
	}
	t.core, t.pin = core, pin
	for _, n := range t.nodes {
		if err := n.join(t); err != nil {
			return n.wrapError(err)
		}
	}
	return nil
}

// Run implements [threadpool.Work].
func (e *engine) Run(index int) {
	t := &e.threads[index]
	for _, n := range t.active {
		t.running.Store(n)
		t.turns.Add(1)
		n.run()
	}
	t.running.Store(nil)
	if e.measuring {
		t.awaitIO()
	}
}

// End implements [threadpool.Work].
func (e *engine) End(index int) {
	t := &e.threads[index]
	for _, n := range t.nodes {
		n.leave()
	}
	if t.core != nil {
		t.core.Close()
	}
}

// Tracees implements [threadpool.Work].
func (e *engine) Tracees(index int) (tids []int) {
	for _, n := range e.threads[index].nodes {
		if member := n.member.Load(); member != nil {
			tids = append(tids, member.HostThreads()...)
		}
	}
	return tids
}

// limit returns the experiment's duration.
func (e *engine) limit() time.Duration { return cmp.Or(e.Duration, clock.Forever) }
