package sched

// #include "notifier.h"
import "C"

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/seccomp"
)

// A notifier has the two waits of a core, and ends them: at a SIGCHLD, when notified, or at its alarm. See notifier.c.
type notifier struct {
	shared *C.struct_vts_notifier
	heard  uint32 // childSignals when the core last looked

	timer int
	alarm time.Duration // when the timer is due, or 0 if it may have fired
}

// The shared parts are reused and never freed, since the handler may be about to write to one.
var notifiers struct {
	sync.Mutex
	spare []*C.struct_vts_notifier
}

func childSignals() uint32 { return atomic.LoadUint32((*uint32)(unsafe.Pointer(&C.vts_child_signals))) }

// newNotifier returns one for the calling thread.
func newNotifier() (notifier, error) {
	notifiers.Lock()
	defer notifiers.Unlock()
	if len(notifiers.spare) == 0 {
		cores := (*int32)(&C.vts_cores)
		switch *cores {
		case 0:
			if failed, err := C.vts_install_notifier(); failed != 0 {
				return notifier{}, fmt.Errorf("handle SIGCHLD: %w", err)
			}
		case C.VTS_MAX_CORES:
			return notifier{}, errors.New("too many runs at once in one process")
		}
		notifiers.spare = append(notifiers.spare, &C.vts_notifiers[atomic.AddInt32(cores, 1)-1])
	}
	last := len(notifiers.spare) - 1
	shared := notifiers.spare[last]
	timer, err := C.vts_bind_notifier(shared)
	if timer < 0 {
		return notifier{}, fmt.Errorf("create a timer, which counts against `ulimit -i`: %w", err)
	}
	notifiers.spare = notifiers.spare[:last]
	return notifier{shared: shared, timer: int(timer)}, nil
}

func (b *notifier) close() {
	_, _, _ = unix.RawSyscall(unix.SYS_TIMER_DELETE, uintptr(b.timer), 0, 0)
	notifiers.Lock()
	defer notifiers.Unlock()
	notifiers.spare = append(notifiers.spare, b.shared)
}

// notify ends the present wait, or else the next. Any goroutine may call it.
func (b *notifier) notify() { C.vts_notify(b.shared) }

// notifyBy makes sure that the core is notified by the deadline. An alarm that is due
// earlier will do, so a run of short waits sets the timer only now and then.
func (b *notifier) notifyBy(deadline time.Duration) {
	const slack = 50 * time.Microsecond // what Linux allows itself in other timeouts
	if b.alarm != 0 && b.alarm <= deadline+slack {
		return
	}
	b.alarm = deadline
	setting := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(deadline))}
	_, _, _ = unix.RawSyscall6(unix.SYS_TIMER_SETTIME, uintptr(b.timer), unix.TIMER_ABSTIME, uintptr(unsafe.Pointer(&setting)), 0, 0, 0)
}

// beginWait comes after the wait's arguments are set. It reports false if there is a reason not to wait.
func (b *notifier) beginWait() bool {
	atomic.StoreInt32((*int32)(&b.shared.waiting), 1)
	return !b.wasNotified() && childSignals() == b.heard
}

func (b *notifier) wasNotified() bool {
	notified := (*int32)(&b.shared.notified)
	if atomic.LoadInt32(notified) == 0 {
		return false
	}
	atomic.StoreInt32(notified, 0)
	b.alarm = 0
	return true
}

func (b *notifier) endWait() { atomic.StoreInt32((*int32)(&b.shared.waiting), 0) }

// receive waits for a trapped call, whose description is good until the next wait. It returns nil if it is woken first, or the listener fails.
func (b *notifier) receive(l seccomp.Listener, brief bool) (note *seccomp.Notification, woken bool) {
	note = (*seccomp.Notification)(unsafe.Pointer(&b.shared.notification))
	*note = seccomp.Notification{}
	errno := unix.EINTR
	if b.beginWait() {
		errno = l.Await(note, brief)
	}
	if b.endWait(); errno != 0 {
		b.wasNotified()
		return nil, errno != unix.ENOENT
	}
	return note, false
}

// doze waits until it is woken, or fd has one of the events, and returns those that it has. An fd of -1 has none.
func (b *notifier) doze(limit time.Duration, fd int, events int16) int16 {
	asked := unix.PollFd{Fd: int32(fd), Events: events}
	timeout := (*unix.Timespec)(unsafe.Pointer(&b.shared.timeout))
	if *timeout = unix.NsecToTimespec(int64(limit)); !b.beginWait() {
		*timeout = unix.Timespec{}
	}
	_, _, _ = unix.Syscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&asked)), 1, uintptr(unsafe.Pointer(timeout)), 0, 0, 0)
	b.endWait()
	return asked.Revents
}
