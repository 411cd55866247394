package syscalls

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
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
	case f.Rdev == controllingTerminal || f.ID.Device == c.external.ptys:
		return terminalDevice(f) == c.external.console
	}
	return c.mounts.types[f.ID.Device] != unix.DEVPTS_SUPER_MAGIC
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
	expected, known := x.unreadAfter()
	if !known {
		x.unsettlePty(x.file)
	}
	unread := 0
	if x.file.Rdev == ptyMultiplexer {
		unread, _ = x.unread(x.file)
	} else if !known && x.size <= surelyFits && x.file.Poll(unix.POLLOUT) != 0 {
		return sched.Continue
	}
	w := &sched.Wait{What: func() string { return x.describe([]interest{{x.fd, x.file, unix.POLLOUT}}) }}
	return x.t.Sleep(*x.Call, w, func(result int64) outcome {
		if result <= 0 || known && result == int64(x.size) && x.awaitUnread(x.file, expected) {
			return sched.Return(result)
		}
		if x.unsettlePty(x.file); x.file.Rdev == ptyMultiplexer {
			x.awaitLineDiscipline(x.file, unread)
		}
		return sched.Return(result)
	})
}

// awaitLineDiscipline waits until a kernel worker has taken in what was written
// to a pty's master, which may send signals and an echo. A poll of the slave
// waits for that, unless there is unread input; then we look for more of it.
func (c call) awaitLineDiscipline(master *files.File, unread int) {
	const patience = 20 * time.Millisecond
	opened := c.withSlave(master, func(slave int) {
		files.PollNow([]unix.PollFd{{Fd: int32(slave), Events: unix.POLLIN}})
		for start := time.Now(); unread > 0 && time.Since(start) < patience; time.Sleep(patience / 200) {
			if now, _ := unix.IoctlGetInt(slave, unix.TIOCINQ); now != unread {
				return
			}
		}
	})
	if !opened {
		time.Sleep(patience / 10)
	}
	c.node.CheckAllSignals()
}

// withSlave opens the other side of a pty's master for a moment. It does not
// unless a guest has that open too, since our closing it would look like a hang-up.
func (c call) withSlave(master *files.File, use func(slave int)) bool {
	d := detailsOf(master)
	if master.Rdev != ptyMultiplexer || !master.Open() || master.Poll(0)&unix.POLLHUP != 0 {
		return false
	}
	if device := terminalDevice(master); !d.slaveOpened {
		d.slaveOpened = c.anyDescriptor(func(tid tracee.TID, fd string) bool {
			var st unix.Stat_t
			return unix.Stat(tid.Path("fd/"+fd), &st) == nil && st.Rdev == device && c.mounts.types[st.Dev] == unix.DEVPTS_SUPER_MAGIC
		})
	}
	if !d.slaveOpened {
		return false
	}
	slave, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(master.FD), unix.TIOCGPTPEER, unix.O_RDONLY|unix.O_NOCTTY|unix.O_CLOEXEC)
	if errno == 0 {
		use(int(slave))
		unix.Close(int(slave))
	}
	return errno == 0
}

// noticeHangUps looks for the SIGHUP that closing a pty's master sends. We do not
// follow every copy of a master, so any descriptor that was closed may have been the last.
func (s *State) noticeHangUps() {
	if s.ptys.masters != nil && s.external.closed {
		s.node.CheckAllSignals()
	}
	s.external.closed = false
}

// ioctl(2), for the requests in the table
func (c call) ioctl() outcome {
	switch uint32(c.Args[1]) {
	case unix.TIOCSPTLCK:
		c.notePty()
		return sched.Continue
	case unix.TIOCSTI:
		c.unsettlePty(c.file(c.Int(0)))
	case unix.NS_GET_MNTNS_ID, nsGetID:
		return c.renumberNamespace(c.Addr(2))
	case fioasync:
		return c.askForSignals()
	case unix.SIOCGSTAMP, unix.SIOCGSTAMPNS:
		return c.packetTime()
	}
	c.node.CheckAllSignals()
	return c.run(sched.Return)
}
