package syscalls

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
)

var (
	controllingTerminal = unix.Mkdev(5, 0) // /dev/tty
	ptyMultiplexer      = unix.Mkdev(5, 2) // /dev/ptmx
)

// terminalDevice returns the device behind a terminal's descriptor, which may be /dev/tty.
func terminalDevice(f *files.File) uint64 {
	device, _ := unix.IoctlGetUint32(f.FD, unix.TIOCGDEV)
	return uint64(device)
}

func (c call) terminalLeadsOutside(f *files.File) bool {
	switch {
	case detailsOf(f).inherited:
		return true
	case f.Rdev == ptyMultiplexer:
		return false
	case f.Rdev == controllingTerminal || f.ID.Device == c.border.ptys:
		return terminalDevice(f) == c.border.console
	}
	return true
}

// inBackground reports whether job control applies to the thread's use of a terminal.
func (c call) inBackground(f *files.File) bool {
	stat := c.t.TID.Stat()
	return f.Rdev != ptyMultiplexer && stat.Terminal == terminalDevice(f) && stat.Foreground > 0 && stat.Group != stat.Foreground
}

// readTerminal follows termios(3): in raw mode VMIN and VTIME say how long a read waits.
func (x *transfer) readTerminal() outcome {
	if x.inBackground(x.file) {
		return sched.Continue // to SIGTTIN or EIO
	}
	modes, err := unix.IoctlGetTermios(x.file.FD, unix.TCGETS)
	if err != nil || modes.Lflag&unix.ICANON != 0 || x.file.Rdev == ptyMultiplexer || !x.blocking() {
		return x.readWhenReady(x.readTerminal)
	}
	least, gap := min(int(modes.Cc[unix.VMIN]), x.size), time.Duration(modes.Cc[unix.VTIME])*100*time.Millisecond
	closed := x.file.Poll(unix.POLLIN)&(unix.POLLHUP|unix.POLLERR) != 0
	queued, _ := unix.IoctlGetInt(x.file.FD, unix.TIOCINQ)
	switch {
	case closed || queued >= max(least, 1):
		return sched.Continue
	case least == 0 && gap == 0:
		x.t.Polled()
		return sched.Continue
	case gap > 0 && (least == 0 && x.deadline.Line == nil || queued > x.queued):
		x.deadline, x.queued = x.node.After(gap), queued
	}
	x.timeout = func() outcome {
		if queued == 0 {
			return succeed
		}
		return sched.Return(x.t.Attempt())
	}
	return x.wait(x.readTerminal)
}

// writeTerminal cannot use Attempt, since a terminal looks for signals before it writes anything.
func (x *transfer) writeTerminal() outcome {
	const surelyFits = 256
	x.recordAll()
	if detailsOf(x.file).outside {
		if !x.blocking() && x.file.Poll(unix.POLLOUT) == 0 {
			x.awaitReader(x.file)
		}
		return sched.Continue
	}
	finish := func(result int64) outcome {
		x.flushTerminal(x.file)
		return sched.Return(result)
	}
	if x.file.Rdev != ptyMultiplexer && x.size <= surelyFits && x.file.Poll(unix.POLLOUT) != 0 {
		return sched.Continue
	}
	return x.t.Sleep(*x.Call, &sched.Wait{What: func() string { return x.describe([]interest{{x.fd, x.file, unix.POLLOUT}}) }}, finish)
}

// flushTerminal waits until what was written to a pty's master has reached the
// line discipline, which a kernel worker does, and which may send signals.
func (s *State) flushTerminal(master *files.File) {
	if master.Rdev != ptyMultiplexer || !master.Open() {
		return
	}
	// Opening and closing the other side would look like a hang-up unless someone else has it open.
	if group, _ := unix.IoctlGetInt(master.FD, unix.TIOCGPGRP); group == 0 || master.Poll(0)&unix.POLLHUP != 0 {
		return
	}
	peer, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(master.FD), unix.TIOCGPTPEER, unix.O_RDONLY|unix.O_NOCTTY|unix.O_CLOEXEC)
	if errno == 0 {
		fds := []unix.PollFd{{Fd: int32(peer), Events: unix.POLLIN}}
		if files.PollNow(fds); fds[0].Revents != 0 {
			time.Sleep(2 * time.Millisecond) // with input already there, the poll did not wait
		}
		unix.Close(int(peer))
	}
	s.node.CheckAllSignals()
}

// noticeHangUps looks for the SIGHUP that closing a pty's master sends. We do not
// follow every copy of a master, so any descriptor that was closed may have been the last.
func (s *State) noticeHangUps() {
	if s.border.hasPtys && s.border.closed {
		s.node.CheckAllSignals()
	}
	s.border.closed = false
}

// ioctl(2), for the requests in the table
func (c call) ioctl() outcome {
	switch uint32(c.Args[1]) {
	case unix.TIOCSPTLCK:
		c.border.hasPtys = true
		return sched.Continue
	case fioasync:
		return c.askForSignals()
	case unix.SIOCGSTAMP, unix.SIOCGSTAMPNS:
		return c.packetTime()
	}
	c.node.CheckAllSignals()
	return c.run(sched.Return)
}
