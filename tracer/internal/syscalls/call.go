package syscalls

import (
	"math"
	"strings"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/tracer/internal/fastpath"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/seccomp"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// A call is one trapped call, as its handler sees it.
type call struct {
	*State
	*tracee.Call
	t *sched.Thread
}

type outcome = sched.Outcome

var (
	succeed = sched.Return(0)
	fault   = sched.Fail(unix.EFAULT)
	invalid = sched.Fail(unix.EINVAL)
)

// Handle implements [sched.Calls].
func (s *State) Handle(t *sched.Thread) outcome {
	c, row := call{s, &t.Call, t}, s.rows.of(t.Call.Nr)
	endMaskedCall(t, func() (tracee.Call, bool) { return t.Call, true })
	var path string
	if i := strings.IndexByte(row.arguments, 's'); i >= 0 {
		path, _ = t.TID.ReadString(c.Addr(i))
	}
	c.recordCall([]byte(path))
	if s.strayingSignals {
		s.node.CheckEveryThread()
	}
	if fastpath.Handles(c.Nr) && strings.HasPrefix(row.arguments, "d") {
		c.redescribe(c.Int(0))
	}
	return row.handle(c)
}

// recordCall puts the call in the trace, with the path if it has one.
func (c call) recordCall(path []byte) {
	c.forecast.waits.thread = nil // what it has polled may change
	kinds := c.rows.of(c.Nr).arguments
	event := trace.Event{Kind: trace.Call, Code: c.Nr}
	var args [len(c.Args)]uint64
	for i := range len(kinds) {
		if args[i] = c.Args[i]; kinds[i] == 'd' || kinds[i] == 'o' {
			args[i] = uint64(c.Int(i)) // the upper half of the register is junk
		} else if kinds[i] == 's' {
			event.Data = path
		}
	}
	event.Args = args[:len(kinds)]
	c.t.Record(event)
	if self := threadOf(c.t); c.Nr != unix.SYS_CLOCK_GETTIME && c.Nr != unix.SYS_GETTIMEOFDAY {
		self.lastCall, self.again = c.Nr, self.lastCall == c.Nr
	}
}

func (c call) name() string { return seccomp.Name(c.Nr) }

// thread returns the one that the caller knows by an id, or nil.
func (c call) thread(id int) *sched.Thread { return c.node.ThreadIn(c.t.Process.Namespace, id) }

func load[T any](c call, at tracee.Addr) (value T, ok bool) {
	ok = tracee.LoadFrom(&c.node.Arguments, c.t.TID, at, unsafe.Slice(&value, 1))
	return value, ok
}

// answer stores a call's one result, and succeeds.
func answer[T any](c call, at tracee.Addr, value T) outcome {
	if !tracee.Store(c.t.TID, at, value) {
		return fault
	}
	return succeed
}

// storeOptional stores a result unless the pointer is null.
func storeOptional[T any](c call, at tracee.Addr, value T) bool {
	return at == 0 || tracee.Store(c.t.TID, at, value)
}

// duration converts a timespec, taking one beyond 292 years to mean for ever.
func duration(ts unix.Timespec) (d time.Duration, valid bool) {
	if ts.Sec < 0 || ts.Nsec < 0 || ts.Nsec >= int64(time.Second) {
		return 0, false
	}
	if ts.Sec >= math.MaxInt64/int64(time.Second) {
		return clock.Forever, true
	}
	return time.Duration(ts.Nano()), true
}

func timevalDuration(tv unix.Timeval) (d time.Duration, valid bool) {
	if tv.Usec < 0 || tv.Usec >= 1e6 {
		return 0, false
	}
	return duration(unix.Timespec{Sec: tv.Sec, Nsec: tv.Usec * 1000})
}

func timespec[T ~int64](ns T) unix.Timespec { return unix.NsecToTimespec(int64(ns)) }

// timeval rounds down, as Linux does and unix.NsecToTimeval does not.
func timeval[T ~int64](ns T) unix.Timeval {
	return unix.Timeval{Sec: int64(ns) / 1e9, Usec: int64(ns) % 1e9 / 1000}
}

func ticks[T ~int64](ns T) int64 { return int64(ns) / int64(tracee.Tick) }

// deadline reads a timeout: a time on line if that is set, else a length of
// time. A null pointer gives no deadline.
func (c call) deadline(at tracee.Addr, line *clock.Timeline) (sched.Deadline, unix.Errno) {
	if at == 0 {
		return sched.Deadline{}, 0
	}
	ts, ok := load[unix.Timespec](c, at)
	if !ok {
		return sched.Deadline{}, unix.EFAULT
	}
	d, valid := duration(ts)
	switch {
	case !valid:
		return sched.Deadline{}, unix.EINVAL
	case line != nil:
		return sched.Deadline{Line: line, At: clock.Time(d)}, 0
	}
	return c.node.After(d), 0
}

// milliseconds is the deadline for a timeout in the style of poll(2).
func (c call) milliseconds(timeout int) sched.Deadline {
	if timeout < 0 {
		return sched.Deadline{}
	}
	return c.node.After(time.Duration(timeout) * time.Millisecond)
}

// sigset reads an optional signal set, which comes with its size.
func (c call) sigset(at tracee.Addr, size uint64) (*tracee.Sigset, unix.Errno) {
	if at == 0 {
		return nil, 0
	}
	if size != 8 {
		return nil, unix.EINVAL
	}
	set, ok := load[tracee.Sigset](c, at)
	if !ok {
		return nil, unix.EFAULT
	}
	return &set, 0
}

// failing returns a function for a Wait that fails the call.
func failing(errno unix.Errno) func() outcome { return sched.Always(sched.Fail(errno)) }

// resumable is the outcome of an interrupted call that, if no handler runs, goes on with again.
func (c call) resumable(again func() outcome) outcome {
	threadOf(c.t).restart = again
	return sched.Fail(tracee.RestartBlock)
}

// restart_syscall(2)
func (c call) restartSyscall() outcome {
	self := threadOf(c.t)
	again := self.restart
	if self.restart = nil; again == nil {
		return sched.Continue
	}
	return again()
}
