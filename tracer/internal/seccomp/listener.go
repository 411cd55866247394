package seccomp

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// A Listener is the descriptor on which a filter's notifications arrive.
// Answers to a thread that has died meanwhile are dropped.
type Listener int

// ID names a notification until it is answered.
type ID uint64

// A Notification is struct seccomp_notif: a thread that waits at a trapped call.
type Notification struct {
	ID     ID
	Thread tracee.TID
	_      uint32
	Nr     int32
	Arch   uint32
	IP     tracee.Addr // just after the syscall instruction
	Args   [6]uint64
}

type response struct {
	id    ID
	value int64
	errno int32
	flags uint32
}

type addFD struct {
	id                             ID
	flags, source, target, fdFlags uint32
}

func (l Listener) ioctl(request uintptr, argument unsafe.Pointer) unix.Errno {
	for {
		_, _, errno := syscall.RawSyscall6(unix.SYS_IOCTL, uintptr(l), request, uintptr(argument), 0, 0, 0)
		if errno != unix.EINTR {
			return errno
		}
	}
}

// WakeSynchronously asks the kernel to hand the CPU straight from guest to
// supervisor and back. Kernels before 6.6 refuse, which only costs speed.
func (l Listener) WakeSynchronously() bool {
	_, _, errno := unix.RawSyscall(unix.SYS_IOCTL, uintptr(l), unix.SECCOMP_IOCTL_NOTIF_SET_FLAGS, unix.SECCOMP_USER_NOTIF_FD_SYNC_WAKE_UP)
	return errno == 0
}

// Ready reports whether a notification may be waiting to be received.
func (l Listener) Ready() bool {
	fds := []unix.PollFd{{Fd: int32(l), Events: unix.POLLIN}}
	// A listener polls as broken if a signal comes while it takes its lock, and that leaves the question open.
	_, err := unix.Poll(fds, 0)
	return err != nil || fds[0].Revents&(unix.POLLIN|unix.POLLERR) != 0
}

// Unused reports whether every process that had the filter has exited.
func (l Listener) Unused() bool {
	fds := []unix.PollFd{{Fd: int32(l)}}
	_, _ = unix.Poll(fds, 0)
	return fds[0].Revents&unix.POLLHUP != 0
}

// Await waits for a notification, and takes it. It fails with EINVAL unless n is all zeros, also when a signal's handler has
// restarted it; older kernels fail with EINTR instead. ENOENT says that a notification was withdrawn, or that the listener is unused.
//
// A brief wait is hidden from the Go runtime, which saves its bookkeeping and keeps its monitor asleep, but holds up a garbage collection.
func (l Listener) Await(n *Notification, brief bool) (errno unix.Errno) {
	if brief {
		_, _, errno = syscall.RawSyscall6(unix.SYS_IOCTL, uintptr(l), unix.SECCOMP_IOCTL_NOTIF_RECV, uintptr(unsafe.Pointer(n)), 0, 0, 0)
	} else {
		_, _, errno = syscall.Syscall(unix.SYS_IOCTL, uintptr(l), unix.SECCOMP_IOCTL_NOTIF_RECV, uintptr(unsafe.Pointer(n)))
	}
	return errno
}

// Receive takes a notification. The listener must have polled readable. It
// reports false if a signal has withdrawn the notification since.
func (l Listener) Receive(n *Notification) bool {
	*n = Notification{}
	return l.ioctl(unix.SECCOMP_IOCTL_NOTIF_RECV, unsafe.Pointer(n)) == 0
}

// Return ends the call with the given raw result, without running it.
func (l Listener) Return(id ID, result int64) { l.send(&response{id: id, value: result}) }

// Continue lets the kernel run the call.
func (l Listener) Continue(id ID) {
	l.send(&response{id: id, flags: unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE})
}

func (l Listener) send(r *response) {
	if guardsReplies() {
		l.guard(r.id)
	}
	l.ioctl(unix.SECCOMP_IOCTL_NOTIF_SEND, unsafe.Pointer(r))
}

// Install gives the waiting thread a copy of one of our descriptors, and
// returns its number there or a negative errno. The call stays unanswered.
func (l Listener) Install(id ID, fd int, closeOnExec bool) int64 {
	request := addFD{id: id, source: uint32(fd)}
	if closeOnExec {
		request.fdFlags = unix.O_CLOEXEC
	}
	return l.addFD(&request)
}

// addFD waits until the thread has carried the request out.
func (l Listener) addFD(request *addFD) int64 {
	for {
		n, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(l), unix.SECCOMP_IOCTL_NOTIF_ADDFD, uintptr(unsafe.Pointer(request)))
		if errno == 0 {
			return int64(n)
		}
		if errno != unix.EINTR {
			return -int64(errno)
		}
	}
}
