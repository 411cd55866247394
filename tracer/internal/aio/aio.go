// Package aio completes the Linux AIO requests of a node that has a disk, at their virtual times.
//
// Linux makes a context, whose id is the address of a ring of events that programs may read for themselves.
// Each request is made as a plain call when it is submitted, and its event is put in the ring when its time has come.
package aio

import (
	"cmp"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// A Request is struct iocb.
type Request struct {
	Data            uint64
	_, RWFlags      uint32
	Opcode, _       uint16
	FD              int32
	Buffer          tracee.Addr
	Count           uint64
	Offset          int64
	_               uint64
	Flags, ResultFD uint32
}

// An Event is struct io_event.
type Event struct {
	Data    uint64
	Request tracee.Addr
	Result  int64
	_       int64
}

// ring is the head of the ring of events.
type ring struct {
	_, size, head, tail uint32
	magic               uint32
	_                   [3]uint32
}

const magic = 0xa10a10a1

func (r ring) queued() int { return int((r.tail + r.size - r.head) % r.size) }

// A Key names a context: by its address space, and its ring's address in that.
type Key struct {
	Space uint64
	Ring  tracee.Addr
}

// A Context is what io_setup(2) has made.
type Context struct {
	process *sched.Process
	ring    tracee.Addr
	pending map[*clock.Timer]int // the eventfd of ours to signal for each, or -1
	waiters []*sched.Thread
}

// Contexts is those of one node.
type Contexts map[Key]*Context

// Find returns the one that t names, or nil if there is none.
func (all Contexts) Find(t *sched.Thread, key Key) *Context {
	c := cmp.Or(all[key], &Context{process: t.Process, ring: key.Ring, pending: map[*clock.Timer]int{}})
	if _, ok := c.head(t.TID); !ok {
		return nil
	}
	all[key] = c
	return c
}

// Destroy forgets a context and its requests, if there is one.
func (all Contexts) Destroy(key Key) {
	c := all[key]
	if c == nil {
		return
	}
	for timer, eventFD := range c.pending {
		timer.Stop()
		unix.Close(eventFD)
	}
	c.wake()
	delete(all, key)
}

// DestroyAll destroys those of a process, or with nil, of all.
func (all Contexts) DestroyAll(p *sched.Process) {
	for key, c := range all {
		if p == nil || c.process == p {
			all.Destroy(key)
		}
	}
}

func (c *Context) slot(i uint32) tracee.Addr {
	return c.ring + tracee.Addr(unsafe.Sizeof(ring{})) + tracee.Addr(i)*tracee.Addr(unsafe.Sizeof(Event{}))
}

func (c *Context) head(memory tracee.TID) (r ring, ok bool) {
	r, ok = tracee.Load[ring](memory, c.ring)
	return r, ok && r.magic == magic && r.head < r.size && r.tail < r.size
}

func (c *Context) wake() {
	for _, t := range c.waiters {
		t.Wake()
	}
}

// Full reports whether the ring has no room for the event of another request.
func (c *Context) Full(memory tracee.TID) bool {
	r, _ := c.head(memory)
	return r.size == 0 || r.queued()+len(c.pending) >= int(r.size)-1
}

// CompleteAt puts an event in the ring at the deadline, and signals the eventfd, which it then closes, unless that is -1.
func (c *Context) CompleteAt(deadline sched.Deadline, event Event, eventFD int) {
	timer := &clock.Timer{}
	c.pending[timer] = eventFD
	timer.Fire = func() {
		memory := c.process.Threads[0].TID
		if r, ok := c.head(memory); ok {
			tracee.Store(memory, c.slot(r.tail), event)
			tracee.Store(memory, c.ring+tracee.Addr(unsafe.Offsetof(r.tail)), (r.tail+1)%r.size)
		}
		if eventFD >= 0 {
			_, _ = unix.Write(eventFD, []byte{1, 0, 0, 0, 0, 0, 0, 0})
			unix.Close(eventFD)
		}
		delete(c.pending, timer)
		c.wake()
	}
	deadline.Line.Schedule(timer, deadline.At)
}

// Take moves up to most events from the ring to the guest's array, and returns how many.
func (c *Context) Take(memory tracee.TID, array tracee.Addr, most int64) (int, unix.Errno) {
	r, ok := c.head(memory)
	if !ok {
		return 0, unix.EINVAL
	}
	events := make([]Event, min(int64(r.queued()), most))
	for i := range events {
		events[i], _ = tracee.Load[Event](memory, c.slot((r.head+uint32(i))%r.size))
	}
	if len(events) > 0 && !tracee.StoreAll(memory, array, events) {
		return 0, unix.EFAULT
	}
	tracee.Store(memory, c.ring+tracee.Addr(unsafe.Offsetof(r.head)), (r.head+uint32(len(events)))%r.size)
	return len(events), 0
}

// Awaits reports whether t must wait for the ring to hold so many events. If so, it is woken at each until it calls Leave.
func (c *Context) Awaits(t *sched.Thread, least int64) bool {
	if r, ok := c.head(t.TID); !ok || int64(r.queued()) >= least {
		return false
	}
	if !slices.Contains(c.waiters, t) {
		c.waiters = append(c.waiters, t)
	}
	return true
}

// Leave ends t's waiting.
func (c *Context) Leave(t *sched.Thread) {
	c.waiters = slices.DeleteFunc(c.waiters, func(other *sched.Thread) bool { return other == t })
}
