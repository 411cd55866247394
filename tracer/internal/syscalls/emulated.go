package syscalls

import (
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/network/sockets"
	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
)

// An emulatedSocket is an IP socket that the node's own stack serves. To Linux it is a
// socket of the same kind that is never bound or connected. That placeholder is
// duplicated, inherited and passed without our help, and its inode says which socket it is.
type emulatedSocket struct {
	sockets.Socket
	id            inodes.ID
	family, kind  int
	copies        []*files.File // ours, of the placeholder
	registrations []*registration
	// stamping is the option by which it has asked for timestamps, or 0.
	stamping  int
	lastStamp time.Duration
}

// emulatedSockets finds out when the last descriptor for a placeholder has been closed.
// While we hold a copy, it has not. After that the socket is an orphan, and is put in
// an epoll set: it always polls ready there, until Linux frees it and takes it out.
type emulatedSockets struct {
	byID    map[inodes.ID]*emulatedSocket
	orphans []*emulatedSocket
	witness int // that set, or -1
	entries int // at least as many as it has
	unsure  bool
	// nested has the epoll sets that have a stand-in.
	nested []*emulatedSet
}

func (s *emulatedSocket) String() string {
	if peer, errno := s.PeerAddress(); errno == 0 {
		return fmt.Sprintf("socket from %s to %s", s.LocalAddress(), peer)
	}
	return fmt.Sprint("socket at ", s.LocalAddress())
}

// emulate is called for each file that is new to us.
func (s *State) emulate(f *files.File) {
	if s.config.Stack == nil || !isIP(f) {
		return
	}
	e := &s.emulated
	socket := e.byID[f.ID]
	if socket == nil {
		opened := s.config.Stack.Open(f.Family, f.Type, f.Option(unix.SO_PROTOCOL))
		if opened == nil {
			s.node.WarnOnce("a program uses a kind of IP socket that the emulated network does not have; it can reach only its own node")
			return
		}
		socket = s.adopt(opened, f.ID, f.Family, f.Type)
	}
	e.orphans = slices.DeleteFunc(e.orphans, func(orphan *emulatedSocket) bool { return orphan == socket })
	socket.copies, detailsOf(f).socket, f.Events = append(socket.copies, f), socket, socket.Events
	f.Released = func() {
		if socket.copies = slices.DeleteFunc(socket.copies, func(other *files.File) bool { return other == f }); len(socket.copies) == 0 {
			e.orphan(socket, f.FD)
		}
	}
}

func (s *State) adopt(opened sockets.Socket, id inodes.ID, family, kind int) *emulatedSocket {
	socket := &emulatedSocket{Socket: opened, id: id, family: family, kind: kind}
	s.emulated.byID[id] = socket
	socket.Watch(func(events int16) {
		s.node.Stir()
		for _, f := range socket.copies {
			f.Notify(events)
		}
		for _, r := range socket.registrations {
			r.notice(events)
		}
	})
	return socket
}

func (e *emulatedSockets) orphan(socket *emulatedSocket, fd int) {
	var err error
	if e.witness < 0 {
		e.witness, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	}
	if err == nil {
		err = unix.EpollCtl(e.witness, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLOUT, Fd: int32(socket.id.Inode)})
	}
	if err != nil && err != unix.EEXIST {
		sched.Abandon("keep track of a guest's socket: %w", err)
	}
	e.orphans, e.entries, e.unsure = append(e.orphans, socket), e.entries+1, true
}

// Flush implements [sched.Calls], so that a connection is closed at the time of the call that closed it.
func (s *State) Flush() {
	if s.emulated.unsure {
		s.closeOrphans()
	}
}

// closeOrphans reports whether it found any to close.
func (s *State) closeOrphans() bool {
	e := &s.emulated
	if e.unsure = false; len(e.orphans) == 0 {
		return false
	}
	events := readyNow(e.witness, e.entries)
	alive := make(map[int32]bool, len(events))
	for _, event := range events {
		alive[event.Fd] = true
	}
	orphans := e.orphans
	e.orphans, e.entries = nil, len(events)
	for _, socket := range orphans {
		if alive[int32(socket.id.Inode)] {
			e.orphans = append(e.orphans, socket)
			continue
		}
		for len(socket.registrations) > 0 {
			s.unregister(socket.registrations[0])
		}
		delete(e.byID, socket.id)
		socket.Close()
	}
	if len(e.orphans) == 0 && e.entries > 0 {
		e.close() // what is left in it we hold again
	}
	return len(e.orphans) < len(orphans)
}

func (e *emulatedSockets) close() {
	if e.witness >= 0 {
		unix.Close(e.witness)
		e.witness, e.entries = -1, 0
	}
}

// readyNow is epoll_wait(2) with no timeout.
func readyNow(epoll, most int) []unix.EpollEvent {
	events := make([]unix.EpollEvent, most)
	for {
		if n, err := unix.EpollWait(epoll, events, 0); err != unix.EINTR {
			return events[:max(n, 0)]
		}
	}
}

// emulatedTransfer returns the call as a transfer of no data, or nil if its first argument is no emulated socket.
func (c call) emulatedTransfer() *transfer {
	if f := c.file(c.Int(0)); f != nil && detailsOf(f).socket != nil {
		return &transfer{call: c, fd: c.Int(0), file: f}
	}
	return nil
}

func (x *transfer) emulatedSocket() *emulatedSocket { return detailsOf(x.file).socket }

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
