package syscalls

import (
	"bytes"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
)

// A kernel worker carries what is written to a pty to its other side, in real time, and nothing
// says when it is done. So a run repeats only if we can tell how much must arrive, and wait for that.

// ptys is about those that guests have made.
type ptys struct {
	masters map[uint64]*files.File // by the device of their slaves
	// unsettled says that some write could not be waited for, after which none is.
	unsettled bool
}

// TIOCSPTLCK, with which unlockpt(3) readies a new pty
func (c call) notePty() {
	if c.ptys.masters == nil {
		c.ptys.masters = map[uint64]*files.File{}
	}
	if f := c.file(c.Int(0)); f != nil && f.Kind == files.Terminal {
		c.ptys.masters[terminalDevice(f)] = f
	}
}

// unsettlePty is told of input to a terminal that we cannot wait for.
func (c call) unsettlePty(f *files.File) {
	if f != nil && f.Kind == files.Terminal && !detailsOf(f).outside {
		c.ptys.unsettled = true
		c.node.Unrepeatable("the program typed into a pseudo-terminal that was not in raw mode, or wrote more to one than it holds, " +
			"so the data came in pieces that depend on real time; use pipes")
	}
}

// unread returns how much the side of a pty that is opposite to f has to read.
func (c call) unread(f *files.File) (count int, known bool) {
	ask := func(fd int) {
		n, err := unix.IoctlGetInt(fd, unix.TIOCINQ)
		count, known = n, err == nil
	}
	if f.Rdev == ptyMultiplexer {
		c.withSlave(f, ask)
	} else if master := c.ptys.masters[terminalDevice(f)]; master != nil && master.Open() {
		ask(master.FD)
	}
	return count, known
}

// unreadAfter returns what unread must come to through the write, if termios(3) makes that simple to tell.
func (x *transfer) unreadAfter() (count int, known bool) {
	const capacity = 4000 // a little less than the line discipline's
	modes, err := unix.IoctlGetTermios(x.file.FD, unix.TCGETS)
	if x.ptys.unsettled || err != nil || x.size > capacity {
		return 0, false
	}
	count, known = x.unread(x.file)
	switch count += x.size; {
	case x.file.Rdev == ptyMultiplexer:
		known = known && modes.Lflag&(unix.ICANON|unix.ECHO|unix.ISIG) == 0 && modes.Iflag&(unix.IXON|unix.IGNCR|unix.PARMRK) == 0
	case modes.Oflag&unix.OPOST == 0:
	case modes.Oflag&(unix.ONOCR|unix.TABDLY) != 0:
		known = false
	case modes.Oflag&unix.ONLCR != 0:
		count += bytes.Count(x.gather(), []byte("\n"))
	}
	return count, known && count <= capacity
}

// awaitUnread reports whether the other side has come to have that much.
func (c call) awaitUnread(f *files.File, count int) bool {
	const patience, pause = 5 * time.Second, 20 * time.Microsecond
	for start := time.Now(); time.Since(start) < patience; time.Sleep(pause) {
		if now, known := c.unread(f); !known || now >= count {
			return known && now == count
		}
	}
	return false
}
