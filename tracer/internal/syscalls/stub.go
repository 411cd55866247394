package syscalls

import (
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/fastpath"
	"github.com/vtsandbox/vtsandbox/tracer/internal/futex"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
)

// stub keeps what the stub in the guests knows in step with the State; see package fastpath.
// stub_descriptors.go has the tables of descriptors, and replay.go the calls that come back.
type stub struct {
	memory *fastpath.Memory // nil until a call site is patched
	tables stubTables
	// devices is how many the set of files had classified when the stub was last told.
	devices int
	// mounts is those that statx has lately given.
	mounts []fastpath.Mount
	// observed says that a guest would notice if the stub read or listed a file in our place: through inotify, or
	// since it has used chroot and knows files by other paths than we do.
	observed bool
}

// ShareWithStub implements [sched.Calls].
func (s *State) ShareWithStub(memory *fastpath.Memory) {
	s.stub.memory = memory
	memory.SetMounts(s.stub.mounts)
	s.futexes.queues.Observe(func(key futex.Key, change int) {
		if key.Space != 0 {
			memory.CountWaiter(key.Offset, change)
		}
	})
}

// Permit implements [sched.Calls].
func (s *State) Permit(t *sched.Thread, g *fastpath.Grant) bool {
	if s.strayingSignals || processOf(t.Process).confined {
		return false
	}
	self, first, config := threadOf(t), t.Process.Threads[0], &s.config
	s.mirrorInodes()
	g.Table, g.LastCall, g.LastPath = s.loadTable(self.files), self.lastCall, self.lastPath
	g.Permits |= fastpath.Files.If(config.Disk == nil) |
		fastpath.Sockets.If(!config.Interfaces && !s.network.timestamps && !s.network.lowWaterMarks) |
		fastpath.Polls.If(!config.Interfaces && config.Stack == nil && s.ptys.masters == nil && !self.files.HasSignalfds()) |
		fastpath.OwnTable.If(first.TID == t.Process.PID && threadOf(first).files == self.files) |
		fastpath.Inputs.If(!s.stub.observed) | fastpath.WatchesHost.If(s.watchesHost()) |
		fastpath.VirtualSockets.If(config.Stack != nil || config.Interfaces) | fastpath.Copied.If(s.inodes.Copied)
	g.Permits |= s.foretell(t, g)
	return true
}

// watchesHost reports whether changes to the host's files are noted by path.
func (s *State) watchesHost() bool { return s.config.Sharing != nil || s.hostChanges != nil }

func (s *State) mirrorInodes() {
	memory, current := s.stub.memory, s.inodes.MirrorIsCurrent()
	if !current {
		memory.ClearInodes()
		for id := range s.external.inherited {
			memory.HideInode(id)
		}
	}
	if !current || s.stub.devices != len(s.files.Devices()) {
		s.stub.devices = len(s.files.Devices())
		memory.SetDevices(s.devicesForStub())
	}
	s.inodes.Mirror(s.mirrorInode)
	memory.SetOrigins(s.inodes.Origins())
}

func (s *State) mirrorInode(id inodes.ID, e *inodes.Entry) {
	if s.external.inherited[id] || s.cleanup.links[id] > 0 {
		s.stub.memory.HideInode(id)
	} else {
		s.stub.memory.SetInode(id, e)
	}
}

func (s *State) devicesForStub() (devices []fastpath.Device) {
	classified := s.files.Devices()
	numbers := slices.Collect(s.inodes.Devices())
	for number, madeUp := range classified {
		if !madeUp && s.inodes.Origin(number) == inodes.Host {
			numbers = append(numbers, number)
		}
	}
	for _, number := range numbers {
		madeUp, known := classified[number]
		origin, fsType := s.inodes.Origin(number), s.mounts.types[number]
		devices = append(devices, fastpath.Device{
			Real: number, Seen: s.inodes.Device(number), Origin: origin, Plain: known && !madeUp,
			Uncounted: origin == inodes.Overlay && s.inodes.Copied || fsType == unix.SYSFS_MAGIC || fsType == unix.PROC_SUPER_MAGIC,
		})
	}
	return devices
}

// noteMount tells the stub how a mount's id is corrected.
func (b *stub) noteMount(mount fastpath.Mount) {
	if !slices.Contains(b.mounts, mount) {
		b.setMounts(append(b.mounts[max(len(b.mounts)+1-fastpath.MostMounts, 0):], mount))
	}
}

func (b *stub) setMounts(mounts []fastpath.Mount) {
	if b.mounts = mounts; b.memory != nil {
		b.memory.SetMounts(mounts)
	}
}

// chroot(2), and inotify_add_watch(2) for reads
func (c call) observeReads() outcome {
	c.stub.observed = true
	return sched.Continue
}

// seccomp(2), and prctl(2) to the same end. The program's filter may not allow the calls that the stub makes in place of its own.
func (c call) confine() outcome {
	processOf(c.t.Process).confined = true
	return sched.Continue
}

// Faulted implements [sched.Calls].
func (s *State) Faulted(t *sched.Thread) {
	if regs, ok := t.TID.Regs(); ok {
		s.repairSIGSEGV(t, regs.SP())
	}
}
