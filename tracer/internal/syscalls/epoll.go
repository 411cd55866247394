package syscalls

import (
	"math"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
)

// The guest's epoll sets are Linux's own, but for their virtual sockets. We only remember the members that
// matter to a wait on one: those that lead outside, and other sets.
type member interest

// epoll_ctl(2)
func (c call) epollCtl() outcome {
	set, operation, f := c.file(c.Int(0)), c.Int(1), c.file(c.Int(2))
	if set == nil || f == nil || set.Kind != files.Epoll || !f.Open() {
		return sched.Continue
	}
	if s := detailsOf(f).socket; s != nil {
		return c.controlVirtual(set, s)
	} else if f.Kind == files.Epoll {
		c.vsockets.Nest(&detailsOf(f).epoll)
	}
	d := detailsOf(set)
	special := f.Kind == files.Epoll || f.Kind == files.Signals || c.sourceOf(f, unix.POLLIN) != sched.Inside
	if detailsOf(f).plainMember = !special; !special {
		c.redescribe(c.Int(2))
		return sched.Continue
	}
	event, ok := load[unix.EpollEvent](c, c.Addr(3))
	if !ok && operation != unix.EPOLL_CTL_DEL {
		return fault
	}
	if f.Kind == files.Signals {
		event.Events &^= unix.EPOLLOUT | unix.EPOLLWRNORM
		return sched.Fail(errnoOf(unix.EpollCtl(set.FD, operation, f.Probe, &event)))
	}
	result := c.t.Attempt()
	if result == 0 {
		d.members = slices.DeleteFunc(d.members, func(m member) bool { return m.fd == c.Int(2) || !m.file.Open() })
		if operation != unix.EPOLL_CTL_DEL {
			d.members = append(d.members, member{c.Int(2), f, int16(event.Events)})
			if event.Events&unix.EPOLLIN != 0 {
				c.takeInput(f)
			}
		}
		set.Notify(unix.POLLIN) // so that its waiters think again about what they wait for
	}
	return sched.Return(result)
}

// changeRole is told of a socket that is about to connect, bind or listen, after which it may matter to a wait on an epoll set.
func (c call) changeRole(f *files.File) {
	if d := detailsOf(f); d.plainMember {
		d.plainMember = false
		c.stub.tables.invalidate()
	}
}

func (c call) epollSource(set *files.File) (source sched.Source) {
	for _, m := range detailsOf(set).members {
		if !m.file.Open() {
			continue
		}
		// What has hung up, or is writable already, will bring no further event.
		has := m.file.Poll(m.events&unix.POLLOUT | unix.POLLRDHUP)
		if has&(unix.POLLHUP|unix.POLLRDHUP) == 0 {
			source = max(source, c.sourceOf(m.file, m.events&^has))
		}
	}
	return source
}

// epoll_wait(2), epoll_pwait(2) and epoll_pwait2(2)
func (c call) epollWait() outcome {
	const eventSize = 12
	set, most := c.file(c.Int(0)), c.Int(2)
	if set == nil || set.Kind != files.Epoll || most <= 0 || most > math.MaxInt32/eventSize {
		return sched.Continue
	}
	w := sched.Wait{Deadline: c.milliseconds(c.Int(3)), Timeout: sched.Always(succeed), Interrupted: failing(unix.EINTR)}
	var errno unix.Errno
	if c.Nr == unix.SYS_EPOLL_PWAIT2 {
		w.Deadline, errno = c.deadline(c.Addr(3), nil)
	}
	if c.Nr != unix.SYS_EPOLL_WAIT && errno == 0 {
		w.Mask, errno = c.sigset(c.Addr(4), c.Args[5])
	}
	if errno != 0 {
		return sched.Fail(errno)
	}
	w.Retry = func() outcome {
		c.refreshStandIns()
		c.files.FlushTerminals()
		virtual := detailsOf(set).epoll.Set()
		if virtual != nil {
			if count := c.deliverEvents(virtual, c.Addr(1), most); count != 0 {
				c.foundReady()
				return sched.Return(count)
			}
		}
		switch {
		case virtual == nil && set.Poll(unix.POLLIN) != 0:
			c.foundReady()
			return sched.Continue
		case w.Deadline.Passed():
			c.t.Polled()
			return succeed
		}
		next := w
		return c.awaitFiles(&next, interest{c.Int(0), set, unix.POLLIN})
	}
	return w.Retry()
}
