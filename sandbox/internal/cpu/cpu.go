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
)

var namespace = "vtsandbox"

// A Seat is a claim on a processor.
type Seat struct {
	claim  int
	only   unix.CPUSet
	before unix.CPUSet
}

// Take moves the calling thread to the allowed processor with the fewest other
// supervisors, preferring the one that Linux has put it on.
func Take() (*Seat, error) {
	const mostPerCPU = 64
	s := &Seat{claim: -1}
	if err := unix.SchedGetaffinity(0, &s.before); err != nil {
		return nil, fmt.Errorf("read the CPU affinity: %w", err)
	}
	var current uint32
	_, _, _ = unix.RawSyscall(unix.SYS_GETCPU, uintptr(unsafe.Pointer(&current)), 0, 0)
	var allowed []int
	for cpu := 0; len(allowed) < s.before.Count(); cpu++ {
		if s.before.IsSet(cpu) {
			allowed = append(allowed, cpu)
		}
	}
	first := max(slices.Index(allowed, int(current)), 0)
	chosen := allowed[first]
	s.claim, _ = unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	for i := range mostPerCPU * len(allowed) {
		cpu, rank := allowed[(first+i)%len(allowed)], i/len(allowed)
		if unix.Bind(s.claim, &unix.SockaddrUnix{Name: fmt.Sprintf("@%s/cpu/%d/%d", namespace, cpu, rank)}) == nil {
			chosen = cpu
			break
		}
	}
	s.only.Set(chosen)
	if err := s.Bring(0); err != nil {
		s.Leave()
		return nil, err
	}
	return s, nil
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
