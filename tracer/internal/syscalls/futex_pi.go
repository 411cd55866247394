package syscalls

import (
	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/tracer/internal/futex"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// Priority-inheriting futexes hold their owner's id. There are no priorities
// here, so they are locks that pass to their waiters in order. No guest runs
// while we change a word, so no atomic operation is needed.

// futexTrylock takes the lock if it can; if not, it marks it as contended.
// waiting is the caller's place in the queue, if it has one.
func (c call) futexTrylock(key futex.Key, waiting *sleeper) (o outcome, decided bool) {
	value, ok := load[uint32](c, c.Addr(0))
	if !ok {
		return fault, true
	}
	owner := int(value & futexOwner)
	holder := c.thread(owner)
	switch {
	case owner == c.t.OwnID():
		return sched.Fail(unix.EDEADLK), true
	case owner != 0 && holder != nil && holder.Alive():
		if !tracee.Store(c.t.TID, c.Addr(0), value|futexWaiters) {
			return fault, true
		}
		return sched.Fail(unix.EAGAIN), false
	case owner != 0 && waiting == nil:
		return sched.Fail(unix.ESRCH), true
	case owner != 0:
		value |= futexOwnerDied
	}
	value = value&futexOwnerDied | uint32(c.t.OwnID())
	if len(c.futexes.queues.Of(key)) > 0 {
		value |= futexWaiters
	}
	return answer(c, c.Addr(0), value), true
}

func (c call) futexLock(key futex.Key, line *clock.Timeline) outcome {
	deadline, errno := c.futexDeadline(line)
	if errno != 0 {
		return sched.Fail(errno)
	}
	if o, decided := c.futexTrylock(key, nil); decided {
		return o
	}
	s := &sleeper{Waiter: futex.Waiter{Key: key, Bits: futex.AnyBits, Owner: uint32(c.t.OwnID())}, t: c.t, word: c.Addr(0)}
	w := c.enqueue(s, true, deadline)
	w.Interrupted = failing(tracee.RestartAlways)
	w.Retry = func() outcome {
		if s.woken {
			return succeed
		}
		if o, decided := c.futexTrylock(key, s); decided {
			return o
		}
		return sched.Block(w)
	}
	return sched.Block(w)
}

func (c call) futexUnlock(key futex.Key) outcome {
	value, ok := load[uint32](c, c.Addr(0))
	if !ok {
		return fault
	}
	if int(value&futexOwner) != c.t.OwnID() {
		return sched.Fail(unix.EPERM)
	}
	value = 0
	if queue := c.futexes.queues.Of(key); len(queue) > 0 {
		value = queue[0].Owner | futexWaiters
		c.futexes.queues.Wake(key, 1, futex.AnyBits)
	}
	return answer(c, c.Addr(0), value)
}
