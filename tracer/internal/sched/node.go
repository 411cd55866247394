// Package sched runs the threads of one node, one at a time, in virtual time.
//
// A thread runs until it makes a trapped call. The node's [Calls] turns that
// into an [Outcome]: a result, leave to run in Linux, or a [Wait]. A thread that
// waits, or whose quantum is over, stays where it is, and the first runnable
// one goes on. When none is runnable the clock jumps to the next timer.
//
// Whatever a thread is doing in that model, on the host it is in one of four
// places: running, at an unanswered notification, in a ptrace stop, or asleep
// in the kernel with a stop arranged for when it wakes. At most one is running,
// and the supervisor makes decisions only while none is. No decision depends on
// real time unless it also calls [Node.Unrepeatable].
//
// run.go is the loop, outcome.go what happens to a call, and pace.go what the
// four clocks do differently. The other files each deal with one way in which a
// thread can do more than make a call.
package sched

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/base/dilation"
	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
	"github.com/vtsandbox/vtsandbox/tracer/internal/vdso"
)

// Calls gives system calls their meaning, and keeps the state that they need.
type Calls interface {
	// Handle decides what becomes of the call that t has just made.
	Handle(t *Thread) Outcome
	// Traps reports whether the filter traps every call with this number.
	Traps(nr int32) bool
	// Asleep is asked about a running thread that has slept in the kernel for
	// the given real time. It returns what it waits on, or nil to go on waiting for it.
	Asleep(t *Thread, c *tracee.Call, slept time.Duration) *Wait
	// Returned is told the result of a call that was left to Linux, when the trace wants that.
	Returned(t *Thread, result int64)
	// Emulate carries out an instruction that faulted because we made it fault.
	Emulate(t *Thread) bool
	// Delivering may correct the description of a signal, and reports whether it did.
	Delivering(t *Thread, info *tracee.Siginfo) bool
	// Signalled says that the signals pending for p may have changed.
	Signalled(p *Process)

	Cloned(parent, child *Thread, flags uint64)
	// Execed is given no auxiliary vector if the program is at once to be executed again, in the emulator.
	Execed(t *Thread, auxv map[uint64]tracee.AuxEntry)
	ThreadEnded(t *Thread)
	ProcessEnded(p *Process)

	// Collect wakes the threads whose descriptors have become ready.
	Collect()
	// Pending is a descriptor that is readable when Collect has work.
	Pending() int
	// Flush is called before the clock of a node in a world moves, for what must still happen at the present time.
	Flush()
	// Settle is called before the clock jumps. It waits for what Linux still has
	// under way, and reports whether there was anything.
	Settle() bool
}

// Config is what a node needs from its owner.
type Config struct {
	Clock    *clock.Clock
	Timing   Timing
	Quantum  time.Duration
	Recorder *trace.Recorder
	// Chaos, if set, is the source of random choices in scheduling.
	Chaos *rand.Rand
	// Warn tells the user of something that they should check.
	Warn func(message string)
	// Stopped, if set, is called when job control stops the first process.
	Stopped func(sig unix.Signal)
	// Attended, if set, reports whether a person could still end a deadlock.
	Attended func() bool
	// World is nil for a node that is alone.
	World World
}

// A Node is the threads of one container.
type Node struct {
	Config

	// DateWasRead says that some process has read the wall clock.
	DateWasRead bool
	// Instructions is the count so far, under the instructions clock.
	Instructions uint64
	// Dilations is the history of the factor, under the cputime and dilated clocks.
	Dilations []dilation.Dilation

	pace  pace
	core  *Core
	calls Calls
	page  *vdso.Page

	first         *Process   // whose end is the node's; nil in a world
	processes     []*Process // in order of creation
	byID          map[int]*Thread
	pidNamespaces map[uint64]*PIDNamespace // by inode

	current  *Thread
	queue    []*Thread // runnable, in turn
	sliceEnd time.Duration
	limit    time.Duration

	held          []*Thread // parked at notifications, longest first
	sleepers      []*Thread // asleep in the kernel
	spinners      []*Thread // parked in loops
	sources       [sourceCount]int
	heldByHost    int        // processes
	dead          []*Thread  // ended, and still to be removed
	signalled     []*Process // may have new signals
	spawns, reads int64      // of processes, and of the clock
	moved         int        // bytes, since it was last idle
	idled         uint64
	progress      uint64 // counts trapped calls and exits

	agenda    []func() // tasks that are due
	paused    int
	stirred   bool
	suspended time.Duration // real time that the node's clock must not count

	signalledOutside bool // during the present turn

	unevenness *rand.Rand // see fairness.go
	chaos      *chaos     // nil for none
	watchdog   watchdog
	host       hostTime
	causes     []string
	warned     map[string]bool

	mail struct {
		sync.Mutex
		waiting atomic.Bool
		tasks   []func()
	}
	aborted atomic.Bool
}

