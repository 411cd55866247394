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
// run.go is the loop, outcome.go what happens to a call, states.go the states of a thread,
// and clockmode.go what the four clocks do differently.
// The other files each hold one part of a [Node], or deal with one way in which a
// thread can do more than make a call.
package sched

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/base/dilation"
	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/tracer/internal/fastpath"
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

	// ShareWithStub is called once, before any call site is patched.
	ShareWithStub(memory *fastpath.Memory)
	// Permit completes a grant for t, and brings what the stub knows up to date. It reports false if t must have none.
	Permit(t *Thread, grant *fastpath.Grant) bool
	// Replay is Handle for a call that the stub has made. It reports false if the stub cannot have.
	Replay(t *Thread, record *fastpath.Record) (Outcome, bool)
	// Faulted says that t is stopped at a fault which it is not to see.
	Faulted(t *Thread)

	Cloned(parent, child *Thread, flags uint64)
	// Execed is given no auxiliary vector if the program is at once to be executed again, in the emulator.
	Execed(t *Thread, auxv map[uint64]tracee.AuxEntry)
	ThreadEnded(t *Thread)
	ProcessEnded(p *Process)

	// Collect wakes the threads whose descriptors have become ready.
	Collect()
	// Watching reports whether Collect could wake a thread.
	Watching() bool
	// SignalsStray reports whether guests can cause signals that nothing announces, so that every call looks for them.
	SignalsStray() bool
	// Pending is a descriptor that is readable when Collect has work.
	Pending() int
	// Flush is called before the clock of a node in an experiment moves, for what must still happen at the present time.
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
	// Plan guides those choices, or replaces them.
	Plan schedule.Plan
	// Warn tells the user of something that they should check.
	Warn func(message string)
	// Stopped, if set, is called when job control stops the first process.
	Stopped func(sig unix.Signal)
	// Attended, if set, reports whether a person could still end a deadlock.
	Attended func() bool
	// Synchronizer is nil for a node that is alone.
	Synchronizer Synchronizer
}

// A Node is the threads of one container. Its own methods carry a thread from one event to
// the next. The state is in its parts, each declared in the file that has its name.
type Node struct {
	Config

	// DateWasRead says that some process has read the wall clock.
	DateWasRead bool
	// Instructions is the count so far, under the instructions clock.
	Instructions uint64
	// Dilations is the history of the factor, under the cputime and dilated clocks.
	Dilations []dilation.Dilation
	// Arguments is guest memory that is at hand for the call that has just trapped. It is empty once the handler has returned.
	Arguments tracee.Snapshot

	processTable
	runQueue
	parked
	changes
	agenda
	notices
	counters
	mail     mailbox
	watchdog watchdog
	fast     fastPath

	mode  clockMode
	core  *Core
	calls Calls
	page  *vdso.Page
}

// counters is what a node has done so far.
type counters struct {
	spawns, reads int64  // of processes, and of the clock
	moved         int    // bytes copied since the node was last idle
	idled         uint64 // times that no thread could run
	progress      uint64 // trapped calls and exits
	host          hostTime
}

// NewNode returns a node that has no threads yet.
func NewNode(core *Core, config Config) (*Node, error) {
	var extension vdso.Extension
	if config.Timing.hasFastPath() {
		extension = fastpath.Extension()
	}
	page, err := vdso.NewPage(extension)
	if err != nil {
		return nil, err
	}
	n := &Node{Config: config, core: core, page: page, processTable: newProcessTable(), notices: newNotices(config)}
	n.runQueue, n.watchdog = newRunQueue(config, &n.processTable), watchdog{node: n}
	n.mode, n.fast = newClockMode(n), fastPath{node: n}
	return n, nil
}

// Serve gives the node its calls, before it starts any process, and says whether guests may handle some themselves.
func (n *Node) Serve(calls Calls, fastPath bool) {
	// Under the real clocks, the stub's calls would be given the time of the next trap in a trace.
	n.calls, n.fast.enabled = calls, fastPath && n.Timing.hasFastPath() && (n.Timing.computesFree() || !n.Recorder.WantsResults())
}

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
			n.mode.forget(t)
		}
	}
	n.page.Close()
}

// Process returns the process that has this id on the host, or nil.
func (n *Node) Process(pid tracee.TID) *Process {
	if t := n.core.threads[pid]; t != nil && t.Node == n {
		return t.Process
	}
	return nil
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
