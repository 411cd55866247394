package syscalls

import (
	"bytes"
	"fmt"
	"io"
	"path"
	"regexp"
	"strconv"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/base/seeds"
	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// A pseudoFile is a file of /proc or /sys whose content we make up, or correct.
type pseudoFile struct {
	c call
	// real returns the kernel's content.
	real func() []byte
	// thread is the one that the path names, if it is alive; whole says that it stands for its process.
	thread *sched.Thread
	whole  bool
}

// madeUp is keyed by path, with ID in place of a process or thread.
var madeUp = map[string]func(pseudoFile) []byte{
	"/proc/uptime":                           pseudoFile.uptime,
	"/proc/loadavg":                          pseudoFile.loadavg,
	"/proc/stat":                             pseudoFile.systemStat,
	"/proc/cpuinfo":                          pseudoFile.cpuinfo,
	"/proc/meminfo":                          pseudoFile.meminfo,
	"/sys/devices/system/node/node0/meminfo": pseudoFile.meminfo,
	"/proc/cgroups":                          pseudoFile.cgroups,
	"/proc/sys/kernel/random/uuid":           func(p pseudoFile) []byte { return uuid(p.c.random) },
	"/proc/sys/kernel/random/boot_id":        func(p pseudoFile) []byte { return uuid(seeds.Stream(p.c.config.Seed, "boot")) },
	"/sys/devices/system/cpu/online":         pseudoFile.cpuList,
	"/sys/devices/system/cpu/possible":       pseudoFile.cpuList,
	"/sys/devices/system/cpu/present":        pseudoFile.cpuList,
	"/proc/ID/stat":                          pseudoFile.stat,
	"/proc/ID/statm":                         pseudoFile.statm,
	"/proc/ID/status":                        pseudoFile.status,
	"/proc/ID/schedstat":                     pseudoFile.schedstat,
	"/proc/ID/environ":                       pseudoFile.environ,
	"/proc/ID/maps":                          pseudoFile.maps,
	"/proc/ID/mountinfo":                     pseudoFile.mountinfo,
}

var (
	ofThread = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^/proc/(\d+)(?:/task/(\d+))?/`) })
	// steady matches the other files that are the same in every run on one machine.
	steady = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`^/proc/(version|version_signature|filesystems|cmdline|devices|config\.gz|` +
			`sys/(vm|net|user|crypto|abi|fs/(file-max|nr_open|pipe-max-size|inotify|mqueue)|kernel)/?.*|` +
			`ID/(cmdline|comm|timens_offsets|cgroup|cpuset|limits|mounts|coredump_filter|oom_score_adj|children|mem|` +
			`[ug]id_map|setgroups|loginuid|attr/.*|net/(if_inet6|route|ipv6_route)))$|` +
			`^/sys/(kernel/mm/transparent_hugepage/|devices/system/cpu/(cpu\d+/(cache|topology)/|cpu\d+/online|kernel_max|smt/|vulnerabilities/)|` +
			`devices/system/node/(online|possible|node\d+/(cpumap|cpulist|distance))|devices/system/clocksource/|` +
			`devices/virtual/(net/(lo|eth0)/(address|mtu|flags|ifindex|type|operstate)|dmi/))`)
	})
)

// readPseudo serves a read of a file in /proc or /sys. Linux keeps the offset.
func (x *transfer) readPseudo() outcome {
	f, d := x.file, detailsOf(x.file)
	p := pseudoFile{c: x.call, real: func() []byte { return tracee.ReadAll(f.FD) }}
	name := x.usualPath(f)
	if match := ofThread().FindStringSubmatch(name); match != nil {
		name, p.whole = "/proc/ID/"+name[len(match[0]):], match[2] == ""
		if p.whole {
			match[2] = match[1]
		}
		id, _ := strconv.Atoi(match[2])
		p.thread = x.node.ThreadIn(x.mounts.procs[f.ID.Device], id)
	}
	generate := madeUp[name]
	if generate == nil || !f.Is(unix.S_IFREG) {
		if !steady().MatchString(name) && f.Is(unix.S_IFREG) {
			x.node.Unrepeatable(fmt.Sprintf("the program read %q, which shows the host's state", name))
		}
		return sched.Continue
	}
	offset := x.offset
	if offset < 0 {
		offset, _ = unix.Seek(f.FD, 0, io.SeekCurrent)
	}
	if offset == 0 || d.content == nil {
		if d.content = generate(p); len(d.content) == 0 {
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

// editLines returns content with each line, less its newline, passed through edit.
func editLines(content []byte, edit func(line []byte) []byte) (edited []byte) {
	for line := range bytes.Lines(content) {
		edited = append(append(edited, edit(bytes.TrimSuffix(line, []byte("\n")))...), '\n')
	}
	return edited
}
