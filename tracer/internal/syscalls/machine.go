package syscalls

import (
	"fmt"
	"math/bits"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
)

// The guest is told of --cpus processors, and of an idle machine with half of
// the host's memory free. It really runs on the one CPU that the supervisor is on.

func (s *State) everyCPU() []byte {
	mask := make([]byte, (s.config.CPUs+63)/64*8)
	for cpu := range s.config.CPUs {
		mask[cpu/8] |= 1 << (cpu % 8)
	}
	return mask
}

func (s *State) affinityOf(t *sched.Thread) []byte {
	if mask := threadOf(t).affinity; mask != nil {
		return mask
	}
	return s.everyCPU()
}

// cpuOf returns the processor that a thread is told it is on: the first that it may use.
func (s *State) cpuOf(t *sched.Thread) int {
	mask := s.affinityOf(t)
	i := slices.IndexFunc(mask, func(b byte) bool { return b != 0 })
	return 8*i + bits.TrailingZeros8(mask[i])
}

// subject returns the thread that the first argument names.
func (c call) subject() *sched.Thread {
	if c.Int(0) == 0 {
		return c.t
	}
	return c.thread(c.Int(0))
}

// sched_getaffinity(2)
func (c call) getAffinity() outcome {
	size, t := int(uint32(c.Args[1])), c.subject()
	if size%8 != 0 || size*8 < c.config.CPUs {
		return invalid
	}
	if t == nil {
		return sched.Fail(unix.ESRCH)
	}
	mask := c.affinityOf(t)
	if c.t.TID.Write(c.Addr(2), mask) < len(mask) {
		return fault
	}
	return sched.Return(int64(len(mask)))
}

// sched_setaffinity(2)
func (c call) setAffinity() outcome {
	allowed, t := c.everyCPU(), c.subject()
	mask := make([]byte, len(allowed))
	if given := mask[:min(len(mask), int(uint32(c.Args[1])))]; c.t.TID.Read(c.Addr(2), given) < len(given) {
		return fault
	}
	if t == nil {
		return sched.Fail(unix.ESRCH)
	}
	for i := range mask {
		mask[i] &= allowed[i]
	}
	if slices.Max(mask) == 0 {
		return invalid
	}
	threadOf(t).affinity = mask
	return succeed
}

// getcpu(2)
func (c call) getcpu() outcome {
	if !storeOptional(c, c.Addr(0), uint32(c.cpuOf(c.t))) || !storeOptional(c, c.Addr(1), uint32(0)) {
		return fault
	}
	return succeed
}

func hostMemory() uint64 {
	var host unix.Sysinfo_t
	_ = unix.Sysinfo(&host)
	return host.Totalram * uint64(host.Unit)
}

func (s *State) threadCount() (n int) {
	for _, p := range s.node.Processes() {
		n += len(p.Threads)
	}
	return n
}

// sysinfo(2)
func (c call) sysinfo() outcome {
	c.t.Polled()
	total := hostMemory()
	return answer(c, c.Addr(0), unix.Sysinfo_t{
		Uptime:   timespec(c.sinceBoot() + 1e9 - 1).Sec, // Linux rounds up
		Totalram: total, Freeram: total / 2, Procs: uint16(c.threadCount()), Unit: 1,
	})
}

// mincore(2)
func (c call) mincore() outcome {
	if m, mapped := c.t.TID.MappingAt(c.Addr(0)); mapped && m.Inode != 0 && c.inodes.Origin(m.Device) != inodes.Kernel {
		return showingHost("the host's page cache")(c)
	}
	return sched.Continue
}

// showingHost is for a call that runs as it is, and whose answer no run could repeat.
func showingHost(what string) handler {
	return func(c call) outcome {
		c.node.Unrepeatable(fmt.Sprintf("the program called %s, whose answer depends on %s", c.name(), what))
		return sched.Continue
	}
}
