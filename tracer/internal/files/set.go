package files

import (
	"fmt"
	"os"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A Set is the files of one node, and the epoll set through which we hear of them.
// A file is entered when first waited for, and stays until it is dropped, so the
// cost of asking does not grow with the number of waiting threads.
type Set struct {
	epoll      int
	registered map[int]*File // by Probe
	epolls     []*File
	terminals  []*File
	polled     []*File // those that cannot be registered
	watches    int
	pseudo     map[uint64]bool // by device
}

// A Watch asks for Wake to be called when File may have one of the poll Events.
type Watch struct {
	File   *File
	Events int16
	Wake   func()
}

// NewSet returns an empty set.
func NewSet() (*Set, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("create an epoll set: %w", err)
	}
	return &Set{epoll: epoll, registered: map[int]*File{}, pseudo: map[uint64]bool{}}, nil
}

// Close releases the set, after its tables.
func (s *Set) Close() { unix.Close(s.epoll) }

// FD returns a descriptor that is readable when Collect has something to do.
func (s *Set) FD() int { return s.epoll }

// identify classifies a copy. An epoll set that is known under another number
// stays one File, because what is in it matters whichever number is used.
func (s *Set) identify(fd int) (*File, error) {
	const kcmpFile = 0
	f, err := s.classify(fd)
	if err != nil {
		return nil, err
	}
	switch f.Kind {
	case Terminal:
		s.terminals = append(s.terminals, f)
	case Epoll:
		self := uintptr(os.Getpid())
		for _, known := range s.epolls {
			if order, _, errno := unix.RawSyscall6(unix.SYS_KCMP, self, self, kcmpFile, uintptr(fd), uintptr(known.FD), 0); errno == 0 && order == 0 {
				unix.Close(fd)
				return known, nil
			}
		}
		s.epolls = append(s.epolls, f)
	}
	return f, nil
}

func (s *Set) forget(f *File) {
	is := func(other *File) bool { return other == f }
	switch f.Kind {
	case Epoll:
		s.epolls, s.polled = slices.DeleteFunc(s.epolls, is), slices.DeleteFunc(s.polled, is)
	case Terminal:
		s.terminals = slices.DeleteFunc(s.terminals, is)
	}
	if f.registered {
		// Closing would not do this, while the guest still has the file open.
		_ = unix.EpollCtl(s.epoll, unix.EPOLL_CTL_DEL, f.Probe, nil)
		delete(s.registered, f.Probe)
	}
}

// Epolls returns the files of kind Epoll.
func (s *Set) Epolls() []*File { return s.epolls }

// Watching reports whether there is any watch.
func (s *Set) Watching() bool { return s.watches > 0 }

// Idle reports whether there is no watch, and no file that Collect looks at.
func (s *Set) Idle() bool { return s.watches+len(s.registered)+len(s.polled)+len(s.terminals) == 0 }

// Start begins the watch, which keeps its file open as a waiting call would.
func (w *Watch) Start() error {
	f := w.File
	f.references++
	f.set.watches++
	f.watches = append(f.watches, w)
	if f.registered || !f.Open() || f.Events != nil {
		return nil
	}
	const everything = unix.EPOLLIN | unix.EPOLLOUT | unix.EPOLLPRI | unix.EPOLLRDHUP | unix.EPOLLRDNORM |
		unix.EPOLLWRNORM | unix.EPOLLRDBAND | unix.EPOLLWRBAND | unix.EPOLLET
	switch err := unix.EpollCtl(f.set.epoll, unix.EPOLL_CTL_ADD, f.Probe, &unix.EpollEvent{Events: everything, Fd: int32(f.Probe)}); err {
	case nil:
		f.registered, f.set.registered[f.Probe] = true, f
	case unix.EPERM: // its readiness never changes
	case unix.ELOOP, unix.EINVAL: // epoll sets nested as deeply or as widely as Linux allows
		if !slices.Contains(f.set.polled, f) {
			f.set.polled = append(f.set.polled, f)
		}
	default:
		return fmt.Errorf("watch a guest's descriptor: %w", err)
	}
	return nil
}

// Stop ends the watch.
func (w *Watch) Stop() {
	f := w.File
	f.set.watches--
	f.watches = slices.DeleteFunc(f.watches, func(other *Watch) bool { return other == w })
	f.release()
}

// Notify wakes the file's watches that ask for any of the events.
func (f *File) Notify(events int16) {
	for _, w := range f.watches {
		if events&(w.Events|unix.POLLERR|unix.POLLHUP) != 0 {
			w.Wake()
		}
	}
}

// Collect wakes the watches of files that have had events.
func (s *Set) Collect() {
	s.FlushTerminals()
	for _, f := range s.polled {
		f.Notify(f.Poll(unix.POLLIN))
	}
	var events [64]unix.EpollEvent
	for more := len(s.registered) > 0; more; {
		n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_WAIT, uintptr(s.epoll), uintptr(unsafe.Pointer(&events)), uintptr(len(events)), 0, 0, 0)
		if errno != 0 {
			continue
		}
		for _, event := range events[:n] {
			s.registered[int(event.Fd)].Notify(int16(event.Events))
		}
		more = int(n) == len(events)
	}
}

// FlushTerminals waits for data that is on its way through a terminal. A kernel
// worker carries it across, and polling the reading side waits for that.
func (s *Set) FlushTerminals() {
	for _, f := range s.terminals {
		f.Poll(unix.POLLIN)
	}
}

// Poll returns those of the events that the file has now, with POLLERR and POLLHUP.
func (f *File) Poll(events int16) int16 {
	if f.Events != nil {
		return f.Events() & (events | unix.POLLERR | unix.POLLHUP)
	}
	fds := [1]unix.PollFd{{Fd: int32(f.Probe), Events: events}}
	PollNow(fds[:])
	return fds[0].Revents
}

// PollNow is poll(2) with no timeout.
func PollNow(fds []unix.PollFd) {
	for {
		_, _, errno := unix.RawSyscall(unix.SYS_POLL, uintptr(unsafe.Pointer(unsafe.SliceData(fds))), uintptr(len(fds)), 0)
		if errno != unix.EINTR {
			return
		}
	}
}
