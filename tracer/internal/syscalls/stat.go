package syscalls

import (
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// stat(2) and statx(2)
func examining(dirArg, pathArg, resultArg int) handler {
	return func(c call) outcome {
		p, self := c.place(dirArg, pathArg), threadOf(c.t)
		if p.path != "" && p.path == self.lastPath {
			c.t.Polled()
		}
		self.lastPath = p.path
		if p.path == "" && c.untouched(p) {
			return sched.Continue
		}
		return c.ifDone(func(int64) {
			if c.Nr == unix.SYS_STATX {
				c.correctStatx(p, c.Addr(resultArg))
			} else {
				c.correctStat(p, c.Addr(resultArg))
			}
		})
	}
}

// untouched spares the commonest call, fstat of a file that is only read, the cost of a ptrace stop.
func (c call) untouched(p place) bool {
	st, found := c.lookUp(p, true)
	return found && c.inodes.Untouched(attributesOf(&st))
}

func attributesOf(st *unix.Stat_t) *inodes.Attributes {
	return &inodes.Attributes{ID: inodes.Of(st), Mode: st.Mode, Times: [4]unix.Timespec{st.Atim, st.Mtim, st.Ctim}}
}

// view reports whether it changed the attributes.
func (c call) view(p place, a *inodes.Attributes) bool {
	if c.inodes.Untouched(a) {
		return false
	}
	if c.inodes.View(a, c.inodes.Transient(a.Device)) && !c.border.inherited[a.ID] {
		c.node.Unrepeatable(fmt.Sprintf("the file %q was changed from outside during the run", p.path))
	}
	return true
}

func (c call) correctStat(p place, at tracee.Addr) {
	st, ok := load[unix.Stat_t](c, at)
	if a := attributesOf(&st); ok && c.view(p, a) {
		st.Dev, st.Ino, st.Atim, st.Mtim, st.Ctim = a.Device, a.Inode, a.Times[0], a.Times[1], a.Times[2]
		tracee.Store(c.t.TID, at, st)
	}
}

func (c call) correctStatx(p place, at tracee.Addr) {
	st, ok := load[unix.Statx_t](c, at)
	times := [...]*unix.StatxTimestamp{&st.Atime, &st.Mtime, &st.Ctime, &st.Btime}
	a := inodes.Attributes{ID: inodes.ID{Device: unix.Mkdev(st.Dev_major, st.Dev_minor), Inode: st.Ino}, Mode: uint32(st.Mode)}
	for i, t := range times {
		a.Times[i] = unix.Timespec{Sec: t.Sec, Nsec: int64(t.Nsec)}
	}
	if ok && c.view(p, &a) {
		st.Dev_major, st.Dev_minor, st.Ino = unix.Major(a.Device), unix.Minor(a.Device), a.Inode
		for i, t := range times {
			t.Sec, t.Nsec = a.Times[i].Sec, uint32(a.Times[i].Nsec)
		}
		tracee.Store(c.t.TID, at, st)
	}
}

// statfs(2) tells of free space, which the host's other work changes.
func (c call) statfs() outcome {
	return c.ifDone(func(int64) {
		if fs, ok := load[unix.Statfs_t](c, c.Addr(1)); ok {
			fs.Bavail, fs.Ffree = coarse(fs.Bavail), coarse(fs.Ffree)
			fs.Bfree, fs.Fsid = fs.Bavail, unix.Fsid{}
			tracee.Store(c.t.TID, c.Addr(1), fs)
		}
	})
}

// coarse rounds down to a power of two.
func coarse(n uint64) uint64 {
	for n&(n-1) != 0 {
		n &= n - 1
	}
	return n
}
