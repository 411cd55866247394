package syscalls

import (
	"fmt"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// namespaces follows those that guests make. The scheduler follows pid namespaces.
type namespaces struct {
	// ids numbers namespaces as SO_NETNS_COOKIE, NS_GET_ID and statmount name them.
	ids numbering
	// networks says that a guest has made a network namespace.
	networks bool
	// offsets has those of the time namespaces that guests have made, by their names in /proc.
	offsets map[string]clockOffsets
}

// clockOffsets are what a time namespace adds to the clocks, time_namespaces(7).
type clockOffsets struct{ monotonic, boot time.Duration }

// namespaceKinds gives the link in /proc/PID/ns that shows a new one.
var namespaceKinds = []struct {
	flag uint64
	link string
}{
	{unix.CLONE_NEWUSER, "user"}, {unix.CLONE_NEWNS, "mnt"}, {unix.CLONE_NEWPID, "pid"}, {unix.CLONE_NEWNET, "net"},
	{unix.CLONE_NEWIPC, "ipc"}, {unix.CLONE_NEWUTS, "uts"}, {unix.CLONE_NEWCGROUP, "cgroup"}, {unix.CLONE_NEWTIME, "time_for_children"},
}

// unshare(2)
func (c call) unshare() outcome {
	flags := c.Args[0]
	if flags&unix.CLONE_NEWNS != 0 {
		c.forgetUnmounted(nil)
	}
	return c.ifDone(func(int64) {
		if flags&unix.CLONE_FILES != 0 {
			c.unshareFiles()
		}
		c.noteNamespaces(c.t, flags&^unix.CLONE_NEWPID) // that is for its children
	})
}

// noteNamespaces takes in those that t has just got. Each may have the inode of one that has gone.
func (s *State) noteNamespaces(t *sched.Thread, flags uint64) {
	for _, kind := range namespaceKinds {
		var st unix.Stat_t
		if flags&kind.flag != 0 && unix.Stat(t.TID.Path("ns/"+kind.link), &st) == nil {
			s.inodes.Create(inodes.Of(&st))
		}
	}
	s.namespaces.networks = s.namespaces.networks || flags&unix.CLONE_NEWNET != 0
	if flags&unix.CLONE_NEWTIME != 0 && s.namespaces.offsets == nil {
		s.namespaces.offsets = map[string]clockOffsets{}
	}
}

// noteUntamedTCP looks out for a connection in a network namespace that a guest has made. Only the container's is set up to need no timers.
func (c call) noteUntamedTCP(f *files.File) {
	var st unix.Stat_t
	if c.namespaces.networks && isIP(f) && f.Type == unix.SOCK_STREAM && unix.Stat(c.t.TID.Path("ns/net"), &st) == nil && c.inodes.Created(inodes.Of(&st)) {
		c.node.Unrepeatable("the program used TCP in a network namespace of its own, where Linux's timers and tuning run in real time; share the container's")
	}
}

// setns(2)
func (c call) setns() outcome {
	return c.ifDone(func(int64) { c.enterTimeNamespace(c.t) })
}

// enterTimeNamespace is called whenever a process may have changed its time namespace.
func (s *State) enterTimeNamespace(t *sched.Thread) {
	known := s.namespaces.offsets
	if known == nil {
		return
	}
	own, _ := os.Readlink(t.TID.Path("ns/time"))
	if children, _ := os.Readlink(t.TID.Path("ns/time_for_children")); own == children { // of which alone /proc tells
		theirs, ours := readOffsets(t.TID), readOffsets(tracee.TID(os.Getpid()))
		earliest := -s.clock.Monotonic.Now().Sub(0) // Linux checks this against the host's clock
		offsets := clockOffsets{theirs.monotonic - ours.monotonic, theirs.boot - ours.boot}
		if min(offsets.monotonic, offsets.boot) < earliest {
			sched.Abandon("%s has entered a time namespace whose clock would be negative; the machine has been up for only %s of virtual time", t.Name(), -earliest)
		}
		known[own] = offsets
	}
	processOf(t.Process).offsets = known[own]
	t.Process.TrapsClockReads = known[own] != clockOffsets{}
}

func readOffsets(tid tracee.TID) (offsets clockOffsets) {
	for line := range strings.Lines(string(tid.ReadFile("timens_offsets"))) {
		var name string
		var seconds, nanoseconds time.Duration
		if _, err := fmt.Sscan(line, &name, &seconds, &nanoseconds); err == nil && name == "monotonic" {
			offsets.monotonic = seconds*time.Second + nanoseconds
		} else if err == nil && name == "boottime" {
			offsets.boot = seconds*time.Second + nanoseconds
		}
	}
	return offsets
}

// offset returns what the caller's time namespace adds to a clock.
func (c call) offset(id int) time.Duration {
	switch offsets := processOf(c.t.Process).offsets; id {
	case unix.CLOCK_MONOTONIC, unix.CLOCK_MONOTONIC_RAW, unix.CLOCK_MONOTONIC_COARSE:
		return offsets.monotonic
	case unix.CLOCK_BOOTTIME, unix.CLOCK_BOOTTIME_ALARM:
		return offsets.boot
	}
	return 0
}

// withoutOffset turns a time that the caller has given on a clock into the node's.
func (c call) withoutOffset(d sched.Deadline, id int) sched.Deadline {
	if d.At != clock.Never {
		d.At = d.At.Add(-c.offset(id))
	}
	return d
}

// sinceBoot is the uptime as the caller knows it.
func (c call) sinceBoot() clock.Time {
	return c.clock.Monotonic.Now().Add(c.offset(unix.CLOCK_BOOTTIME))
}

// renumberNamespace follows a call that has stored a namespace's id.
func (c call) renumberNamespace(at tracee.Addr) outcome {
	return c.ifDone(func(int64) {
		id, _ := load[uint64](c, at)
		tracee.Store(c.t.TID, at, c.namespaces.ids.of(id))
	})
}

// clone3(2). A child that we did not trace could not be scheduled.
func (c call) clone3() outcome {
	if flags, _ := load[uint64](c, c.Addr(0)); flags&unix.CLONE_UNTRACED != 0 {
		return sched.Fail(unix.ENOSYS)
	}
	return sched.Continue
}
