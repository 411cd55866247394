package syscalls

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/tracer/internal/procfs"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// timeline returns the clock with the given id, or nil.
func (c call) timeline(id int) *clock.Timeline {
	switch id {
	case unix.CLOCK_REALTIME, unix.CLOCK_REALTIME_COARSE, unix.CLOCK_REALTIME_ALARM, unix.CLOCK_TAI:
		return &c.clock.Wall
	case unix.CLOCK_MONOTONIC, unix.CLOCK_MONOTONIC_RAW, unix.CLOCK_MONOTONIC_COARSE, unix.CLOCK_BOOTTIME, unix.CLOCK_BOOTTIME_ALARM:
		return &c.clock.Monotonic
	case unix.CLOCK_PROCESS_CPUTIME_ID:
		return &c.t.Process.CPU
	case unix.CLOCK_THREAD_CPUTIME_ID:
		return &c.t.CPU
	}
	// A negative id is the complement of a process or thread id, shifted over three bits that give the type.
	const perThread, typeMask, device = 4, 3, 3
	if id >= 0 || id&typeMask == device {
		return nil
	}
	owner := c.t
	if number := ^(id >> 3); number != 0 {
		if owner = c.thread(number); owner == nil || id&perThread == 0 && owner.Process.ID != owner.ID && owner != c.t {
			return nil
		}
	}
	switch {
	case id&perThread == 0:
		return &owner.Process.CPU
	case owner.Process == c.t.Process:
		return &owner.CPU
	}
	return nil
}

// hasTimers reports whether Linux can sleep and set timers on a clock.
func hasTimers(id int) bool {
	return id != unix.CLOCK_MONOTONIC_RAW && id != unix.CLOCK_REALTIME_COARSE && id != unix.CLOCK_MONOTONIC_COARSE
}

// clock_gettime(2)
func (c call) clockGettime() outcome {
	line := c.timeline(c.Int(0))
	if line == nil {
		return invalid
	}
	if c.t.Polled(); line == &c.clock.Wall {
		return answer(c, c.Addr(1), timespec(c.readWall()))
	}
	return answer(c, c.Addr(1), timespec(line.Now().Add(c.offset(c.Int(0)))))
}

// readWall is for telling the caller the date.
func (c call) readWall() clock.Time {
	c.t.ReadDate()
	return c.clock.Wall.Now()
}

// clock_getres(2)
func (c call) clockGetres() outcome {
	if c.timeline(c.Int(0)) == nil {
		return invalid
	}
	if !storeOptional(c, c.Addr(1), timespec(time.Nanosecond)) {
		return fault
	}
	return succeed
}

// gettimeofday(2)
func (c call) gettimeofday() outcome {
	c.t.Polled()
	if !storeOptional(c, c.Addr(0), timeval(c.readWall())) || !storeOptional(c, c.Addr(1), uint64(0)) {
		return fault
	}
	return succeed
}

// time(2)
func (c call) time() outcome {
	c.t.Polled()
	seconds := timespec(c.readWall()).Sec
	if !storeOptional(c, c.Addr(0), seconds) {
		return fault
	}
	return sched.Return(seconds)
}

// clock_settime(2)
func (c call) clockSettime() outcome {
	if id := c.Int(0); id < 0 && c.timeline(id) != nil {
		return sched.Fail(unix.EPERM)
	} else if id != unix.CLOCK_REALTIME {
		return invalid
	}
	ts, ok := load[unix.Timespec](c, c.Addr(1))
	if !ok {
		return fault
	}
	return c.setWall(duration(ts))
}

// settimeofday(2)
func (c call) settimeofday() outcome {
	if c.Addr(0) == 0 {
		return succeed
	}
	tv, ok := load[unix.Timeval](c, c.Addr(0))
	if !ok {
		return fault
	}
	return c.setWall(timevalDuration(tv))
}

// setWall steps the wall clock. Any user may: it is only the node's own.
func (c call) setWall(sinceEpoch time.Duration, valid bool) outcome {
	const room = 30 * 365 * 24 * time.Hour // Linux leaves this much before its clock would overflow
	if !valid || sinceEpoch < 0 || sinceEpoch > clock.Forever-room {
		return invalid
	}
	c.clock.Wall.Set(clock.Time(sinceEpoch))
	c.timerFDs.wallWasSet()
	return succeed
}

// adjtimex(2)
func (c call) adjtimex() outcome { return c.adjustWall(c.Addr(0)) }

// clock_adjtime(2)
func (c call) clockAdjtime() outcome {
	switch {
	case c.Int(0) == unix.CLOCK_REALTIME:
		return c.adjustWall(c.Addr(1))
	case c.timeline(c.Int(0)) == nil:
		return invalid
	}
	return sched.Fail(unix.EOPNOTSUPP)
}

// adjustWall shows a clock in perfect synchrony. It can be stepped, but not slewed.
func (c call) adjustWall(at tracee.Addr) outcome {
	const tolerance, tickMicroseconds, singleShot = 500 << 16, 10000, 0x8000
	request, ok := load[unix.Timex](c, at)
	if !ok {
		return fault
	}
	if request.Modes&(unix.ADJ_SETOFFSET|singleShot) == unix.ADJ_SETOFFSET {
		target := timespec(c.clock.Wall.Now())
		fraction := request.Time.Usec
		if request.Modes&unix.ADJ_NANO == 0 {
			fraction = min(max(fraction, -1), 1e6) * 1000
		}
		if fraction < 0 || fraction >= 1e9 {
			return invalid
		}
		target.Sec, target.Nsec = target.Sec+request.Time.Sec+(target.Nsec+fraction)/1e9, (target.Nsec+fraction)%1e9
		if o := c.setWall(duration(target)); o != succeed {
			return o
		}
	}
	slews := request.Modes&unix.ADJ_OFFSET != 0 && request.Offset != 0 || request.Modes&unix.ADJ_FREQUENCY != 0 && request.Freq != 0
	if slews && request.Modes != unix.ADJ_OFFSET_SS_READ {
		c.node.WarnOnce(c.t.Name() + " asked to slew the clock, which has no effect in virtual time")
	}
	c.t.Polled()
	return answer(c, at, unix.Timex{
		Modes: request.Modes, Constant: 2, Precision: 1, Tolerance: tolerance, Tick: tickMicroseconds, Time: timeval(c.readWall()),
	})
}

// usage counts all CPU time as user time.
func usage(cpu clock.Time) unix.Rusage {
	return unix.Rusage{Utime: timeval(cpu), Maxrss: procfs.ResidentKB}
}

// getrusage(2)
func (c call) getrusage() outcome {
	c.t.Polled()
	switch c.Int(0) {
	case unix.RUSAGE_SELF:
		return answer(c, c.Addr(1), usage(c.t.Process.CPU.Now()))
	case unix.RUSAGE_THREAD:
		return answer(c, c.Addr(1), usage(c.t.CPU.Now()))
	case unix.RUSAGE_CHILDREN:
		return answer(c, c.Addr(1), usage(processOf(c.t.Process).childCPU))
	}
	return invalid
}

// times(2)
func (c call) times() outcome {
	c.t.Polled()
	if !storeOptional(c, c.Addr(0), unix.Tms{Utime: ticks(c.t.Process.CPU.Now()), Cutime: ticks(processOf(c.t.Process).childCPU)}) {
		return fault
	}
	return sched.Return(ticks(c.clock.Monotonic.Now()))
}
