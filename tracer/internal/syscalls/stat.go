package syscalls

import (
	"cmp"
	"fmt"
	"os"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/fastpath"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// stat(2) and statx(2)
func examining(dirArg, pathArg, resultArg int) handler {
	return func(c call) outcome {
		p := c.place(dirArg, pathArg)
		c.noteLookingAt(p.path)
		if p.path == "" && c.Nr != unix.SYS_STATX {
			// The commonest call, fstat of a file that is only read, is spared the cost of a ptrace stop.
			if st, found := c.lookUp(p, true); found && c.inodes.Untouched(attributesOf(&st)) {
				return c.examineUntouched(p, attributesOf(&st), c.Addr(resultArg))
			}
		}
		return c.run(func(result int64) outcome {
			c.correctResult(p, c.Addr(resultArg), result)
			return sched.Return(result)
		})
	}
}

// correctResult also clears a buffer that ends too soon, in which Linux has left the start of the host's values.
func (c call) correctResult(p place, at tracee.Addr, result int64) {
	size, correct := unsafe.Sizeof(unix.Stat_t{}), c.correctStat
	if c.Nr == unix.SYS_STATX {
		size, correct = unsafe.Sizeof(unix.Statx_t{}), c.correctStatx
	}
	if result == 0 {
		correct(p, at)
	} else if result == -int64(unix.EFAULT) {
		// A buffer that can be written whole is not what the call failed at.
		if n := c.t.TID.Write(at, c.buffer[:c.t.TID.Read(at, c.buffer[:size])]); n < int(size) {
			c.t.TID.Write(at, make([]byte, n))
		}
	}
}

// noteLookingAt counts it as polling if the thread has asked about the same path as the time before.
func (c call) noteLookingAt(path string) {
	self, hash := threadOf(c.t), fastpath.PathHash(path)
	if hash != 0 && hash == self.lastPath {
		c.t.Polled()
	}
	self.lastPath = hash
}

func (c call) examineUntouched(p place, a *inodes.Attributes, at tracee.Addr) outcome {
	if c.inodes.NoteDates(a); !c.inodes.WasRead(a) {
		return sched.Continue
	}
	return c.run(func(result int64) outcome {
		c.correctResult(p, at, result)
		return sched.Continued(result)
	})
}

func attributesOf(st *unix.Stat_t) *inodes.Attributes {
	return &inodes.Attributes{ID: inodes.Of(st), Mode: st.Mode, Times: [4]unix.Timespec{st.Atim, st.Mtim, st.Ctim}}
}

// view corrects the attributes, and the link count and size where they are not the guest's own. It reports whether it has changed any.
func (c call) view(p place, a *inodes.Attributes, links *uint64, size, blocks *int64) bool {
	if p.path != "" {
		c.noteExamined(a.ID)
	}
	if c.inodes.NoteDates(a); c.inodes.Untouched(a) && !c.inodes.WasRead(a) {
		return false
	}
	if *links -= min(c.cleanup.links[a.ID], *links); c.followsHost(a) {
		*links, *size, *blocks = 1, 0, 0 // a link count of 1 means "not counted"
	}
	if c.inodes.View(a) && !c.external.inherited[a.ID] {
		c.changedOutside(p)
	}
	return true
}

func (c call) changedOutside(p place) {
	if p.path == "" {
		p.path, _ = os.Readlink(c.start(p))
	}
	c.node.Unrepeatable(fmt.Sprintf("the file %q was changed from outside during the run", p.path))
}

func (c call) correctStat(p place, at tracee.Addr) {
	st, ok := load[unix.Stat_t](c, at)
	if a := attributesOf(&st); ok && c.view(p, a, &st.Nlink, &st.Size, &st.Blocks) {
		st.Dev, st.Ino, st.Atim, st.Mtim, st.Ctim = a.Device, a.Inode, a.Times[0], a.Times[1], a.Times[2]
		tracee.Store(c.t.TID, at, st)
	}
}

func (c call) correctStatx(p place, at tracee.Addr) {
	st, ok := load[unix.Statx_t](c, at)
	if !ok {
		return
	}
	times := [...]*unix.StatxTimestamp{&st.Atime, &st.Mtime, &st.Ctime, &st.Btime}
	a := inodes.Attributes{ID: inodes.ID{Device: unix.Mkdev(st.Dev_major, st.Dev_minor), Inode: st.Ino}, Mode: uint32(st.Mode)}
	for i, t := range times {
		a.Times[i] = unix.Timespec{Sec: t.Sec, Nsec: int64(t.Nsec)}
	}
	links, size, blocks := uint64(st.Nlink), int64(st.Size), int64(st.Blocks)
	c.view(p, &a, &links, &size, &blocks)
	st.Nlink, st.Size, st.Blocks = uint32(links), uint64(size), uint64(blocks)
	st.Dev_major, st.Dev_minor, st.Ino = unix.Major(a.Device), unix.Minor(a.Device), a.Inode
	mount := fastpath.Mount{Real: st.Mnt_id, Unique: st.Mask&unix.STATX_MNT_ID_UNIQUE != 0}
	if mount.Unique {
		st.Mnt_id = c.mounts.uniqueIDs.of(st.Mnt_id)
	} else {
		st.Mnt_id = c.mounts.ids.of(st.Mnt_id)
	}
	mount.Seen = st.Mnt_id
	c.stub.noteMount(mount)
	for i, filled := range [...]uint32{unix.STATX_ATIME, unix.STATX_MTIME, unix.STATX_CTIME, unix.STATX_BTIME} {
		if st.Mask&filled != 0 || *times[i] != (unix.StatxTimestamp{}) {
			times[i].Sec, times[i].Nsec = a.Times[i].Sec, uint32(a.Times[i].Nsec)
		}
	}
	tracee.Store(c.t.TID, at, st)
}

// followsHost picks out the folders whose size and link count follow the host's other work, as those of /tmp, /proc and
// the folders of /sys do, and a node's, in which they follow the file system beneath.
func (c call) followsHost(a *inodes.Attributes) bool {
	const procRoot = 1
	if a.Mode&unix.S_IFMT != unix.S_IFDIR {
		return false
	}
	switch c.inodes.Origin(a.Device) {
	case inodes.Kernel:
		fsType := c.mounts.types[a.Device]
		return fsType == unix.SYSFS_MAGIC || fsType == unix.PROC_SUPER_MAGIC && a.Inode == procRoot
	case inodes.Overlay:
		return c.inodes.Copied || inodes.Volatile(a.Mode) && !c.inodes.Created(a.ID)
	}
	return inodes.Volatile(a.Mode) && !c.inodes.Created(a.ID)
}

// statfs(2) tells of free space, which the host's other work changes unless the file system is the run's own.
func describingFileSystem(dirArg, pathArg int) handler {
	return func(c call) outcome {
		return c.ifDone(func(int64) {
			fs, _ := load[unix.Statfs_t](c, c.Addr(1))
			st, found := c.lookUp(c.place(dirArg, pathArg), true)
			if origin := c.inodes.Origin(st.Dev); origin != inodes.Kernel {
				fs.Bfree, fs.Bavail, fs.Ffree = coarse(fs.Bfree), coarse(fs.Bavail), coarse(fs.Ffree)
			}
			if device := c.inodes.Device(st.Dev); device != st.Dev || !found {
				fs.Fsid = unix.Fsid{Val: [2]int32{int32(device)}}
			}
			tracee.Store(c.t.TID, c.Addr(1), fs)
		})
	}
}

// coarse rounds down to a power of two.
func coarse(n uint64) uint64 {
	for n&(n-1) != 0 {
		n &= n - 1
	}
	return n
}

// isOrdinary picks out the paths that are absolute, and not in /proc or /dev.
func isOrdinary(path string) bool {
	return strings.HasPrefix(path, "/") && !strings.HasPrefix(path, "/proc/") && !strings.HasPrefix(path, "/dev/")
}

// readlink(2). The links in /proc name pipes, sockets and namespaces by inode number.
func readingLink(bufferArg int) handler {
	return func(c call) outcome {
		if isOrdinary(c.place(cwd, bufferArg-1).path) {
			return sched.Continue
		}
		return c.run(func(result int64) outcome {
			text := c.buffer[:c.t.TID.Read(c.Addr(bufferArg), c.buffer[:min(max(result, 0), unix.PathMax)])]
			kind, rest, _ := strings.Cut(string(text), ":[")
			inode, err := strconv.ParseUint(strings.TrimSuffix(rest, "]"), 10, 64)
			if err != nil || strings.Contains(kind, "/") {
				return sched.Return(result)
			}
			id := inodes.ID{Device: cmp.Or(c.anonymous[kind], c.anonymous["namespace"]), Inode: inode}
			text = fmt.Appendf(nil, "%s:[%d]", kind, c.inodes.Identity(id).Inode)
			return sched.Return(int64(c.t.TID.Write(c.Addr(bufferArg), text[:min(len(text), c.Int(bufferArg+1))])))
		})
	}
}
