package syscalls

import (
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
)

// This file is what only a node of an experiment needs, its sockets apart.

// StepWall moves the wall clock, but not to before 1970.
func (s *State) StepWall(d time.Duration) {
	s.clock.Wall.Set(max(s.clock.Wall.Now().Add(d), clock.Time(0)))
	s.timerFDs.wallWasSet()
}

// AddLog names a file that holds a process's output. It must be open for appending until the node is closed.
func (s *State) AddLog(log *os.File) {
	var st unix.Stat_t
	if unix.Fstat(int(log.Fd()), &st) == nil && s.logs[inodes.Of(&st)] == nil {
		id := inodes.Of(&st)
		s.logs[id], s.external.inherited[id] = log, true
		s.inodes.Create(id)
	}
}

// writeLog does the writing itself, so that a full disk ends the run and is not blamed on the guest.
func (x *transfer) writeLog(log *os.File) outcome {
	for data := x.gather(); len(data) > 0; data = x.gather() {
		if _, err := log.Write(data); err != nil {
			sched.Abandon("%w", err)
		}
		x.recordWrite(x.fd, x.file, data)
		x.advance(len(data))
	}
	return x.partial(unix.EFAULT)
}

// noteUse looks out for nodes and runs that reach each other through the host's files.
func (c call) noteUse(fd int, f *files.File, use inodes.Use) {
	d := detailsOf(f)
	if d.uses&use != 0 || d.inherited {
		return
	}
	d.uses |= use
	link := c.start(place{dir: fd})
	if c.noteUseOf(f.ID, targetOf(link), use); use.Changes() {
		c.noteHostChange(f.ID, link, "")
	}
}

func targetOf(link string) func() string {
	return func() string {
		path, _ := os.Readlink(link)
		return path
	}
}

func (s *State) noteUseOf(id inodes.ID, path func() string, use inodes.Use) {
	if s.config.Sharing == nil || s.inodes.Origin(id.Device) != inodes.Host {
		return
	}
	if other := s.config.Sharing.Note(id, s.config.Name, use, path); other != "" {
		s.node.Unrepeatable(fmt.Sprintf("it shares the file %q with the node %s; keep files in the working folder or $TMPDIR, which are a node's own", path(), other))
	}
}
