package syscalls

import (
	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// nanosleep(2)
func (c call) nanosleep() outcome {
	deadline, errno := c.deadline(c.Addr(0), nil)
	if errno != 0 {
		return sched.Fail(errno)
	}
	return c.sleepUntil(deadline, c.Addr(1))
}

// clock_nanosleep(2)
func (c call) clockNanosleep() outcome {
	id, absolute := c.Int(0), c.Int(1)&unix.TIMER_ABSTIME != 0
	line := c.timeline(id)
	switch {
	case line == nil:
		return invalid
	case !hasTimers(id) || id == unix.CLOCK_THREAD_CPUTIME_ID:
		return sched.Fail(unix.EOPNOTSUPP)
	case line == &c.t.CPU:
		return invalid
	}
	deadline, errno := c.deadline(c.Addr(2), line)
	switch {
	case errno != 0:
		return sched.Fail(errno)
	case absolute:
		return c.sleepUntil(c.withoutOffset(deadline, id), 0)
	case deadline.Line != nil:
		deadline = c.relative(line, deadline.At.Sub(0))
	}
	return c.sleepUntil(deadline, c.Addr(3))
}

// sleepUntil sleeps, and if interrupted stores the time that is left at remainder.
func (c call) sleepUntil(deadline sched.Deadline, remainder tracee.Addr) outcome {
	if deadline.Line == nil {
		return fault
	}
	if deadline.Passed() {
		c.t.Polled()
		return sched.Yield
	}
	self := threadOf(c.t)
	if self.sleep == nil {
		self.sleep = newSleep(c)
	}
	self.sleep.Deadline, self.sleep.remainder = deadline, remainder
	return sched.Block(&self.sleep.Wait)
}

// A sleep is the wait for all of one thread's sleeps, which so allocate nothing.
type sleep struct {
	sched.Wait
	remainder tracee.Addr
}

func newSleep(c call) *sleep {
	s := &sleep{Wait: sched.Wait{What: sched.Named("the end of a sleep"), Timeout: sched.Always(succeed)}}
	s.Interrupted = func() outcome {
		deadline, remainder := s.Deadline, s.remainder
		if !storeOptional(c, remainder, timespec(deadline.Left())) {
			return fault
		}
		return c.resumable(func() outcome { return c.sleepUntil(deadline, remainder) })
	}
	return s
}

// sched_yield(2)
func (c call) schedYield() outcome {
	c.t.Polled()
	return sched.Yield
}
