package syscalls

import (
	"encoding/binary"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// A timerFD is, to Linux, the reading end of a pipe that holds one byte while
// the timer has expired. So it polls, is duplicated and is closed without our
// help, and its inode tells us which timer it is.
type timerFD struct {
	interval
	id      inodes.ID
	line    *clock.Timeline
	clockID int
	writer  int

	readable    bool
	cancelOnSet bool
	cancelled   bool
}

type timerFDs struct {
	byID    map[inodes.ID]*timerFD
	all     []*timerFD
	sweepAt int
}

func (tf *timerFD) raise() {
	if !tf.readable {
		tf.readable = true
		_, _ = unix.Write(tf.writer, []byte{0}) // fails only if the guest has closed the timer
	}
}

func (tf *timerFD) lower(f *files.File) {
	if tf.readable && f.Poll(unix.POLLIN)&unix.POLLIN != 0 {
		_, _ = unix.Read(f.FD, []byte{0})
	}
	tf.readable = false
}

// sweep forgets the timers that the guest has closed, each time that their number has doubled.
func (ts *timerFDs) sweep() {
	if len(ts.all) < ts.sweepAt {
		return
	}
	ts.all = slices.DeleteFunc(ts.all, func(tf *timerFD) bool {
		writer := []unix.PollFd{{Fd: int32(tf.writer)}}
		if files.PollNow(writer); writer[0].Revents&unix.POLLERR == 0 {
			return false
		}
		tf.timer.Stop()
		unix.Close(tf.writer)
		delete(ts.byID, tf.id)
		return true
	})
	ts.sweepAt = 2*len(ts.all) + 8
}

func (ts *timerFDs) close() {
	for _, tf := range ts.all {
		unix.Close(tf.writer)
	}
}

func (ts *timerFDs) wallWasSet() {
	for _, tf := range ts.all {
		if tf.cancelOnSet {
			tf.cancelled = true
			tf.raise()
		}
	}
}

// timerfd_create(2)
func (c call) timerfdCreate() outcome {
	id, flags := c.Int(0), c.Int(1)
	line := c.timeline(id)
	if flags&^(unix.TFD_CLOEXEC|unix.TFD_NONBLOCK) != 0 || !hasTimers(id) || id == unix.CLOCK_TAI ||
		line != &c.clock.Wall && line != &c.clock.Monotonic {
		return invalid
	}
	c.timerFDs.sweep()
	var ends [2]int
	err := unix.Pipe2(ends[:], unix.O_CLOEXEC|flags)
	if sched.NeedRoom(ends[1], err); err != nil {
		return sched.Fail(errnoOf(err))
	}
	defer unix.Close(ends[0])
	_, _ = unix.FcntlInt(uintptr(ends[1]), unix.F_SETPIPE_SZ, tracee.PageSize) // pipes count against a per-user limit
	var st unix.Stat_t
	_ = unix.Fstat(ends[1], &st)
	tf := &timerFD{id: inodes.Of(&st), line: line, clockID: id, writer: ends[1]}
	tf.timer.Fire = tf.raise
	c.timerFDs.byID[tf.id], c.timerFDs.all = tf, append(c.timerFDs.all, tf)
	return sched.Return(c.t.Give(ends[0], flags&unix.TFD_CLOEXEC != 0))
}

func (c call) withTimerFD(use func(*files.File, *timerFD) outcome) outcome {
	f := c.file(c.Int(0))
	if f == nil {
		return sched.Fail(unix.EBADF)
	}
	if tf := detailsOf(f).timer; tf != nil {
		return use(f, tf)
	}
	return invalid
}

// timerfd_settime(2)
func (c call) timerfdSettime() outcome {
	const cancellable = unix.TFD_TIMER_ABSTIME | unix.TFD_TIMER_CANCEL_ON_SET
	flags := c.Int(1)
	if flags&^cancellable != 0 {
		return invalid
	}
	return c.withTimerFD(func(f *files.File, tf *timerFD) outcome {
		first, period, errno := c.schedule(c.Addr(2), tf.line, tf.clockID, flags&unix.TFD_TIMER_ABSTIME != 0)
		if errno != 0 {
			return sched.Fail(errno)
		}
		old := tf.spec()
		tf.lower(f)
		tf.cancelOnSet, tf.cancelled = flags == cancellable && tf.line == &c.clock.Wall, false
		if tf.set(first, period); !storeOptional(c, c.Addr(3), old) {
			return fault
		}
		return succeed
	})
}

// timerfd_gettime(2)
func (c call) timerfdGettime() outcome {
	c.t.Polled()
	return c.withTimerFD(func(_ *files.File, tf *timerFD) outcome { return answer(c, c.Addr(1), tf.spec()) })
}

// readTimer reads a timerfd's count of expiries.
func (x *transfer) readTimer(tf *timerFD) outcome {
	if x.size < 8 {
		return invalid
	}
	tf.lower(x.file)
	count := tf.take()
	switch {
	case tf.cancelled:
		tf.cancelled = false
		return sched.Fail(unix.ECANCELED)
	case count == 0 && x.blocking():
		return x.wait(func() outcome { return x.readTimer(tf) })
	case count == 0:
		x.t.Polled()
		return sched.Fail(unix.EAGAIN)
	}
	return x.deliver(binary.NativeEndian.AppendUint64(nil, uint64(count)))
}
