package syscalls

import (
	"fmt"
	"io"
	"path"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/base/seeds"
	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/procfs"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// readPseudo serves a read of a file in /proc or /sys. Linux keeps the offset.
func (x *transfer) readPseudo() outcome {
	f, d := x.file, detailsOf(x.file)
	name, id, whole := procfs.SplitPath(x.usualPath(f))
	subject := x.node.ThreadIn(x.mounts.procs[f.ID.Device], id)
	generate := x.generator(name, subject)
	if generate == nil || !f.Is(unix.S_IFREG) {
		if !procfs.Steady(name) && f.Is(unix.S_IFREG) {
			x.node.Unrepeatable(fmt.Sprintf("the program read %q, which shows the host's state", name))
		}
		return sched.Continue
	}
	if name == "/proc/ID/maps" && subject == nil {
		x.node.Unrepeatable("the program read the addresses of the container's init, which are random")
	}
	offset := x.offset
	if offset < 0 {
		offset, _ = unix.Seek(f.FD, 0, io.SeekCurrent)
	}
	if offset == 0 || d.content == nil {
		if d.content = generate(x.describeForProc(f, subject, whole)); len(d.content) == 0 {
			return sched.Continue // its process has gone
		}
		if name == "/proc/uptime" {
			x.t.Polled()
		}
	}
	o := x.deliver(d.content[min(offset, int64(len(d.content))):])
	if x.offset < 0 {
		_, _ = unix.Seek(f.FD, offset+int64(x.done), io.SeekStart)
	}
	return o
}

// generator adds the files that draw on the seed, or depend on their reader. The subject is the thread that the path names, or nil.
func (c call) generator(name string, subject *sched.Thread) func(procfs.File) []byte {
	switch name {
	case "/proc/sys/kernel/random/uuid":
		return func(procfs.File) []byte { return uuid(c.random) }
	case "/proc/sys/kernel/random/boot_id":
		return func(procfs.File) []byte { return uuid(seeds.Stream(c.config.Seed, "boot")) }
	case "/proc/ID/environ":
		return func(f procfs.File) []byte { return c.environ(f.Real(), subject) }
	}
	return procfs.Generator(name)
}

func (c call) describeForProc(f *files.File, subject *sched.Thread, whole bool) procfs.File {
	all := c.node.Processes()
	p := procfs.File{
		Real: func() []byte { return tracee.ReadAll(f.FD) },
		Machine: procfs.Machine{
			CPUs: c.config.CPUs, Memory: hostMemory(), Wall: c.clock.Wall.Now(), Monotonic: c.clock.Monotonic.Now(), SinceBoot: c.sinceBoot(),
			Threads: c.threadCount(), LastPID: all[len(all)-1].ID, Forks: len(c.external.guests),
		},
		Numbers: procfs.Numbers{Identity: c.inodes.Identity, Device: c.inodes.Device, Mount: c.mounts.ids.of, PeerGroup: c.mounts.peerGroups.of},
	}
	for _, process := range all {
		p.Busy += process.CPU.Now() + processOf(process).childCPU
	}
	p.Busy = min(p.Busy, p.Monotonic)
	if subject != nil {
		self := processOf(subject.Process)
		p.Task = &procfs.Task{
			State: stateOf(subject), CPU: subject.CPU.Now(), ChildCPU: self.childCPU,
			Started: self.started.Add(c.offset(unix.CLOCK_BOOTTIME)), Processor: c.cpuOf(subject),
		}
		if whole {
			p.Task.CPU = subject.Process.CPU.Now()
		}
	}
	return p
}

func stateOf(t *sched.Thread) string {
	switch {
	case !t.Alive():
		return ""
	case t.Process.Stopped():
		return "T (stopped)"
	case t.Waiting() != nil:
		return "S (sleeping)"
	}
	return "R (running)"
}

// usualPath returns the name that a file has where its file system is mounted as /proc or /sys.
func (c call) usualPath(f *files.File) string {
	top := map[int64]string{unix.PROC_SUPER_MAGIC: "/proc", unix.SYSFS_MAGIC: "/sys"}[c.mounts.types[f.ID.Device]]
	if top != "" && !isWithin(f.Name, top) {
		if within, _, found := c.pathInFileSystem(f.FD); found {
			f.Name = path.Join(top, within)
		}
	}
	return f.Name
}
