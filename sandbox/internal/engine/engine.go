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
	"github.com/vtsandbox/vtsandbox/sandbox/internal/lanes"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/machine"
	"github.com/vtsandbox/vtsandbox/tracer"
)

// An Observer hears of a run while it is under way, from any goroutine.
type Observer struct {
	Warn     func(message string)
	Progress func(started int, virtual time.Duration)
}

type engine struct {
	*Account
	// nodes has its own, and byIndex all, with nil for those of other workers.
	nodes, byIndex []*node
	lanes          []lane
	sharing        tracer.Sharing
	bin            *trash.Bin
	kernels        kernels
	part           *part // nil if it runs all
	windows
	Checkpoints

	hostTime atomic.Int64 // of the nodes that have left their lanes

	// These are for the monitor.
	started  atomic.Int64
	reached  atomic.Int64
	underWay atomic.Bool // from the first window to the last
}

// A lane is the nodes of one thread.
type lane struct {
	core          *tracer.Core
	bring         func(thread int) error
	nodes, active []*node
	// running is the node whose turn it is, and turns counts those, for the monitor.
	running atomic.Pointer[node]
	turns   atomic.Uint64
}

// Run leaves the results in the plan's folder, however it ends. The error says that it could not.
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
	e := &engine{Account: NewAccount(ctx, plan, observer), byIndex: make([]*node, len(plan.Nodes))}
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
		if e.Fail(n.close()); n.box != nil {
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
	seats, err := cpu.Claim(e.Jobs, slices.ContainsFunc(e.nodes, func(n *node) bool { return n.box != nil && n.MayUsePerf() }))
	if err != nil {
		return err
	}
	for _, seat := range seats {
		defer seat.Leave()
	}
	e.placeNodes(len(seats))
	e.Report.Jobs, e.Report.SetupSeconds = min(len(seats), len(e.lanes)), time.Since(e.began).Seconds()
	e.startWindows()
	e.underWay.Store(true)
	// A lane keeps its P while it sleeps in a call, and the monitor and the collector need theirs too.
	runtime.GOMAXPROCS(len(e.lanes) + 2)
	return lanes.Run(e, len(e.lanes), seats[:e.Report.Jobs])
}

// placeNodes deals out the nodes that have processes, and then the others.
func (e *engine) placeNodes(cores int) {
	const lanesPerCore, mostLanes = 8, 200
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
		count = max(min(len(busy), lanesPerCore*cores, mostLanes), 1)
	}
	e.lanes = make([]lane, count)
	for i, n := range append(busy, others...) {
		n.lane = i % count
		e.lanes[n.lane].nodes = append(e.lanes[n.lane].nodes, n)
	}
}

// Begin implements [lanes.Work].
func (e *engine) Begin(index int, bring func(thread int) error) (err error) {
	l := &e.lanes[index]
	core, err := tracer.NewCore()
	if err != nil {
		return err
	}
	l.core, l.bring = core, bring
	for _, n := range l.nodes {
		if err := n.join(l); err != nil {
			return n.blame(err)
		}
	}
	return nil
}

// Run implements [lanes.Work].
func (e *engine) Run(index int) {
	l := &e.lanes[index]
	for _, n := range l.active {
		l.running.Store(n)
		l.turns.Add(1)
		n.run()
	}
	l.running.Store(nil)
	if e.measuring {
		l.awaitIO()
	}
}

// End implements [lanes.Work].
func (e *engine) End(index int) {
	l := &e.lanes[index]
	for _, n := range l.nodes {
		n.leave()
	}
	if l.core != nil {
		l.core.Close()
	}
}

// Threads implements [lanes.Work].
func (e *engine) Threads(index int) (threads []int) {
	for _, n := range e.lanes[index].nodes {
		if member := n.member.Load(); member != nil {
			threads = append(threads, member.HostThreads()...)
		}
	}
	return threads
}

// limit returns the experiment's duration.
func (e *engine) limit() time.Duration { return cmp.Or(e.Duration, clock.Forever) }
