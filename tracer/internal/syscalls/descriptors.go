package syscalls

import (
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
	"github.com/vtsandbox/vtsandbox/tracer/internal/vsockets"
)

// details is the part of the State that belongs to one open file.
type details struct {
	// inherited says that it came from vtsandbox's caller; outside, that the host is at its other end.
	inherited, outside bool
	// used says that its first use has been seen to.
	used    bool
	checked uint64     // of a file on disk: how often the node had been idle when it was last checked for changes
	size    int64      // of such a file, at its first read
	uses    inodes.Use // that noteUse has been told of

	timer       *timerFD
	socket      *vsockets.Socket
	epoll       vsockets.Epoll // of an epoll set
	signals     tracee.Sigset  // of a signalfd: those for which its stand-in is ready
	members     []member       // of an epoll set
	content     []byte         // of a file that we make up
	listing     []dirent       // of a folder
	sent        bool           // of a TCP socket: it is in network.unsettled
	bound       bool           // of an IP socket: it has a port
	plainMember bool           // it need not be remembered as a member of an epoll set
	slaveOpened bool           // of a pty's master
	uncork      clock.Timer
}

func detailsOf(f *files.File) *details { return f.Data.(*details) }

// file returns what the thread has open as fd, or nil.
func (c call) file(fd int) *files.File {
	table := threadOf(c.t).files
	f := table.Known(fd)
	if f != nil || fd < 0 {
		return f
	}
	ours, err := c.t.CopyFD(fd)
	if errors.Is(err, unix.EBADF) || err != nil && c.t.TID.Signals().Dying {
		return nil
	}
	if err == nil {
		f, err = table.Learn(fd, ours)
	}
	if err != nil {
		sched.Abandon("look at descriptor %d of %s: %w", fd, c.t.Name(), err)
	}
	if f.Data == nil {
		d := &details{timer: c.timerFDs.byID[f.ID], inherited: c.external.inherited[f.ID]}
		f.Data = d
		d.outside = c.leadsOutside(f)
		c.attachVirtual(f)
	}
	return f
}

// anyDescriptor reports whether matches holds for some descriptor of some process, known to us or not.
func (s *State) anyDescriptor(matches func(tid tracee.TID, fd string) bool) bool {
	for _, p := range s.node.Processes() {
		tid := p.Threads[0].TID
		entries, _ := os.ReadDir(tid.Path("fd"))
		if slices.ContainsFunc(entries, func(e os.DirEntry) bool { return matches(tid, e.Name()) }) {
			return true
		}
	}
	return false
}

// close(2)
func (c call) close() outcome { return c.closing(c.Int(0)) }

// dup2(2) and dup3(2)
func (c call) dup2() outcome {
	if c.Int(0) == c.Int(1) {
		return sched.Continue
	}
	return c.closing(c.Int(1))
}

func (c call) closing(fd int) outcome {
	threadOf(c.t).files.Drop(fd)
	c.noteClosing()
	return sched.Continue
}

// noteClosing says that a guest's descriptors are about to be closed, or have just been.
func (s *State) noteClosing() {
	s.external.closed = true
	s.vsockets.NoteClosing()
}

// close_range(2)
func (c call) closeRange() outcome {
	if c.Int(2)&unix.CLOSE_RANGE_UNSHARE != 0 {
		c.unshareFiles()
	}
	if c.Int(2)&unix.CLOSE_RANGE_CLOEXEC == 0 {
		c.noteClosing()
		threadOf(c.t).files.DropRange(int(uint32(c.Args[0])), int(min(uint32(c.Args[1]), math.MaxInt32)))
	}
	return sched.Continue
}

func (c call) unshareFiles() {
	self := threadOf(c.t)
	shared := self.files
	self.files = shared.Copy()
	shared.Leave()
}

// An interest is a descriptor that a call waits on.
type interest struct {
	fd     int
	file   *files.File
	events int16
}

// awaitFiles completes w to wait for any of the interests, and blocks on it.
func (c call) awaitFiles(w *sched.Wait, interests ...interest) outcome {
	watches, wake := make([]files.Watch, len(interests)), c.t.Wake
	for i, in := range interests {
		watches[i] = files.Watch{File: in.file, Events: in.events, Wake: wake}
		if err := watches[i].Start(); err != nil {
			sched.Abandon("%w", err)
		}
		w.Source = max(w.Source, c.sourceOf(in.file, in.events))
	}
	w.What = func() string { return c.describe(interests) }
	w.Done = func() {
		for i := range watches {
			watches[i].Stop()
		}
	}
	return sched.Block(w)
}

func (c call) describe(interests []interest) string {
	const most = 4
	if len(interests) == 0 {
		return "nothing but a timeout or a signal"
	}
	var parts []string
	for _, in := range interests[:min(len(interests), most)] {
		verb := "input on"
		if in.events&(unix.POLLIN|unix.POLLOUT) == unix.POLLOUT {
			verb = "room in"
		}
		name, _ := os.Readlink(files.OwnPath(in.file.FD))
		if kind, _, numbered := strings.Cut(name, ":["); detailsOf(in.file).timer != nil {
			name = "timerfd"
		} else if s := detailsOf(in.file).socket; s != nil {
			name = s.String()
		} else if numbered && kind != "anon_inode" {
			name = fmt.Sprintf("%s:[%d]", kind, c.inodes.Identity(in.file.ID).Inode)
		}
		if c.Nr == unix.SYS_CONNECT || c.Nr == unix.SYS_ACCEPT || c.Nr == unix.SYS_ACCEPT4 {
			verb = "a connection on"
		}
		parts = append(parts, fmt.Sprintf("%s descriptor %d (%s)", verb, in.fd, strings.ToValidUTF8(name, "?")))
	}
	if len(interests) > most {
		parts = append(slices.Clip(parts), fmt.Sprintf("%d more", len(interests)-most))
	}
	return strings.Join(slices.Compact(parts), " or ")
}
