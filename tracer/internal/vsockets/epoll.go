package vsockets

import (
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
)

// An EpollSet is the part of a guest's epoll set that Linux knows nothing of. As
// in Linux, it queues the members that may be ready, and asks them when it is read.
type EpollSet struct {
	file    *files.File
	members int
	release func() // of file, which must stay known to us while it has members
	ready   []*registration
	// linuxFirst alternates, so that a small array starves neither part.
	linuxFirst bool

	// If the set is itself polled, an eventfd in Linux's part is readable while ours is. Else standIn is -1.
	standIn int
	raised  bool
}

// A registration is a virtual socket in a set, under the number that it had then.
type registration struct {
	set    *EpollSet
	socket *Socket
	fd     int
	event  unix.EpollEvent
	// wanted is the events that count, which are none after a one-shot has fired.
	wanted int16
	queued bool
}

func (r *registration) notice(events int16) {
	if events&r.wanted == 0 {
		return
	}
	if !r.queued {
		r.queued, r.set.ready = true, append(r.set.ready, r)
	}
	r.set.signal(true)
	r.set.file.Notify(unix.POLLIN)
}

func (set *EpollSet) signal(raised bool) {
	if set.standIn < 0 || raised == set.raised {
		return
	}
	if set.raised = raised; raised {
		_, _ = unix.Write(set.standIn, []byte{1, 0, 0, 0, 0, 0, 0, 0})
	} else {
		_, _ = unix.Read(set.standIn, make([]byte, 8))
	}
}

// An Epoll is what is kept for each of a guest's epoll sets. The zero value has had no virtual socket in it.
type Epoll struct {
	set    *EpollSet
	nested bool // it has been polled, or put in another
}

// Set returns nil unless it has had a virtual socket in it.
func (e *Epoll) Set() *EpollSet { return e.set }

// Control is epoll_ctl(2) on the set in file, for a socket that the guest knows as fd.
func (t *Table) Control(file *files.File, e *Epoll, operation, fd int, socket *Socket, event unix.EpollEvent) unix.Errno {
	var r *registration
	if i := slices.IndexFunc(socket.registrations, func(r *registration) bool { return r.set == e.set && r.fd == fd }); i >= 0 {
		r = socket.registrations[i]
	}
	switch {
	case operation < unix.EPOLL_CTL_ADD || operation > unix.EPOLL_CTL_MOD:
		return unix.EINVAL
	case operation != unix.EPOLL_CTL_DEL && event.Events&unix.EPOLLEXCLUSIVE != 0 && (operation == unix.EPOLL_CTL_MOD || event.Events&unix.EPOLLONESHOT != 0):
		return unix.EINVAL
	case operation == unix.EPOLL_CTL_ADD && r != nil:
		return unix.EEXIST
	case operation == unix.EPOLL_CTL_ADD:
		r = &registration{set: t.join(file, e), socket: socket, fd: fd}
		socket.registrations = append(socket.registrations, r)
	case r == nil:
		return unix.ENOENT
	case operation == unix.EPOLL_CTL_DEL:
		r.remove()
		return 0
	case r.event.Events&unix.EPOLLEXCLUSIVE != 0:
		return unix.EINVAL
	}
	r.event, r.wanted = event, int16(event.Events)|unix.POLLERR|unix.POLLHUP
	r.notice(socket.Events())
	return 0
}

// join counts a new member of an epoll set.
func (t *Table) join(file *files.File, e *Epoll) *EpollSet {
	if e.set == nil {
		e.set = &EpollSet{file: file, standIn: -1}
		file.Released = func() { t.dropStandIn(e.set) }
	}
	e.set.members++
	if e.set.members == 1 {
		e.set.release = file.Hold()
	}
	if e.nested {
		t.Nest(e)
	}
	return e.set
}

func (r *registration) remove() {
	is := func(other *registration) bool { return other == r }
	r.socket.registrations = slices.DeleteFunc(r.socket.registrations, is)
	if r.queued {
		r.set.ready = slices.DeleteFunc(r.set.ready, is)
	}
	r.set.members--
	if r.set.members == 0 {
		r.set.release()
	}
}

// Nest says that an epoll set is polled, or is a member of another.
func (t *Table) Nest(e *Epoll) {
	e.nested = true
	if e.set == nil || e.set.standIn >= 0 {
		return
	}
	standIn, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	sched.NeedRoom(standIn, err)
	if err == nil {
		err = unix.EpollCtl(e.set.file.FD, unix.EPOLL_CTL_ADD, standIn, &unix.EpollEvent{Events: unix.EPOLLIN})
	}
	if err != nil {
		sched.Abandon("watch a guest's epoll set: %w", err)
	}
	e.set.standIn, t.nested = standIn, append(t.nested, e.set)
}

func (t *Table) dropStandIn(set *EpollSet) {
	if set.standIn >= 0 {
		unix.Close(set.standIn)
		t.nested = slices.DeleteFunc(t.nested, func(other *EpollSet) bool { return other == set })
	}
}

// RefreshStandIns brings up to date the eventfds that poll ready in place of virtual sockets.
func (t *Table) RefreshStandIns() {
	for _, set := range t.nested {
		set.ready = slices.DeleteFunc(set.ready, func(r *registration) bool {
			r.queued = r.socket.Events()&r.wanted != 0
			return !r.queued
		})
		set.signal(len(set.ready) > 0)
	}
}

// Take is epoll_wait(2) with no timeout, over both parts of the set.
func (set *EpollSet) Take(most int) []unix.EpollEvent {
	parts := [...]func(int) []unix.EpollEvent{set.ours, set.linuxs}
	set.linuxFirst = !set.linuxFirst
	if set.linuxFirst {
		slices.Reverse(parts[:])
	}
	events := parts[0](most)
	if len(events) < most {
		events = append(events, parts[1](most-len(events))...)
	}
	return events
}

func (set *EpollSet) ours(most int) (events []unix.EpollEvent) {
	for left := len(set.ready); left > 0 && len(events) < most; left-- {
		r := set.ready[0]
		set.ready, r.queued = set.ready[1:], false
		event := r.event
		if event.Events = uint32(uint16(r.socket.Events() & r.wanted)); event.Events == 0 {
			continue
		}
		if events = append(events, event); r.event.Events&unix.EPOLLONESHOT != 0 {
			r.wanted = 0
		} else if r.event.Events&unix.EPOLLET == 0 {
			set.ready, r.queued = append(set.ready, r), true
		}
	}
	return events
}

// linuxs lowers the stand-in meanwhile, so that it does not show.
func (set *EpollSet) linuxs(most int) []unix.EpollEvent {
	const atOnce = 64
	set.signal(false)
	defer func() { set.signal(len(set.ready) > 0) }()
	return readyNow(set.file.FD, min(most, atOnce))
}
