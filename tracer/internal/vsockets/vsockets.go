// Package vsockets holds a node's virtual sockets: the IP sockets that its user-space network stack serves.
//
// To Linux, each is a socket of the same kind that is never bound or connected. That placeholder is
// duplicated, inherited and passed without our help, and its inode says which socket it is.
package vsockets

import (
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/network/sockets"
	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
)

// A Socket is one of the stack's, with what the system calls keep of it.
type Socket struct {
	sockets.Socket
	Family, Type int
	// Stamping is the option by which it has asked for timestamps, or 0, and LastStamp when its latest packet came.
	Stamping  int
	LastStamp time.Duration

	id            inodes.ID
	copies        []*files.File // ours, of the placeholder
	registrations []*registration
}

func (s *Socket) String() string {
	if peer, errno := s.PeerAddress(); errno == 0 {
		return fmt.Sprintf("socket from %s to %s", s.LocalAddress(), peer)
	}
	return fmt.Sprint("socket at ", s.LocalAddress())
}

// Listens reports whether listen(2) has been called on it.
func (s *Socket) Listens() bool {
	value, _ := s.Option(unix.SOL_SOCKET, unix.SO_ACCEPTCONN)
	return binary.NativeEndian.Uint32(value) != 0
}

// A Table is one node's sockets. It finds out when the last descriptor for a placeholder has been closed.
// While we hold a copy, it has not. After that the socket is an orphan, and is put in
// an epoll set: it always polls ready there, until Linux frees it and takes it out.
type Table struct {
	stack   sockets.Stack
	changed func()
	changes uint64

	byID    map[inodes.ID]*Socket
	orphans []*Socket
	witness int  // that set, or -1
	entries int  // at least as many as it has
	unsure  bool // an orphan may have been closed since we last looked
	// nested has the epoll sets that have a stand-in.
	nested []*EpollSet
}

// NewTable returns an empty one, which calls changed whenever a socket's state does.
func NewTable(stack sockets.Stack, changed func()) *Table {
	return &Table{stack: stack, changed: changed, byID: map[inodes.ID]*Socket{}, witness: -1}
}

// Attach returns the socket behind our new copy of a placeholder, or nil if the stack has none of that kind.
func (t *Table) Attach(f *files.File) *Socket {
	socket := t.byID[f.ID]
	if socket == nil {
		opened := t.stack.Open(f.Family, f.Type, f.Option(unix.SO_PROTOCOL))
		if opened == nil {
			return nil
		}
		socket = t.Adopt(opened, f.ID, f.Family, f.Type)
	}
	t.orphans = slices.DeleteFunc(t.orphans, func(orphan *Socket) bool { return orphan == socket })
	socket.copies, f.Events = append(socket.copies, f), socket.Events
	f.Released = func() {
		socket.copies = slices.DeleteFunc(socket.copies, func(other *files.File) bool { return other == f })
		if len(socket.copies) == 0 {
			t.orphan(socket, f.FD)
		}
	}
	return socket
}

// Adopt gives a socket that the stack has made its placeholder.
func (t *Table) Adopt(opened sockets.Socket, placeholder inodes.ID, family, kind int) *Socket {
	socket := &Socket{Socket: opened, id: placeholder, Family: family, Type: kind}
	t.byID[placeholder] = socket
	socket.Watch(func(events int16) {
		t.changes++
		t.changed()
		for _, f := range socket.copies {
			f.Notify(events)
		}
		for _, r := range socket.registrations {
			r.notice(events)
		}
	})
	return socket
}

func (t *Table) orphan(socket *Socket, fd int) {
	var err error
	if t.witness < 0 {
		t.witness, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	}
	if err == nil {
		err = unix.EpollCtl(t.witness, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLOUT, Fd: int32(socket.id.Inode)})
	}
	if err != nil && err != unix.EEXIST {
		sched.Abandon("keep track of a guest's socket: %w", err)
	}
	t.orphans, t.entries, t.unsure = append(t.orphans, socket), t.entries+1, true
}

// Changes counts the times that the stack has told of a socket's events.
func (t *Table) Changes() uint64 { return t.changes }

// HasOrphans reports whether CloseOrphans might have something to do.
func (t *Table) HasOrphans() bool { return len(t.orphans) > 0 }

// NoteClosing says that a guest's descriptors are about to be closed, or have just been.
func (t *Table) NoteClosing() { t.unsure = true }

// Flush is CloseOrphans, if some descriptor has been closed since the last.
func (t *Table) Flush() {
	if t.unsure {
		t.CloseOrphans()
	}
}

// CloseOrphans closes the sockets whose placeholders have gone, and reports whether there were any.
func (t *Table) CloseOrphans() bool {
	t.unsure = false
	if len(t.orphans) == 0 {
		return false
	}
	events := readyNow(t.witness, t.entries)
	alive := make(map[int32]bool, len(events))
	for _, event := range events {
		alive[event.Fd] = true
	}
	orphans := t.orphans
	t.orphans, t.entries = nil, len(events)
	for _, socket := range orphans {
		if alive[int32(socket.id.Inode)] {
			t.orphans = append(t.orphans, socket)
			continue
		}
		for len(socket.registrations) > 0 {
			socket.registrations[0].remove()
		}
		delete(t.byID, socket.id)
		socket.Close()
	}
	if len(t.orphans) == 0 && t.entries > 0 {
		t.Close() // what is left in it we hold again
	}
	return len(t.orphans) < len(orphans)
}

// Close releases the set of orphans.
func (t *Table) Close() {
	if t.witness >= 0 {
		unix.Close(t.witness)
		t.witness, t.entries = -1, 0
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
