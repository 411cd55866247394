package syscalls

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/tracer/internal/fastpath"
	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
)

// A replayed call is one that the stub has made. Its functions do what the call's handler would have, but from the record
// alone: the guest has moved on, so its memory, descriptors and paths no longer tell of the call. Each reports
// whether the record is one that the stub can have written.
type replayed struct {
	call
	record *fastpath.Record
}

// Replay implements [sched.Calls].
func (s *State) Replay(t *sched.Thread, r *fastpath.Record) (outcome, bool) {
	c := replayed{call{s, &t.Call, t}, r}
	c.recordCall(r.Path)
	passed, answered := sched.Continued(r.Result), sched.Return(r.Result)
	if c.Nr == unix.SYS_SELECT || c.Nr == unix.SYS_PSELECT6 || c.Nr == unix.SYS_POLL && s.config.Stack != nil {
		return answered, c.pollVirtual()
	}
	switch c.Nr {
	case unix.SYS_READ, unix.SYS_PREAD64, unix.SYS_READV, unix.SYS_RECVFROM, unix.SYS_RECVMSG:
		if socket := c.foretold(c.forecast.receiver, unix.SYS_READ, unix.SYS_RECVFROM); socket != nil {
			return answered, c.receiveDatagram(socket)
		}
		return passed, c.read()
	case unix.SYS_WRITE, unix.SYS_PWRITE64, unix.SYS_WRITEV, unix.SYS_SENDTO, unix.SYS_SENDMSG:
		if socket := c.foretold(c.forecast.sender, unix.SYS_WRITE, unix.SYS_SENDTO); socket != nil {
			return answered, c.sendDatagram(socket)
		}
		return c.write()
	case unix.SYS_STAT, unix.SYS_LSTAT, unix.SYS_FSTAT, unix.SYS_NEWFSTATAT, unix.SYS_STATX:
		return c.examine(), r.HasStatus
	case unix.SYS_GETDENTS64:
		return answered, c.getdents()
	case unix.SYS_OPEN:
		return answered, c.open(c.Args[1])
	case unix.SYS_OPENAT:
		return answered, c.open(c.Args[2])
	case unix.SYS_UNLINK, unix.SYS_UNLINKAT:
		c.stampFile(inodes.Change)
		c.stampParent()
	case unix.SYS_FCHOWN, unix.SYS_FCHMOD:
		c.stampFile(inodes.Change)
	case unix.SYS_FTRUNCATE, unix.SYS_FALLOCATE:
		c.stampFile(inodes.Write)
	case unix.SYS_CLOSE:
		c.closing(c.Int(0))
		return passed, true
	case unix.SYS_DUP2, unix.SYS_DUP3:
		c.closing(c.Int(1))
		return passed, true
	case unix.SYS_READLINK, unix.SYS_READLINKAT:
		if isOrdinary(string(r.Path)) {
			return passed, true
		}
	case unix.SYS_FCNTL:
		c.pollIf(r.Result == -int64(unix.EAGAIN))
	case unix.SYS_EPOLL_CTL:
		return passed, c.file(c.Int(2)) != nil
	case unix.SYS_EPOLL_WAIT, unix.SYS_EPOLL_PWAIT:
		c.foundReady()
		if r.Result > 0 {
			return passed, true
		}
		c.t.Polled()
	case unix.SYS_POLL, unix.SYS_PPOLL:
		c.foundReady()
		c.pollIf(r.Result == 0)
	}
	return answered, true
}

func (c replayed) pollIf(fruitless bool) {
	if fruitless {
		c.t.Polled()
	}
}

// file returns what the descriptor was, or nil.
func (c replayed) file(fd int) *files.File {
	table, status := threadOf(c.t).files, &c.record.Status
	f := table.Known(fd)
	if f == nil && c.record.Adopts && fd >= 0 && fd < fastpath.MostDescriptors {
		f = table.Adopt(fd, status.ID, status.Mode, status.OpenFlags)
		f.Data = &details{}
	}
	return f
}

func (c replayed) read() bool {
	fd, r := c.Int(0), c.record
	f := c.file(fd)
	if f == nil {
		return false
	}
	if d := detailsOf(f); f.Kind == files.Disk && r.HasStatus {
		c.redescribe(fd)
		if d.checked = c.node.Idled(); !d.used {
			d.used, d.size, d.uses = true, r.Status.Size, d.uses|inodes.Reads
			c.inodes.Read(f.ID)
			c.noteUseOf(f.ID, func() string { return string(r.Path) }, inodes.Reads)
			if !c.inodes.Emptied(f.ID) {
				c.recordContent(c.t, fd, f.ID, r.Path, int64(r.Checksum))
			}
		}
	}
	c.chargeForRead(f)
	c.pollIf(f.Open() && r.Result == -int64(unix.EAGAIN))
	return true
}

func (c replayed) write() (outcome, bool) {
	fd, r := c.Int(0), c.record
	f, passed := c.file(fd), sched.Continued(r.Result)
	if f == nil || f.Kind == files.Null {
		return passed, f != nil
	} else if r.Result <= 0 || r.Result > chunkSize {
		return passed, false
	}
	switch f.Kind {
	case files.Disk:
		c.inodes.Stamp(f.ID, inodes.Write)
	case files.Socket:
		c.network.sentOn(f)
		c.notePipeWrite(f)
	case files.Pipe:
		c.notePipeWrite(f)
		passed = sched.Return(r.Result)
	}
	if detailsOf(f).inherited {
		c.recordWrite(fd, f, r.Data)
	} else {
		c.moved(f, int(r.Result))
		c.t.Record(trace.Event{Kind: trace.Wrote, Code: int32(fd), Value: int64(r.Checksum)})
	}
	return passed, true
}

func (c replayed) examine() outcome {
	r := c.record
	// The path is in the ring, and is not kept.
	p, a := place{path: unsafe.String(unsafe.SliceData(r.Path), len(r.Path))}, &r.Status.Attributes
	if c.noteLookingAt(p.path); r.Result != 0 || !r.HasStatus {
		return sched.Return(r.Result)
	}
	untouched := p.path == "" && c.Nr != unix.SYS_STATX && c.inodes.Untouched(a)
	if c.view(p, a, new(uint64), new(int64), new(int64)); untouched {
		return sched.Continued(0)
	}
	return succeed
}

func (c replayed) getdents() bool {
	f := c.file(c.Int(0))
	if f == nil || len(c.record.Data) == 0 {
		return f != nil
	}
	listing, whole := parseDirents(nil, c.record.Data)
	c.setListing(f, listing)
	c.redescribe(c.Int(0))
	return whole
}

func (c replayed) open(flags uint64) bool {
	fd, r := int(c.record.Result), c.record
	f := c.file(fd)
	if f == nil {
		f = c.call.file(fd) // the stub has made no call since
	}
	switch {
	case !r.HasStatus:
		return false
	case r.Creates:
		c.inodes.Create(r.Status.ID)
		c.stampParent()
		if f != nil {
			c.noteUse(fd, f, inodes.Creates)
		}
	case flags&unix.O_TRUNC != 0:
		c.inodes.Empty(r.Status.ID)
		if f != nil {
			c.noteUse(fd, f, inodes.Writes)
		}
	}
	return true
}

func (c replayed) stampFile(which inodes.Stamp) {
	if c.record.HasStatus {
		c.inodes.Stamp(c.record.Status.ID, which)
	}
}

func (c replayed) stampParent() {
	if parent := c.record.Status.Parent; c.record.HasStatus && parent != (inodes.ID{}) {
		c.inodes.Stamp(parent, inodes.Write)
	}
}
