// Package tracer runs the processes of a node in virtual time. It traps their
// calls with seccomp, follows them with ptrace, and lets one thread run at a time.
//
// It is a part of package sandbox, which is the one to use from other programs.
package tracer

import (
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/base/dilation"
	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/tracer/internal/fastpath"
	"github.com/vtsandbox/vtsandbox/tracer/internal/rewrite"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/syscalls"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// Filter returns the BPF program that a node's first process must load.
func Filter() ([]byte, error) { return Features{}.Filter() }

// Gate is the address after a syscall instruction whose calls the filter never traps. Until its exec, that process may put one there.
func Gate() uint64 { return uint64(fastpath.Gate()) }

// Signatures says how to print the calls that the filter traps.
func Signatures() map[int32]trace.Signature { return Features{}.Signatures() }

// Features says what a node's config will have, each of which needs more calls trapped: a Stack, a Disk, a Monitor.
type Features syscalls.Features

// Filter is the function of that name, for such a node.
func (f Features) Filter() ([]byte, error) { return syscalls.Filter(syscalls.Features(f)) }

// Signatures is the function of that name, for such a node.
func (f Features) Signatures() map[int32]trace.Signature {
	return syscalls.Signatures(syscalls.Features(f))
}

// CounterFaults reports whether this machine can make rdtsc fault. If not, the instruction is rewritten.
func CounterFaults() bool { return rewrite.CounterFaults() }

// Prepare does work that the first node would otherwise do as it starts: it
// scans the C library and the loader that this process uses, as most guests do.
// It is meant to be called in the background while a container is being made.
func Prepare() {
	for _, m := range tracee.TID(os.Getpid()).Mappings() {
		if name := filepath.Base(m.Path); m.Executable && (strings.HasPrefix(name, "ld-") || strings.HasPrefix(name, "libc.")) {
			rewrite.PlanFor(m.Path)
		}
	}
}

// A Core is an OS thread that runs nodes. Its goroutine must stay locked to the
// thread, and make every call on the core and its nodes unless one says otherwise.
type Core struct{ core *sched.Core }

// NewCore prepares the calling thread.
func NewCore() (*Core, error) {
	core, err := sched.NewCore()
	return &Core{core}, err
}

// AwaitNews waits a moment for a measured operation of one of its nodes to end.
func (c *Core) AwaitNews() { c.core.AwaitNews() }

// Close releases the core, after its nodes.
func (c *Core) Close() { c.core.Close() }

// Config describes a node: how its threads are scheduled, and what machine they see.
type Config struct {
	Scheduling sched.Config
	Machine    syscalls.Config
	// Unrepeatable lists the reasons, known from the start, why another run might differ.
	Unrepeatable []string
	// Doubt, if set, is one more such reason.
	Doubt string
}

// Timing says what running costs. The zero value is the events clock.
type Timing = sched.Timing

// A Node is the processes of one container.
type Node struct {
	node  *sched.Node
	calls *syscalls.State
}

// Attach makes a node of the process pid, which must wait until proceed is
// called. Then, with [Filter] loaded with a listener, it must execute a breakpoint
// with the listener's descriptor in the register for a call's result.
func (c *Core) Attach(config Config, pid int, proceed func() error) (*Node, error) {
	n, err := c.newNode(config, pid)
	if err != nil {
		return nil, err
	}
	if _, err := n.node.Start(tracee.TID(pid), proceed); err != nil {
		n.Close()
		return nil, err
	}
	return n, nil
}

// newNode is given some process in the container, through which to look at it.
func (c *Core) newNode(config Config, pid int) (*Node, error) {
	node, err := sched.NewNode(c.core, config.Scheduling)
	if err != nil {
		return nil, err
	}
	calls, err := syscalls.New(node, tracee.TID(pid), config.Machine)
	if err != nil {
		node.Close()
		return nil, err
	}
	if node.Serve(calls, !config.Machine.NoFastPath && !config.Machine.KeepCode); config.Doubt != "" {
		node.Unrepeatable(config.Doubt)
	}
	for _, cause := range config.Unrepeatable {
		node.Unrepeatable(cause)
	}
	return &Node{node, calls}, nil
}

// A Halt is why [Node.RunUntil] returned.
type Halt = sched.Halt

// After Reached or Stuck, the node can be run further.
const (
	Reached = sched.Reached // the clock is at the limit
	Exited  = sched.Exited  // the first process has ended
	Stuck   = sched.Stuck   // no thread can run, and nothing in the node will change that
	Aborted = sched.Aborted // Abort was called
)

// RunUntil runs the node until the given virtual time has passed since its start.
func (n *Node) RunUntil(elapsed time.Duration) (Halt, error) { return n.node.RunUntil(elapsed) }

// Abort makes RunUntil return soon. Any goroutine may call it.
func (n *Node) Abort() { n.node.Abort() }

// Signal sends a signal to the first process, or to its group. Signal 0 only
// has the node look for signals from outside. Any goroutine may call it.
func (n *Node) Signal(sig unix.Signal, group bool) { n.node.Signal(sig, group) }

// Status returns how the first process ended.
func (n *Node) Status() unix.WaitStatus { return n.node.Status() }

// Threads says of each thread what it is doing.
func (n *Node) Threads() []string { return n.node.Describe(0) }

// Unrepeatable returns the reasons why another run might differ from this one.
func (n *Node) Unrepeatable() []string { return n.node.Causes() }

// Schedule returns the decisions that the node has made under chaos, or else nil. It must be called before Close.
func (n *Node) Schedule() *schedule.Record { return n.node.Schedule() }

// HostChanges returns some of the paths outside its working folder at which the node has left the host's files changed.
func (n *Node) HostChanges() []string { return n.calls.HostChanges() }

// TouchedHost reports whether the node has changed any of the host's files that it did not inherit, if only for a while.
func (n *Node) TouchedHost() bool { return n.calls.TouchedHost() }

// HostTime returns the real time for which the node's processes have run, or have had no wish to.
func (n *Node) HostTime() time.Duration { return n.node.HostTime() }

// Instructions returns the count so far, under the instructions clock.
func (n *Node) Instructions() uint64 { return n.node.Instructions }

// Dilations returns the history of the time dilation factor, under the cputime and dilated clocks.
func (n *Node) Dilations() []dilation.Dilation { return n.node.Dilations }

// Close kills the node's processes and releases it.
func (n *Node) Close() {
	cutShort := n.node.CutShort()
	if n.node.Close(); cutShort {
		n.calls.RemoveSharedMemory()
	}
	n.calls.Close()
}