// NewNode returns a node that has no threads yet.
func NewNode(core *Core, config Config) (*Node, error) {
	page, err := vdso.NewPage()
	if err != nil {
		return nil, err
	}
	n := &Node{
		Config: config, core: core, page: page, chaos: newChaos(config.Chaos), unevenness: rand.New(&rand.PCG{}),
		byID: map[int]*Thread{}, pidNamespaces: map[uint64]*PIDNamespace{}, warned: map[string]bool{},
	}
	n.pace = newPace(n)
	return n, nil
}

// Serve gives the node its calls, before it starts any process.
func (n *Node) Serve(calls Calls) { n.calls = calls }

// Close kills what is left of the node's processes, and waits for them.
func (n *Node) Close() {
	for _, p := range n.processes {
		if !p.ended {
			_ = unix.Kill(int(p.PID), unix.SIGKILL)
		}
	}
	for _, p := range n.processes {
		n.awaitEnd(p)
		p.closePidfd()
		p.Job.close()
		for _, t := range p.Threads {
			n.pace.forget(t)
		}
	}
	n.page.Close()
}

// Status returns the wait status of the first process, once it has ended.
func (n *Node) Status() unix.WaitStatus { return n.first.Status() }

// Processes returns the live processes, in order of creation.
func (n *Node) Processes() []*Process { return n.processes }

// exited reports whether the first process has ended.
func (n *Node) exited() bool { return n.first != nil && n.first.ended }

// Process returns the process that has this id on the host, or nil.
func (n *Node) Process(pid tracee.TID) *Process {
	if t := n.core.threads[pid]; t != nil && t.Node == n {
		return t.Process
	}
	return nil
}

// Unrepeatable records a reason why another run might differ from this one.
func (n *Node) Unrepeatable(cause string) {
	const most = 50
	if len(n.causes) < most && !slices.Contains(n.causes, cause) {
		n.causes = append(n.causes, cause)
		n.Recorder.Record(&trace.Event{Kind: trace.Note, Time: n.Clock.Elapsed(), Data: []byte(cause)})
	}
}

// Threads returns the host's ids of the live threads.
func (n *Node) Threads() (ids []int) {
	for _, p := range n.processes {
		for _, t := range p.Threads {
			ids = append(ids, int(t.TID))
		}
	}
	return ids
}

// Causes returns the reasons given to Unrepeatable.
func (n *Node) Causes() []string { return n.causes }

// WarnOnce passes a warning on, unless it has been given before.
func (n *Node) WarnOnce(message string) {
	if !n.warned[message] {
		n.warned[message] = true
		n.Warn(message)
	}
}

// Record adds an event of thread t, at the present time, to the trace.
func (t *Thread) Record(e trace.Event) {
	e.Time, e.Thread = t.Node.Clock.Elapsed(), t.ID
	t.Node.Recorder.Record(&e)
	if e.Kind == trace.Output || e.Kind == trace.Spawn {
		t.Node.watchdog.jumps = 0
	}
}

// fault is the panic that ends a run which cannot go on correctly.
type fault struct{ error }

// Abandon ends the run with an error. It does not return.
func Abandon(format string, args ...any) { panic(fault{fmt.Errorf(format, args...)}) }

func remove[T comparable](list []T, item T) []T {
	if i := slices.Index(list, item); i >= 0 {
		return slices.Delete(list, i, i+1)
	}
	return list
}
