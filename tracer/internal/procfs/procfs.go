// Package procfs makes up or corrects the files of /proc and /sys whose content would show the host's time or load.
// It works on plain values, and knows nothing of calls.
package procfs

import (
	"bytes"
	"cmp"
	"regexp"
	"strconv"
	"sync"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// ResidentKB is every process's size, wherever Linux would give one that depends on the host's page cache.
const ResidentKB = 32 << 10

// A File is what its content is made from.
type File struct {
	// Real returns the kernel's content.
	Real func() []byte
	Machine
	Numbers
	// Task is the process or thread that the path names, or nil.
	Task *Task
}

// A Machine is the node as its reader sees it.
type Machine struct {
	CPUs   int
	Memory uint64 // in bytes
	// SinceBoot is Monotonic with the offset of the reader's time namespace.
	Wall, Monotonic, SinceBoot clock.Time
	// Busy is the CPU time of its live processes and of the children that they have waited for.
	Busy                    clock.Time
	Threads, LastPID, Forks int
}

// A Task is a process or a thread.
type Task struct {
	// State is as it would be without a tracer, in the words of the status file, or "" if it has ended.
	State                  string
	CPU, ChildCPU, Started clock.Time
	Processor              int
}

// Numbers turns Linux's numbers into those that guests are told.
type Numbers struct {
	Identity                 func(inodes.ID) inodes.ID
	Device, Mount, PeerGroup func(uint64) uint64
}

// madeUp is keyed by path, with ID in place of a process or thread.
var madeUp = map[string]func(File) []byte{
	"/proc/uptime":                           File.uptime,
	"/proc/loadavg":                          File.loadavg,
	"/proc/stat":                             File.systemStat,
	"/proc/cpuinfo":                          File.cpuinfo,
	"/proc/meminfo":                          File.meminfo,
	"/sys/devices/system/node/node0/meminfo": File.meminfo,
	"/proc/cgroups":                          File.cgroups,
	"/sys/devices/system/cpu/online":         File.cpuList,
	"/sys/devices/system/cpu/possible":       File.cpuList,
	"/sys/devices/system/cpu/present":        File.cpuList,
	"/proc/ID/stat":                          File.stat,
	"/proc/ID/statm":                         File.statm,
	"/proc/ID/status":                        File.status,
	"/proc/ID/schedstat":                     File.schedstat,
	"/proc/ID/maps":                          File.maps,
	"/proc/ID/mountinfo":                     File.mountinfo,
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

// SplitPath returns a path with ID in place of the process or thread in it, the id of that, and whether it is a whole process.
func SplitPath(path string) (name string, id int, whole bool) {
	match := ofThread().FindStringSubmatch(path)
	if match == nil {
		return path, 0, false
	}
	id, _ = strconv.Atoi(cmp.Or(match[2], match[1]))
	return "/proc/ID/" + path[len(match[0]):], id, match[2] == ""
}

// Generator returns the function that makes the content for a name from SplitPath, or nil.
func Generator(name string) func(File) []byte { return madeUp[name] }

// Steady reports whether a name that has no generator is that of a file which is the same in every run.
func Steady(name string) bool { return steady().MatchString(name) }

func ticks(t clock.Time) int64 { return int64(t) / int64(tracee.Tick) }

// editLines returns content with each line, less its newline, passed through edit.
func editLines(content []byte, edit func(line []byte) []byte) (edited []byte) {
	for line := range bytes.Lines(content) {
		edited = append(append(edited, edit(bytes.TrimSuffix(line, []byte("\n")))...), '\n')
	}
	return edited
}
