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

// A Reservation tells other supervisors that a processor is in use, so that they prefer another.
type Reservation struct {
	socket int
	only   unix.CPUSet
	before unix.CPUSet
}

// ReserveAndPin reserves the allowed processor with the fewest other supervisors, preferring the one that Linux has put the calling
// thread on, and pins the thread to it. With oneKind, it keeps to the kind of core on which a hybrid processor's instructions are
// counted.
func ReserveAndPin(oneKind bool) (*Reservation, error) {
	reservations, err := Reserve(1, oneKind)
	if err != nil {
		return nil, err
	}
	if err := reservations[0].Pin(0); err != nil {
		reservations[0].Release()
		return nil, err
	}
	return reservations[0], nil
}

// Reserve chooses up to count different processors as ReserveAndPin does, and pins nothing.
func Reserve(count int, oneKind bool) (reservations []*Reservation, err error) {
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
	for len(reservations) < count && len(allowed) > 0 {
		r := &Reservation{before: before}
		chosen := r.choose(allowed)
		r.only.Set(allowed[chosen])
		reservations, allowed = append(reservations, r), slices.Delete(allowed, chosen, chosen+1)
	}
	return reservations, nil
}

// choose reserves the processor that has the fewest reservations, and returns its index in cpus.
func (r *Reservation) choose(cpus []int) int {
	const mostPerCPU = 64
	r.socket, _ = unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	for i := range mostPerCPU * len(cpus) {
		if unix.Bind(r.socket, &unix.SockaddrUnix{Name: fmt.Sprintf("@%s/cpu/%d/%d", namespace, cpus[i%len(cpus)], i/len(cpus))}) == nil {
			return i % len(cpus)
		}
	}
	return 0
}

// Pin binds a thread to the reserved processor, where its children will stay too. Zero is the calling thread.
func (r *Reservation) Pin(pid int) error {
	if err := unix.SchedSetaffinity(pid, &r.only); err != nil {
		return fmt.Errorf("set the CPU affinity: %w", err)
	}
	return nil
}

// Release ends the reservation, and gives the calling thread its earlier affinity back.
func (r *Reservation) Release() {
	_ = unix.SchedSetaffinity(0, &r.before)
	unix.Close(r.socket)
}
