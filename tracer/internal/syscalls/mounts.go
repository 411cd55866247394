package syscalls

import (
	"bytes"
	"fmt"
	"maps"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/procfs"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// mounts is what guests are told about mounts. Linux's numbers depend on those of the whole host.
type mounts struct {
	// Linux uses the first two again, once they are free.
	ids, peerGroups, uniqueIDs numbering
	// types has the statfs type of each device that was mounted for this run.
	types map[uint64]int64
	// procs has the pid namespace that each /proc which a guest has mounted shows.
	procs map[uint64]*sched.PIDNamespace
}

func newMounts() mounts {
	const firstUnique = 1 << 32 // Linux keeps these above the others too
	return mounts{uniqueIDs: numbering{last: firstUnique}, types: map[uint64]int64{}, procs: map[uint64]*sched.PIDNamespace{}}
}

// A numbering replaces numbers by their order of first appearance. It leaves 0, which means none.
type numbering struct {
	last            uint64
	virtual, actual map[uint64]uint64
}

func (n *numbering) of(actual uint64) uint64 {
	if n.virtual == nil {
		n.virtual, n.actual = map[uint64]uint64{}, map[uint64]uint64{}
	}
	if actual != 0 && n.virtual[actual] == 0 {
		n.last++
		n.virtual[actual], n.actual[n.last] = n.last, actual
	}
	return n.virtual[actual]
}

func (n *numbering) keepOnly(live map[uint64]bool) {
	maps.DeleteFunc(n.virtual, func(actual, _ uint64) bool { return !live[actual] })
	maps.DeleteFunc(n.actual, func(_, actual uint64) bool { return !live[actual] })
}

func mountsOf(tid tracee.TID) []*mountinfo.Info {
	all, _ := mountinfo.GetMountsFromReader(bytes.NewReader(tid.ReadFile("mountinfo")), nil)
	return all
}

func deviceOf(m *mountinfo.Info) uint64 { return unix.Mkdev(uint32(m.Major), uint32(m.Minor)) }

// forgetUnmounted is called before new mounts can be seen, which may have the numbers of old ones. They are all that newcomer has, unless it is nil.
func (s *State) forgetUnmounted(newcomer *sched.Process) {
	if len(s.mounts.ids.virtual) == 0 {
		return
	}
	ids, groups, seen := map[uint64]bool{}, map[uint64]bool{}, map[string]bool{}
	for _, p := range s.node.Processes() {
		tid := p.Threads[0].TID
		namespace, _ := os.Readlink(tid.Path("ns/mnt"))
		root, _ := os.Readlink(tid.Path("root"))
		if p == newcomer || seen[namespace+root] {
			continue
		}
		seen[namespace+root] = true
		for _, m := range mountsOf(tid) {
			ids[uint64(m.ID)], ids[uint64(m.Parent)] = true, true
			for field := range strings.FieldsSeq(m.Optional) {
				_, group, _ := procfs.PeerGroupIn(field)
				groups[group] = true
			}
		}
	}
	s.mounts.ids.keepOnly(ids)
	s.stub.setMounts(nil)
	s.mounts.peerGroups.keepOnly(groups)
}

// inMemory has the file systems all of whose files are the run's own, by name and statfs type.
var inMemory = map[string]int64{
	"tmpfs": unix.TMPFS_MAGIC, "ramfs": unix.RAMFS_MAGIC, "proc": unix.PROC_SUPER_MAGIC, "sysfs": unix.SYSFS_MAGIC,
	"devpts": unix.DEVPTS_SUPER_MAGIC, "mqueue": files.MqueueMagic,
}

// mount(2)
func (c call) mount() outcome {
	const ofOldMount = unix.MS_BIND | unix.MS_REMOUNT | unix.MS_MOVE | unix.MS_SHARED | unix.MS_PRIVATE | unix.MS_SLAVE | unix.MS_UNBINDABLE
	c.forgetUnmounted(nil)
	flags := c.Args[3]
	if flags&unix.MS_MGC_MSK == unix.MS_MGC_VAL {
		flags &^= unix.MS_MGC_MSK
	}
	if flags&ofOldMount != 0 {
		return sched.Continue
	}
	before := mountsOf(c.t.TID)
	return c.ifDone(func(int64) {
		for _, m := range mountsOf(c.t.TID) {
			c.noteFileSystem(before, deviceOf(m), inMemory[m.FSType])
			before = append(before, m)
		}
	})
}

// fsmount(2)
func (c call) fsmount() outcome {
	c.forgetUnmounted(nil)
	return c.ifDone(func(fd int64) {
		var st unix.Stat_t
		var fs unix.Statfs_t
		if root := c.start(place{dir: int(fd)}); unix.Stat(root, &st) == nil && unix.Statfs(root, &fs) == nil {
			c.noteFileSystem(mountsOf(c.t.TID), st.Dev, fs.Type)
		}
	})
}

// open_tree(2) and mount_setattr(2)
func (c call) copyOrChangeMounts() outcome {
	c.forgetUnmounted(nil)
	return sched.Continue
}

// noteFileSystem takes in a device that has just been mounted, unless it was before.
func (c call) noteFileSystem(before []*mountinfo.Info, device uint64, fsType int64) {
	if slices.ContainsFunc(before, func(m *mountinfo.Info) bool { return deviceOf(m) == device }) {
		return
	}
	origin := inodes.Kernel
	if !slices.Contains(slices.Collect(maps.Values(inMemory)), fsType) {
		origin = inodes.Overlay
		c.node.Unrepeatable("the program mounted a file system, such as an overlay, whose files may have other numbers in another run")
	}
	c.inodes.ReplaceDevice(device, origin)
	c.files.ForgetDevice(device)
	c.mounts.types[device], c.mounts.procs[device] = fsType, c.t.Process.Namespace
}

// pathInFileSystem returns the path of a file that we have open from the top of its file system, wherever the thread has that mounted.
func (c call) pathInFileSystem(ours int) (within string, device uint64, found bool) {
	name, _ := os.Readlink(files.OwnPath(ours))
	root, _ := os.Readlink(c.t.TID.Path("root"))
	id := tracee.Field(tracee.TID(os.Getpid()).ReadFile(fmt.Sprint("fdinfo/", ours)), "mnt_id")
	for _, m := range mountsOf(c.t.TID) {
		if point := path.Join(root, m.Mountpoint); strconv.Itoa(m.ID) == id && isWithin(name, point) {
			return path.Join(m.Root, strings.TrimPrefix(name, point)), deviceOf(m), true
		}
	}
	return "", 0, false
}

// hostPath returns a path by which the supervisor reaches a folder that it has opened through a guest's mounts.
func (c call) hostPath(folder int) (name string, found bool) {
	var st, there unix.Stat_t
	name, _ = os.Readlink(files.OwnPath(folder))
	leadsThere := func(name string) bool { return unix.Stat(name, &there) == nil && inodes.Of(&there) == inodes.Of(&st) }
	if name = path.Join(c.config.Root, name); unix.Fstat(folder, &st) != nil || leadsThere(name) {
		return name, st.Ino != 0
	}
	within, device, found := c.pathInFileSystem(folder)
	for _, m := range mountsOf(tracee.TID(os.Getpid())) {
		if name := path.Join(m.Mountpoint, strings.TrimPrefix(within, m.Root)); found && deviceOf(m) == device && isWithin(within, m.Root) && leadsThere(name) {
			return name, true
		}
	}
	return "", false
}
