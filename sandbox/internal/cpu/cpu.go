// Package cpu keeps a supervisor and its guests on one processor, and several
// supervisors on different ones.
//
// Supervisor and guest take turns, and a turn costs several times more when it
// has to wake another processor. Supervisors find each other through names in
// the abstract socket namespace, which need no file and vanish with their owner.
package cpu

import (
	"fmt"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/base/pmu"
)

// Tests replace these.
var (
	namespace = "vtsandbox"
	choosePMU = pmu.Choose
)

// A Seat is a claim on a processor.
type Seat struct {
	claim  int
	only   unix.CPUSet
	before unix.CPUSet
}

// Take moves the calling thread to the allowed processor with the fewest other
// supervisors, preferring the one that Linux has put it on. With oneKind, it
// keeps to the kind of core on which a hybrid processor's instructions are counted.
func Take(oneKind bool) (*Seat, error) {
	seats, err := Claim(1, oneKind)
	if err != nil {
		return nil, err
	}
	if err := seats[0].Bring(0); err != nil {
		seats[0].Leave()
		return nil, err
	}
	return seats[0], nil
}

// Claim chooses up to count different processors as Take does, and moves nothing.
func Claim(count int, oneKind bool) (seats []*Seat, err error) {
	var before unix.CPUSet
	if err := unix.SchedGetaffinity(0, &before); err != nil {
		return nil, fmt.Errorf("read the CPU affinity: %w", err)
	}
	var current uint32
	_, _, _ = unix.RawSyscall(unix.SYS_GETCPU, uintptr(unsafe.Pointer(&current)), 0, 0)
	usable := before
	if oneKind {
		usable = choosePMU(before).CPUs
	}
	var allowed []int
	for cpu := 0; len(allowed) < usable.Count(); cpu++ {
		if usable.IsSet(cpu) {
			allowed = append(allowed, cpu)
		}
	}
	first := max(slices.Index(allowed, int(current)), 0)
	allowed = slices.Concat(allowed[first:], allowed[:first])
	for len(seats) < count && len(allowed) > 0 {
		s := &Seat{before: before}
		chosen := s.choose(allowed)
		s.only.Set(allowed[chosen])
		seats, allowed = append(seats, s), slices.Delete(allowed, chosen, chosen+1)
	}
	return seats, nil
}

// choose claims the least claimed of the processors, and returns its place among them.
func (s *Seat) choose(cpus []int) int {
	const mostPerCPU = 64
	s.claim, _ = unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	for i := range mostPerCPU * len(cpus) {
		if unix.Bind(s.claim, &unix.SockaddrUnix{Name: fmt.Sprintf("@%s/cpu/%d/%d", namespace, cpus[i%len(cpus)], i/len(cpus))}) == nil {
			return i % len(cpus)
		}
	}
	return 0
}

// Bring moves a process to the seat's processor, where its children will stay too.
func (s *Seat) Bring(pid int) error {
	if err := unix.SchedSetaffinity(pid, &s.only); err != nil {
		return fmt.Errorf("set the CPU affinity: %w", err)
	}
	return nil
}

// Leave frees the processor and the calling thread.
func (s *Seat) Leave() {
	_ = unix.SchedSetaffinity(0, &s.before)
	unix.Close(s.claim)
}
