package syscalls

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// An interval is the schedule of an itimer, a POSIX timer or a timerfd. As in
// Linux, once it has fired it rests until the guest has taken notice, and then
// counts what it missed. So a fast timer that nobody listens to costs nothing.
type interval struct {
	next   sched.Deadline // the first expiry that has not been taken
	period time.Duration
	timer  clock.Timer
}

// set starts the interval, or stops it if first is no deadline.
func (i *interval) set(first sched.Deadline, period time.Duration) {
	i.next, i.period = first, period
	if i.timer.Stop(); first.Line == nil || i.timer.Fire == nil {
		return
	}
	if first.Passed() {
		i.timer.Fire()
	} else {
		first.Line.Schedule(&i.timer, first.At)
	}
}

// take returns the number of expiries since it was last called, and schedules the next.
func (i *interval) take() int64 {
	if !i.next.Passed() {
		i.set(i.next, i.period) // the wall clock may have been set back
		return 0
	}
	if i.period == 0 {
		i.set(sched.Deadline{}, 0)
		return 1
	}
	count := 1 + int64(i.next.Line.Now().Sub(i.next.At)/i.period)
	i.set(sched.Deadline{Line: i.next.Line, At: i.next.Line.Now().Add(i.left())}, i.period)
	return count
}

// left returns the time until the next expiry, or 0 if there is none.
func (i *interval) left() time.Duration {
	switch {
	case i.next.Line == nil:
		return 0
	case i.next.Passed() && i.period > 0:
		return i.period - i.next.Line.Now().Sub(i.next.At)%i.period
	}
	return i.next.Left()
}

func (i *interval) spec() unix.ItimerSpec {
	return unix.ItimerSpec{Interval: timespec(i.period), Value: timespec(i.left())}
}

// relative returns the deadline that lies d ahead. On the wall clock, such a
// deadline is not moved by setting the time.
func (c call) relative(line *clock.Timeline, d time.Duration) sched.Deadline {
	if line == &c.clock.Wall {
		line = &c.clock.Monotonic
	}
	return sched.Deadline{Line: line, At: line.Now().Add(d)}
}

// schedule reads a struct itimerspec for a timer on line, which is the clock with the given id.
func (c call) schedule(at tracee.Addr, line *clock.Timeline, id int, absolute bool) (first sched.Deadline, period time.Duration, errno unix.Errno) {
	spec, ok := load[unix.ItimerSpec](c, at)
	if !ok {
		return first, 0, unix.EFAULT
	}
	value, validValue := duration(spec.Value)
	period, validPeriod := duration(spec.Interval)
	switch {
	case !validValue || !validPeriod:
		return first, 0, unix.EINVAL
	case value == 0:
		return first, period, 0
	case absolute:
		return c.withoutOffset(sched.Deadline{Line: line, At: clock.Time(value)}, id), period, 0
	}
	return c.relative(line, value), period, 0
}
