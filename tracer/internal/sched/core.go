package sched

import (
	"fmt"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/seccomp"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// A Core is one OS thread of the supervisor, and the tracer of every thread of
// the nodes that it runs. The goroutine that uses it must be locked to its thread.
type Core struct {
	epoll    int // the notifier and each job's listener
	notifier notifier
	heard    uint32 // childSignals when last we looked
	threads  map[tracee.TID]*Thread
	// notifying is the listener that sleep last found ready.
	notifying seccomp.Listener
	// early holds the first stops of threads whose creators have yet to report them.
	early map[tracee.TID]tracee.Status
}

// NewCore prepares the calling OS thread to run nodes.
func NewCore() (*Core, error) {
	b, err := takeNotifier()
	if err != nil {
		return nil, err
	}
	c := &Core{notifier: b, threads: map[tracee.TID]*Thread{}, early: map[tracee.TID]tracee.Status{}}
	if c.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		b.giveBack()
		return nil, fmt.Errorf("create an epoll set: %w", err)
	}
	// The caller may have left SIGCHLD blocked, and it is how we hear of stops.
	err = unix.PthreadSigmask(unix.SIG_UNBLOCK, &unix.Sigset_t{Val: [16]uint64{uint64(tracee.SetOf(unix.SIGCHLD))}}, nil)
	if err == nil {
		err = c.watch(b.fd, unix.EPOLLIN|unix.EPOLLET)
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// Close releases the core, after its nodes.
func (c *Core) Close() {
	unix.Close(c.epoll)
	c.notifier.giveBack()
}

func (c *Core) watch(fd int, events uint32) error {
	if err := unix.EpollCtl(c.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: events, Fd: int32(fd)}); err != nil {
		return fmt.Errorf("add to an epoll set: %w", err)
	}
	return nil
}

func (c *Core) ignore(fd int) { _ = unix.EpollCtl(c.epoll, unix.EPOLL_CTL_DEL, fd, nil) }

// hasNews reports whether some thread may have stopped or ended since the last call.
func (c *Core) hasNews() bool {
	before := c.heard
	c.heard = childSignals()
	return c.heard != before
}

// sleep waits for a notification, news of a thread, or the notifier.
func (c *Core) sleep(limit time.Duration) (notified, timedOut bool) {
	c.notifier.arm()
	if childSignals() != c.heard {
		c.notifier.disarm()
		return false, false
	}
	var events [2]unix.EpollEvent
	timeout := unix.NsecToTimespec(int64(limit))
	n, _, errno := unix.Syscall6(unix.SYS_EPOLL_PWAIT2, uintptr(c.epoll), uintptr(unsafe.Pointer(&events)), uintptr(len(events)), uintptr(unsafe.Pointer(&timeout)), 0, 0)
	c.notifier.disarm()
	if errno != 0 {
		return false, false
	}
	for _, event := range events[:n] {
		switch fd := int(event.Fd); {
		case fd == c.notifier.fd:
		case event.Events&unix.EPOLLIN != 0:
			notified, c.notifying = true, seccomp.Listener(fd)
		case event.Events&unix.EPOLLHUP != 0:
			c.ignore(fd) // its processes have ended, and it would wake us for ever
		}
	}
	return notified, n == 0
}

// doze is a sleep that also ends when fd has one of the events.
func (c *Core) doze(limit time.Duration, fd int, events int16) (notified, ready bool) {
	fds := [...]unix.PollFd{{Fd: int32(c.epoll), Events: unix.POLLIN}, {Fd: int32(fd), Events: events}}
	timeout := unix.NsecToTimespec(int64(limit))
	c.notifier.arm()
	if childSignals() != c.heard {
		timeout = unix.Timespec{}
	}
	_, _ = unix.Ppoll(fds[:], &timeout, nil) // an interruption only shortens the wait
	c.notifier.disarm()
	if fds[0].Revents != 0 {
		notified, _ = c.sleep(0)
	}
	return notified, fds[1].Revents != 0
}

// poll takes in what has happened to one thread or [tracee.Any], and reports whether anything had.
func (c *Core) poll(which tracee.TID, block bool) bool {
	tid, status := which.Wait(block)
	if tid == 0 {
		return false
	}
	t := c.threads[tid]
	if status.Event() == unix.PTRACE_EVENT_EXEC {
		t = c.afterExec(tid)
	}
	if t != nil && t.onNews != nil {
		t.onNews()
		t.onNews = nil
	}
	switch {
	case t == nil:
		c.early[tid] = status
	case status.Ended():
		delete(c.threads, tid)
		t.ended(status)
	default:
		t.stop, t.stopIsNew = status, true
	}
	return true
}

// pollAll takes in what has happened to every thread, at a cost that grows with their number.
func (c *Core) pollAll() {
	for c.poll(tracee.Any, false) {
		continue
	}
}

// afterExec returns the thread that made an exec. The kernel has given it the
// id of its process's first thread, which vanishes without a report.
func (c *Core) afterExec(pid tracee.TID) *Thread {
	leader := c.threads[pid]
	former, ok := pid.EventThread()
	if !ok || former == pid {
		return leader
	}
	t := c.threads[former]
	delete(c.threads, former)
	leader.vanish()
	t.TID, c.threads[pid] = pid, t
	return t
}
