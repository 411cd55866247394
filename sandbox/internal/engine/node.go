package engine

import (
	"cmp"
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/base/realtime"
	"github.com/vtsandbox/vtsandbox/internal/network/sockets"
	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/iosync"
	"github.com/vtsandbox/vtsandbox/netem"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/container"
	"github.com/vtsandbox/vtsandbox/tracer"
)

// A node is a network stack and, if it has processes, a container. The container's
// scheduler is a coroutine, which is suspended when its clock would pass the horizon.
type node struct {
	*Node
	engine *engine
	index  int
	result *results.Node

	thread, place int
	// next is the time by which it is queued, and wants the time that its scheduler is waiting to reach.
	next, wants time.Duration

	host    attachment
	stepped time.Duration // the time of the host's latest event
	// host is one of these two: the simulated stack, or the interfaces of a kernel stack.
	stack sockets.Stack
	taps  *netem.Taps

	clock    *clock.Clock
	recorder *trace.Recorder
	files    []*os.File // its capture and its trace

	features tracer.Features
	disk     *iosync.Disk // nil for none
	io       ioState

	box       *container.Container
	member    atomic.Pointer[tracer.Member] // set from join until leave
	processes []*process
	resume    func() (struct{}, bool)
	suspend   func(struct{}) bool
	stop      func()

	// finished counts the awaited processes that have ended in this window, the last at finishedAt.
	finished   int
	finishedAt time.Duration
	failure    error
}

// An attachment is a node's end of the network. It keeps its own time.
type attachment interface {
	Next() time.Duration
	Step()
	MoveTo(at time.Duration)
	Digest() uint64
	Flush() error
}

func newNode(e *engine, index int) *node {
	n := &node{Node: &e.Nodes[index], engine: e, index: index, result: &e.Report.Nodes[index], wants: clock.Forever, recorder: trace.NewRecorder()}
	n.clock, n.features = clock.New(n.StartTime), n.Features()
	n.clock.SetSkew(n.Skew)
	for i := range n.Processes {
		n.processes = append(n.processes, newProcess(n, i))
	}
	return n
}

func (n *node) wrapError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("node %s: %w", n.result.Name, err)
}

func (n *node) warn(message string) { n.engine.Warn("node " + n.result.Name + ": " + message) }

func (n *node) awaited() (count int) {
	for _, p := range n.processes {
		if !p.Daemon && !p.over {
			count++
		}
	}
	return count
}

// join attaches the tracer to the node's container. It is called on the node's thread, before the first window.
func (n *node) join(t *poolThread) error {
	if n.box == nil {
		return nil
	}
	config, err := n.Configure(n.clock, n.recorder, n.box, n.engine.bin, n.warn)
	if err != nil {
		return err
	}
	config.Scheduling.Synchronizer, n.disk = n, config.Machine.Disk
	config.Machine.Stack, config.Machine.Name, config.Machine.Sharing = n.stack, n.result.Name, &n.engine.sharing
	config.Machine.ListsChanges = true
	member, err := t.core.Join(config, n.box.PID)
	if err != nil {
		return err
	}
	n.member.Store(&member)
	for _, p := range n.processes {
		member.At(p.At, p.start)
	}
	for _, event := range n.Events {
		member.At(event.At, func() { n.apply(event, member) })
	}
	n.wants = 0
	n.resume, n.stop = iter.Pull(func(suspend func(struct{}) bool) {
		n.suspend = suspend
		_, err := member.RunUntil(n.engine.limit())
		n.fail(err)
		n.wants, n.resume = clock.Forever, nil
	})
	return nil
}

func (n *node) fail(err error) {
	if n.failure == nil && err != nil {
		n.failure = n.wrapError(err)
		n.member.Load().Abort()
	}
}

func (n *node) apply(event Event, member tracer.Member) {
	switch event.Action {
	case Signal, Kill, Restart:
		n.processes[event.Process].apply(event)
	case Pause:
		member.Pause(event.Length)
	case Step:
		member.StepWall(event.Length)
	case Skew:
		n.clock.SetSkew(event.Factor)
	case Dilate:
		member.Dilate(event.Factor)
	case SlowDisk:
		n.disk.Slow(event.Factor)
	case StallDisk:
		n.disk.Stall(event.At + event.Length)
	case FailDisk:
		n.disk.Fail(event.Errno)
	}
}

