package syscalls

import (
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/tracer/internal/futex"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// From linux/futex.h.
const (
	futexWait       = 0
	futexWake       = 1
	futexRequeue    = 3
	futexCmpRequeue = 4
	futexWakeOp     = 5
	futexLockPI     = 6
	futexUnlockPI   = 7
	futexTrylockPI  = 8
	futexWaitBitset = 9
	futexWakeBitset = 10
	futexLockPI2    = 13

	futexPrivate  = 128
	futexRealtime = 256

	futexWaiters   = 1 << 31
	futexOwnerDied = 1 << 30
	futexOwner     = futexOwnerDied - 1
)

type futexes struct {
	queues futex.Queues
	// exposed lists the waiters that Linux would wake by itself when a thread
	// exits, through its clear_child_tid word or its robust list.
	exposed []*sleeper
}

// A sleeper is a thread in a futex queue.
type sleeper struct {
	futex.Waiter
	t        *sched.Thread
	word     tracee.Addr
	expected uint32
	woken    bool
}

// recheck stands in for Linux's wake-ups at the exit or exec of t, which never
// reach our queues. Linux has changed the words, so we look at those.
func (f *futexes) recheck(t *sched.Thread) {
	for _, s := range slices.Clone(f.exposed) {
		if s.Owner != 0 {
			s.t.Wake()
		} else if value, ok := tracee.Load[uint32](s.t.TID, s.word); ok && value != s.expected && s.t != t {
			f.queues.Remove(&s.Waiter)
			s.Wake()
		}
	}
}

// futex(2)
func (c call) futex() outcome {
	operation := c.Int(1) &^ (futexPrivate | futexRealtime)
	line := &c.clock.Monotonic
	if c.Int(1)&futexRealtime != 0 {
		if line = &c.clock.Wall; operation != futexWaitBitset && operation != futexLockPI2 {
			return sched.Fail(unix.ENOSYS)
		}
	}
	key, errno := c.futexKey(c.Addr(0))
	if errno != 0 {
		return sched.Fail(errno)
	}
	switch operation {
	case futexWait:
		return c.futexWait(key, nil, futex.AnyBits)
	case futexWaitBitset:
		return c.futexWait(key, line, uint32(c.Args[5]))
	case futexWake:
		return c.futexWake(key, futex.AnyBits)
	case futexWakeBitset:
		return c.futexWake(key, uint32(c.Args[5]))
	case futexRequeue, futexCmpRequeue:
		return c.futexRequeue(key, operation == futexCmpRequeue)
	case futexWakeOp:
		return c.futexWakeOp(key)
	case futexLockPI:
		return c.futexLock(key, &c.clock.Wall)
	case futexLockPI2:
		return c.futexLock(key, line)
	case futexTrylockPI:
		o, _ := c.futexTrylock(key, nil)
		return o
	case futexUnlockPI:
		return c.futexUnlock(key)
	}
	return sched.Fail(unix.ENOSYS)
}

func (c call) futexKey(word tracee.Addr) (futex.Key, unix.Errno) {
	key := futex.Key{Space: processOf(c.t.Process).space, Offset: uint64(word)}
	if word%4 != 0 {
		return key, unix.EINVAL
	}
	if c.Int(1)&futexPrivate != 0 {
		return key, 0
	}
	m, mapped := c.t.TID.MappingAt(word)
	if !mapped {
		return key, unix.EFAULT
	}
	if m.Shared {
		key = futex.Key{Device: m.Device, Inode: m.Inode, Offset: m.Offset + uint64(word-m.Start)}
	}
	return key, 0
}

// enqueue puts the thread in a queue, and returns the wait that goes with that.
func (c call) enqueue(s *sleeper, exposed bool, deadline sched.Deadline) *sched.Wait {
	f := &c.futexes
	s.Wake = func() {
		s.woken = true
		s.t.Wake()
	}
	if f.queues.Add(&s.Waiter); exposed {
		f.exposed = append(f.exposed, s)
	}
	return &sched.Wait{
		What:     func() string { return fmt.Sprintf("a lock or condition (the futex at %#x)", s.word) },
		Deadline: deadline,
		Timeout:  failing(unix.ETIMEDOUT),
		Done: func() {
			if f.queues.Remove(&s.Waiter); exposed {
				f.exposed = slices.DeleteFunc(f.exposed, func(other *sleeper) bool { return other == s })
			}
		},
	}
}

// futexDeadline reads a deadline on line, or a relative one if that is nil.
func (c call) futexDeadline(line *clock.Timeline) (sched.Deadline, unix.Errno) {
	deadline, errno := c.deadline(c.Addr(3), line)
	if errno == 0 && line == &c.clock.Monotonic {
		deadline = c.withoutOffset(deadline, unix.CLOCK_MONOTONIC)
	}
	return deadline, errno
}

func (c call) futexWait(key futex.Key, line *clock.Timeline, bits uint32) outcome {
	deadline, errno := c.futexDeadline(line)
	if errno != 0 {
		return sched.Fail(errno)
	}
	if bits == 0 {
		return invalid
	}
	word, expected, exposed := c.Addr(0), uint32(c.Args[2]), c.Int(1)&futexPrivate == 0
	var begin func() outcome
	begin = func() outcome {
		if value, ok := load[uint32](c, word); !ok {
			return fault
		} else if value != expected {
			return sched.Fail(unix.EAGAIN)
		}
		if deadline.Passed() {
			c.t.Polled()
		}
		s := &sleeper{Waiter: futex.Waiter{Key: key, Bits: bits}, t: c.t, word: word, expected: expected}
		w := c.enqueue(s, exposed, deadline)
		w.Retry = func() outcome {
			if s.woken {
				return succeed
			}
			return sched.Block(w)
		}
		w.Interrupted = func() outcome {
			if deadline.Line == nil {
				return sched.Fail(tracee.RestartSys)
			}
			return c.resumable(begin)
		}
		return sched.Block(w)
	}
	return begin()
}

// futexWake wakes one waiter even if asked for none, as Linux does.
func (c call) futexWake(key futex.Key, bits uint32) outcome {
	if bits == 0 {
		return invalid
	}
	return c.t.Woke(c.futexes.queues.Wake(key, max(c.Int(2), 1), bits))
}

func (c call) futexRequeue(key futex.Key, compare bool) outcome {
	target, errno := c.futexKey(c.Addr(4))
	if errno != 0 {
		return sched.Fail(errno)
	}
	if c.Int(2) < 0 || c.Int(3) < 0 {
		return invalid
	}
	if compare {
		if value, ok := load[uint32](c, c.Addr(0)); !ok {
			return fault
		} else if value != uint32(c.Args[5]) {
			return sched.Fail(unix.EAGAIN)
		}
	}
	queues := &c.futexes.queues
	return sched.Return(int64(queues.Wake(key, c.Int(2), futex.AnyBits) + queues.Move(key, target, c.Int(3))))
}

func (c call) futexWakeOp(key futex.Key) outcome {
	second, errno := c.futexKey(c.Addr(4))
	if errno != 0 {
		return sched.Fail(errno)
	}
	old, ok := load[uint32](c, c.Addr(4))
	value, holds, valid := futex.Operate(uint32(c.Args[5]), old)
	if !valid {
		return sched.Fail(unix.ENOSYS)
	}
	if !ok || !tracee.Store(c.t.TID, c.Addr(4), value) {
		return fault
	}
	woken := c.futexes.queues.Wake(key, max(c.Int(2), 1), futex.AnyBits)
	if holds {
		woken += c.futexes.queues.Wake(second, max(c.Int(3), 1), futex.AnyBits)
	}
	return sched.Return(int64(woken))
}
