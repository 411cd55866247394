package syscalls

import (
	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
	"github.com/vtsandbox/vtsandbox/tracer/internal/vsockets"
)

// attachVirtual is called for each file that is new to us.
func (s *State) attachVirtual(f *files.File) {
	if s.config.Stack == nil || !isIP(f) {
		return
	}
	d := detailsOf(f)
	if d.socket = s.vsockets.Attach(f); d.socket == nil {
		s.node.WarnOnce("a program uses a kind of IP socket that the emulated network does not have; it can reach only its own node")
	}
}

// Flush implements [sched.Calls], so that a connection is closed at the time of the call that closed it.
func (s *State) Flush() { s.vsockets.Flush() }

// controlVirtual is epoll_ctl(2) for a virtual socket.
func (c call) controlVirtual(set *files.File, socket *vsockets.Socket) outcome {
	event, ok := load[unix.EpollEvent](c, c.Addr(3))
	if !ok && c.Int(1) != unix.EPOLL_CTL_DEL {
		return fault
	}
	return sched.Fail(c.vsockets.Control(set, &detailsOf(set).epoll, c.Int(1), c.Int(2), socket, event))
}

// deliverEvents is epoll_wait(2) with no timeout, on a set that has had virtual sockets.
func (c call) deliverEvents(set *vsockets.EpollSet, at tracee.Addr, most int) int64 {
	events := set.Take(most)
	if len(events) > 0 && !tracee.StoreAll(c.t.TID, at, events) {
		return -int64(unix.EFAULT)
	}
	return int64(len(events))
}

// refreshStandIns brings up to date the descriptors that poll ready in place of something else.
func (c call) refreshStandIns() {
	c.refreshSignalfds()
	c.vsockets.RefreshStandIns()
}

// virtualTransfer returns the call as a transfer of no data, or nil if its first argument is no virtual socket.
func (c call) virtualTransfer() *transfer {
	if f := c.file(c.Int(0)); f != nil && detailsOf(f).socket != nil {
		return &transfer{call: c, fd: c.Int(0), file: f}
	}
	return nil
}

func (x *transfer) virtualSocket() *vsockets.Socket { return detailsOf(x.file).socket }

// persist repeats a step while it fails with EAGAIN and the call may wait. The result is x.done.
func (x *transfer) persist(step func() unix.Errno) outcome {
	switch errno := step(); {
	case errno == 0:
		return sched.Return(int64(x.done))
	case errno == unix.EPIPE && x.file.Type == unix.SOCK_STREAM:
		return x.brokenPipe() // the placeholder is not connected either
	case errno != unix.EAGAIN:
		return x.partial(errno)
	case x.blocking():
		return x.wait(func() outcome { return x.persist(step) })
	case x.done == 0:
		x.t.Polled()
	}
	return x.partial(unix.EAGAIN)
}