func (n *node) nextEvent() time.Duration { return min(n.wants, n.host.Next()) }

// run does the node's part of the window.
func (n *node) run() {
	if n.resume != nil {
		n.resume()
		return
	}
	for at := n.host.Next(); at < n.engine.horizon; at = n.host.Next() {
		n.step(at)
	}
}

func (n *node) step(at time.Duration) {
	n.stepped = at
	n.host.Step()
}

// Await implements the scheduler's Synchronizer. The stack keeps its own time, so it answers
// packets when they arrive even while a thread that is computing has got ahead of it.
func (n *node) Await(until time.Duration, changed *bool) (reached, suspended time.Duration, ok bool) {
	if n.taps != nil {
		n.taps.Drain()
	}
	for {
		switch at, horizon := n.host.Next(), n.engine.horizon; {
		case at <= until && at < horizon:
			n.step(at)
			if changed != nil && (*changed || n.taps != nil) {
				return at, suspended, true
			}
		case until < horizon:
			n.host.MoveTo(until)
			return until, suspended, true
		default:
			began := realtime.Now()
			n.wants = until
			if !n.suspend(struct{}{}) {
				return 0, 0, false
			}
			suspended += realtime.Now() - began
		}
	}
}

// Horizon tells the scheduler where the window ends.
func (n *node) Horizon() time.Duration { return n.engine.horizon }

// observe brings the node's result up to date. It must not be running.
func (n *node) observe() {
	r := n.result
	if r.Processes == nil {
		r.Processes = []results.Process{}
	}
	for i, p := range n.processes {
		p.describe(&r.Processes[i])
	}
	if n.host != nil {
		r.Digest = digestOf(n.recorder.Digest(), fmt.Sprint(n.host.Digest()))
	}
	if n.disk != nil {
		r.Disk = n.disk.Usage(n.engine.now)
	}
	member := n.member.Load()
	if member == nil {
		return
	}
	n.engine.causes[n.index] = member.Unrepeatable()
	r.Counter, r.Instructions, r.TDFHistory = n.Counter, member.Instructions(), slices.Clone(member.Dilations())
}

// leave records the node's results and kills its processes. It is called on the node's thread, after the last window.
func (n *node) leave() {
	member := n.member.Load()
	if member == nil {
		return
	}
	n.observe()
	if n.awaited() > 0 {
		n.result.Threads = member.ThreadsAt(n.engine.now)
	}
	n.result.HostChanges = member.HostChanges()
	if n.Recorded {
		n.result.Schedule = member.Schedule()
	}
	n.engine.hostTime.Add(int64(member.HostTime()))
	if n.stop != nil {
		n.stop()
	}
	n.member.Store(nil)
	member.Close()
}

// flush writes out what the node has buffered.
func (n *node) flush() error {
	n.recorder.Flush()
	if n.host == nil {
		return nil
	}
	return n.host.Flush()
}

// close finishes the node's files.
func (n *node) close() error {
	problems := []error{n.flush()}
	if !results.IsPartial(n.engine.Report.Ending) {
		n.recorder.Annotate(n.clock.Elapsed(), n.result.Schedule.Marks(n.clock.Elapsed()))
		problems = append(problems, n.recorder.Finish(n.clock.Elapsed(), trace.Summary{Ending: string(n.engine.Report.Ending), Digest: n.recorder.Digest()}))
	}
	for _, p := range n.processes {
		problems = append(problems, p.close())
	}
	for _, file := range n.files {
		problems = append(problems, file.Close())
	}
	if n.box != nil {
		problems = append(problems, n.keepFiles())
		n.box.Close()
	} else if len(n.processes) > 0 {
		problems = append(problems, results.Remove(filepath.Join(n.folder(), container.WorkName))) // of a start that failed
	}
	return n.wrapError(cmp.Or(problems...))
}
