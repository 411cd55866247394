package syscalls

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// external tells the files that lead out of the node from those that do not.
type external struct {
	inherited map[inodes.ID]bool
	// inputs are our descriptors for the inherited pipes and sockets that can be read.
	inputs  []unix.PollFd
	guests  map[tracee.TID]bool // every process that the node has had
	ptys    uint64              // the device of the node's own /dev/pts
	console uint64              // the terminal that stands for the user's, or 0
	// impatient says that waiting for the writer of an input has been in vain.
	impatient bool
	// closed says that a guest has closed something since we last looked.
	closed bool
}

func newExternal(first tracee.TID, config Config) external {
	b := external{inherited: map[inodes.ID]bool{}, guests: map[tracee.TID]bool{}}
	var st unix.Stat_t
	for _, fd := range config.Inherited {
		if unix.Fstat(fd, &st) != nil || st.Mode&unix.S_IFMT == 0 {
			continue
		}
		b.inherited[inodes.Of(&st)] = true
		flags, _ := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
		if format := st.Mode & unix.S_IFMT; (format == unix.S_IFIFO || format == unix.S_IFSOCK) && flags&unix.O_ACCMODE != unix.O_WRONLY {
			b.inputs = append(b.inputs, unix.PollFd{Fd: int32(fd), Events: unix.POLLIN})
		}
	}
	if unix.Stat(first.Path("root/dev/pts"), &st) == nil {
		b.ptys = st.Dev
	}
	if config.Console >= 0 && unix.Fstat(config.Console, &st) == nil {
		b.console = st.Rdev
	}
	return b
}

// leadsOutside is asked once of each file.
func (c call) leadsOutside(f *files.File) bool {
	switch f.Kind {
	case files.Terminal:
		return c.terminalLeadsOutside(f)
	case files.Device:
		return !c.config.Interfaces || !isTunnel(f)
	case files.Pipe:
		return detailsOf(f).inherited || c.isFIFO(f) && !c.inodes.Created(f.ID)
	case files.Socket:
		return detailsOf(f).inherited || c.config.HostNetwork && f.Family != unix.AF_UNIX && f.Family != unix.AF_NETLINK
	}
	return false
}

// isFIFO tells a pipe that has a name from one that has none.
func (s *State) isFIFO(f *files.File) bool { return f.ID.Device != s.anonymous["pipe"] }

// isTunnel recognises /dev/net/tun, which leads only to an interface of the node's own.
func isTunnel(f *files.File) bool {
	var st unix.Stat_t
	return unix.Fstat(f.FD, &st) == nil && st.Rdev == unix.Mkdev(10, 200)
}

// outside is leadsOutside, also for a Unix socket that has been connected to a server on the host.
func (c call) outside(f *files.File) bool {
	d := detailsOf(f)
	if !d.outside && f.Kind == files.Socket && f.Family == unix.AF_UNIX {
		peer, err := unix.GetsockoptUcred(f.FD, unix.SOL_SOCKET, unix.SO_PEERCRED)
		if d.outside = err == nil && peer.Pid != 0 && !c.external.guests[tracee.TID(peer.Pid)]; d.outside {
			c.stub.tables.invalidate()
		}
	}
	return d.outside
}

// sourceOf says what can bring about the events on a file.
func (c call) sourceOf(f *files.File, events int16) sched.Source {
	const input = unix.POLLIN | unix.POLLPRI | unix.EPOLLRDNORM
	switch {
	case !f.Open() || detailsOf(f).socket != nil:
		return sched.Inside
	case f.Kind == files.Epoll:
		return c.epollSource(f)
	case !c.outside(f):
		if f.Name == inotifyName || c.network.mayTimeOut(f, events) || f.Kind == files.Socket && f.Family == unix.AF_UNIX && listensOnPath(f) {
			return sched.Anywhere
		}
		return sched.Inside
	case events&input != 0 && f.Readable:
		return sched.Outside
	case events&unix.POLLOUT == 0 || !f.Writable:
		return sched.Anywhere
	case f.Kind == files.Socket && !detailsOf(f).inherited:
		return sched.Outside
	}
	return sched.Backlog
}

func listensOnPath(f *files.File) bool {
	if f.Type != unix.SOCK_DGRAM && f.Option(unix.SO_ACCEPTCONN) == 0 {
		return false
	}
	address, _ := unix.Getsockname(f.FD)
	named, ok := address.(*unix.SockaddrUnix)
	return ok && named.Name != "" && named.Name[0] != '@'
}

// takeInput is called before the guest reads or polls a file for input.
//
// Input from outside comes in pieces and at moments that differ from run to
// run, unless all of it is there already. So the first use of a pipe waits a
// moment for its writer to finish.
func (c call) takeInput(f *files.File) {
	const moment, roomy = 250 * time.Millisecond, 1 << 20
	d := detailsOf(f)
	if d.used || !d.outside || !f.Readable {
		return
	}
	d.used = true
	if d.inherited && (f.Kind == files.Pipe || f.Kind == files.Socket) {
		if size, err := unix.FcntlInt(uintptr(f.FD), unix.F_GETPIPE_SZ, 0); err == nil && size < roomy {
			_, _ = unix.FcntlInt(uintptr(f.FD), unix.F_SETPIPE_SZ, roomy)
		}
		patient := !c.external.impatient
		if f.Poll(unix.POLLRDHUP) != 0 || c.node.StandStill(f.FD, unix.POLLRDHUP, func(waited time.Duration) bool { return !patient || waited > moment }) {
			return
		}
		c.external.impatient = true
	}
	if f.Kind == files.Socket && c.config.Sharing != nil {
		c.node.Unrepeatable("the program used a Unix socket of the host's or of another node's, which keeps no virtual time; nodes must talk over the network")
	} else if f.Kind == files.Socket && !d.inherited {
		c.node.Unrepeatable("the program used a socket that leads out of the sandbox; run both ends inside, without --net host")
	} else {
		c.node.Unrepeatable("the program took input from a terminal, a device or a pipe that was still open; give it its input from a file")
	}
}

// awaitReader holds the node still while its output is backed up. It gives up
// if the reader may in turn be waiting for another thread to take its input.
func (c call) awaitReader(f *files.File) bool {
	ready := c.node.StandStill(f.FD, unix.POLLOUT, func(waited time.Duration) bool {
		if waited < time.Second || c.node.Alone() {
			return false
		}
		files.PollNow(c.external.inputs)
		for _, input := range c.external.inputs {
			if input.Revents&(unix.POLLIN|unix.POLLHUP) == unix.POLLIN {
				return true
			}
		}
		return false
	})
	if !ready {
		c.node.Unrepeatable("other threads ran while output was backed up; send the output to a file")
	}
	return ready
}
