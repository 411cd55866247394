package syscalls

import (
	"math"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// A signalTimer is an interval that sends a signal.
type signalTimer struct {
	interval
	line    *clock.Timeline
	clockID int           // of a POSIX timer
	target  *sched.Thread // nil for the whole process
	info    tracee.Siginfo

	sent    bool // its signal is pending
	overrun int32
}

// processTimers is a process's itimers, by ITIMER number, and its POSIX timers.
type processTimers struct {
	itimers [3]*signalTimer
	posix   []*signalTimer
	nextID  int32
	sent    []*signalTimer
}

const (
	// kernelMark, in si_errno, marks a signal that is to arrive as the kernel's own, which we may not send.
	kernelMark = 0x7674
	// maxTimers stands in for RLIMIT_SIGPENDING, which bounds POSIX timers on Linux.
	maxTimers      = 1 << 16
	firstQueuedSig = 32
)

func kernelSignal(sig unix.Signal) tracee.Siginfo {
	return tracee.Siginfo{Signo: int32(sig), Code: tracee.FromQueue, Errno: kernelMark}
}

func (c call) newSignalTimer(line *clock.Timeline, target *sched.Thread, info tracee.Siginfo) *signalTimer {
	st := &signalTimer{line: line, target: target, info: info}
	if info.Signo == 0 {
		return st
	}
	node, p := c.node, c.t.Process
	st.timer.Fire = func() {
		if st.sent {
			return
		}
		timers := &processOf(p).timers
		st.sent, timers.sent = true, append(timers.sent, st)
		if target == nil {
			_ = p.PID.Queue(0, &st.info)
			node.CheckSignals(p)
		} else {
			_ = p.PID.Queue(target.TID, &st.info)
			target.CheckSignals()
		}
	}
	return st
}

// noticed rearms the timers for which gone says that their signal is no longer pending.
func (timers *processTimers) noticed(gone func(*signalTimer) bool) {
	for _, st := range slices.Clone(timers.sent) {
		if gone(st) {
			timers.sent = slices.DeleteFunc(timers.sent, func(other *signalTimer) bool { return other == st })
			st.sent = false
			st.overrun = int32(min(max(st.take()-1, 0), math.MaxInt32))
		}
	}
}

// taken is told of each signal that the process receives, and reports whether it corrected its description.
func (timers *processTimers) taken(info *tracee.Siginfo) bool {
	own := func(st *signalTimer) bool { return info.Code == tracee.FromTimer && info.Sender == st.info.Sender }
	timers.noticed(func(st *signalTimer) bool {
		return st.info.Signo == info.Signo && (info.Signo < firstQueuedSig || own(st))
	})
	if i := slices.IndexFunc(timers.posix, own); i >= 0 {
		info.Overrun = timers.posix[i].overrun
		return true
	}
	if info.Code == tracee.FromQueue && info.Errno == kernelMark {
		*info = tracee.Siginfo{Signo: info.Signo, Code: tracee.FromKernel}
		return true
	}
	return false
}

// discarded rearms the timers whose signals went without our seeing it, as by SIG_IGN.
func (timers *processTimers) discarded(p *sched.Process) {
	timers.noticed(func(st *signalTimer) bool {
		t := st.target
		if t == nil {
			t = p.Threads[0]
		}
		signals := t.TID.Signals()
		return !signals.Dying && !signals.Pending().Has(unix.Signal(st.info.Signo))
	})
}

func (timers *processTimers) deletePOSIX() {
	for _, st := range timers.posix {
		st.set(sched.Deadline{}, 0)
	}
	timers.posix = nil
}

func (timers *processTimers) stop() {
	timers.deletePOSIX()
	for _, st := range timers.itimers {
		if st != nil {
			st.set(sched.Deadline{}, 0)
		}
	}
}

func (c call) itimer(which int) *signalTimer {
	timers := &processOf(c.t.Process).timers
	if which < 0 || which >= len(timers.itimers) {
		return nil
	}
	if timers.itimers[which] == nil {
		line := &c.t.Process.CPU
		if which == unix.ITIMER_REAL {
			line = &c.clock.Monotonic
		}
		sig := [...]unix.Signal{unix.SIGALRM, unix.SIGVTALRM, unix.SIGPROF}[which]
		timers.itimers[which] = c.newSignalTimer(line, nil, kernelSignal(sig))
	}
	return timers.itimers[which]
}

func (c call) setItimer(st *signalTimer, value, period time.Duration) {
	if value == 0 {
		st.set(sched.Deadline{}, 0)
	} else {
		st.set(c.relative(st.line, value), period)
	}
}

// itimerval never shows an armed timer as zero.
func (st *signalTimer) itimerval() unix.Itimerval {
	left := st.left()
	if left > 0 {
		left = max(left, time.Microsecond)
	}
	return unix.Itimerval{Interval: timeval(st.period), Value: timeval(left)}
}

// alarm(2)
func (c call) alarm() outcome {
	st := c.itimer(unix.ITIMER_REAL)
	left := st.left()
	c.setItimer(st, time.Duration(uint32(c.Args[0]))*time.Second, 0)
	if left == 0 {
		return succeed
	}
	return sched.Return(max(int64(left.Round(time.Second)/time.Second), 1))
}

// getitimer(2)
func (c call) getitimer() outcome {
	st := c.itimer(c.Int(0))
	if st == nil {
		return invalid
	}
	c.t.Polled()
	return answer(c, c.Addr(1), st.itimerval())
}

// setitimer(2)
func (c call) setitimer() outcome {
	setting, ok := load[unix.Itimerval](c, c.Addr(1))
	if !ok && c.Addr(1) != 0 {
		return fault
	}
	st := c.itimer(c.Int(0))
	value, validValue := timevalDuration(setting.Value)
	period, validPeriod := timevalDuration(setting.Interval)
	if st == nil || !validValue || !validPeriod {
		return invalid
	}
	old := st.itimerval()
	if c.setItimer(st, value, period); !storeOptional(c, c.Addr(2), old) {
		return fault
	}
	return succeed
}

type sigevent struct {
	value                 uint64
	signo, notify, thread int32
	_                     [44]byte
}

// timer_create(2)
func (c call) timerCreate() outcome {
	const bySignal, silently, byThread, toThread = 0, 1, 2, 4
	timers := &processOf(c.t.Process).timers
	event := sigevent{value: uint64(timers.nextID), signo: int32(unix.SIGALRM)}
	if c.Addr(1) != 0 {
		var ok bool
		if event, ok = load[sigevent](c, c.Addr(1)); !ok {
			return fault
		}
	}
	line := c.timeline(c.Int(0))
	var target *sched.Thread
	switch {
	case line == nil:
		return invalid
	case !hasTimers(c.Int(0)):
		return sched.Fail(unix.EOPNOTSUPP)
	case len(timers.posix) >= maxTimers:
		return sched.Fail(unix.EAGAIN)
	case event.notify == silently:
		event.signo = 0
	case event.signo <= 0 || event.signo > tracee.MaxSignal:
		return invalid
	case event.notify == toThread:
		if target = c.thread(int(event.thread)); target == nil || target.Process != c.t.Process {
			return invalid
		}
	case event.notify != bySignal && event.notify != byThread:
		return invalid
	}
	if !tracee.Store(c.t.TID, c.Addr(2), timers.nextID) {
		return fault
	}
	info := tracee.Siginfo{Signo: event.signo, Code: tracee.FromTimer, Sender: timers.nextID, Value: event.value}
	st := c.newSignalTimer(line, target, info)
	st.clockID, timers.posix = c.Int(0), append(timers.posix, st)
	timers.nextID = (timers.nextID + 1) & math.MaxInt32
	return succeed
}

// withTimer passes on the POSIX timer that the first argument names.
func (c call) withTimer(use func(st *signalTimer) outcome) outcome {
	for _, st := range processOf(c.t.Process).timers.posix {
		if int(st.info.Sender) == c.Int(0) {
			return use(st)
		}
	}
	return invalid
}

// timer_settime(2)
func (c call) timerSettime() outcome {
	if c.Addr(2) == 0 {
		return invalid
	}
	return c.withTimer(func(st *signalTimer) outcome {
		first, period, errno := c.schedule(c.Addr(2), st.line, st.clockID, c.Int(1)&unix.TIMER_ABSTIME != 0)
		if errno != 0 {
			return sched.Fail(errno)
		}
		if first.Line == nil {
			period = 0
		}
		old := st.spec()
		st.overrun = 0
		if st.set(first, period); !storeOptional(c, c.Addr(3), old) {
			return fault
		}
		return succeed
	})
}

// timer_gettime(2)
func (c call) timerGettime() outcome {
	c.t.Polled()
	return c.withTimer(func(st *signalTimer) outcome { return answer(c, c.Addr(1), st.spec()) })
}

// timer_getoverrun(2)
func (c call) timerGetoverrun() outcome {
	return c.withTimer(func(st *signalTimer) outcome { return sched.Return(int64(st.overrun)) })
}

// timer_delete(2)
func (c call) timerDelete() outcome {
	return c.withTimer(func(st *signalTimer) outcome {
		timers := &processOf(c.t.Process).timers
		st.set(sched.Deadline{}, 0)
		timers.posix = slices.DeleteFunc(timers.posix, func(other *signalTimer) bool { return other == st })
		return succeed
	})
}
