// Package perf counts what a thread does in user mode, with perf_event_open(2).
package perf

import (
	"encoding/binary"
	"errors"
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/base/pmu"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// An Event is something to count.
type Event struct {
	Type   uint32
	Config uint64
	// Address is the instruction whose executions a breakpoint event counts.
	Address uint64
	// LeastPeriod is the soonest that an overflow can be set for.
	LeastPeriod uint64
}

// Instructions returns the hardware's count of retired instructions, on the cores that a PMU serves.
func Instructions(on pmu.PMU) Event {
	const typeShift = 32
	return Event{
		Type: unix.PERF_TYPE_HARDWARE, Config: uint64(on.Type)<<typeShift | unix.PERF_COUNT_HW_INSTRUCTIONS,
		LeastPeriod: 128, // Linux refuses less on Haswell and Broadwell, for their errata
	}
}

// CountsInstructions reports whether e is one that [Instructions] returns.
func (e Event) CountsInstructions() bool {
	return e.Type == unix.PERF_TYPE_HARDWARE && uint32(e.Config) == unix.PERF_COUNT_HW_INSTRUCTIONS
}

// idle is the period of a counter that is not meant to overflow. Only one that has a period can be given another.
const idle = 1 << 60

// A Counter counts for one thread.
type Counter struct {
	fd          int
	last        uint64
	leastPeriod uint64
}

func (e Event) open(tid int, period uint64, bits uint64) (int, error) {
	const breakOnExecution, wordSize = 4, 8
	attr := unix.PerfEventAttr{
		Type: e.Type, Config: e.Config, Size: uint32(unsafe.Sizeof(unix.PerfEventAttr{})), Sample: period, Wakeup: 1,
		// A pinned event is never multiplexed; if it loses its place, reads say so.
		Bits:        bits | unix.PerfBitPinned | unix.PerfBitExcludeKernel | unix.PerfBitExcludeHv,
		Read_format: unix.PERF_FORMAT_TOTAL_TIME_ENABLED | unix.PERF_FORMAT_TOTAL_TIME_RUNNING,
	}
	if e.Type == unix.PERF_TYPE_BREAKPOINT {
		attr.Bp_type, attr.Ext1, attr.Ext2 = breakOnExecution, e.Address, wordSize
	}
	fd, err := unix.PerfEventOpen(&attr, tid, -1, -1, unix.PERF_FLAG_FD_CLOEXEC)
	switch {
	case errors.Is(err, unix.ENOENT), errors.Is(err, unix.ENODEV), errors.Is(err, unix.EOPNOTSUPP), errors.Is(err, unix.ENOSYS):
		return -1, errors.New("this machine has no instruction counter that can interrupt, as many virtual ones do not")
	case errors.Is(err, unix.EACCES), errors.Is(err, unix.EPERM):
		return -1, errors.New("the instruction counter is closed to this user; run: sudo sysctl -w kernel.perf_event_paranoid=2")
	case err != nil:
		return -1, fmt.Errorf("perf_event_open: %w", err)
	}
	return fd, nil
}

// Open starts counting for a thread. At an overflow, the thread is sent SIGSTOP,
// which it cannot block, and which its tracer can tell from any other by [IsOverflow].
func (e Event) Open(tid tracee.TID) (*Counter, error) {
	const ownedByThread = 0
	fd, err := e.open(int(tid), idle, 0)
	if err != nil {
		return nil, err
	}
	owner := [2]int32{ownedByThread, int32(tid)}
	if _, _, errno := unix.Syscall(unix.SYS_FCNTL, uintptr(fd), unix.F_SETOWN_EX, uintptr(unsafe.Pointer(&owner))); errno != 0 {
		err = errno
	} else if _, err = unix.FcntlInt(uintptr(fd), unix.F_SETSIG, int(unix.SIGSTOP)); err == nil {
		_, err = unix.FcntlInt(uintptr(fd), unix.F_SETFL, unix.O_ASYNC)
	}
	if err != nil {
		unix.Close(fd)
		return nil, fmt.Errorf("direct the counter's signal: %w", err)
	}
	return &Counter{fd: fd, leastPeriod: e.LeastPeriod}, nil
}

// IsOverflow reports whether a signal comes from a counter.
func IsOverflow(info *tracee.Siginfo) bool {
	const pollIn, pollHup = 1, 6
	return unix.Signal(info.Signo) == unix.SIGSTOP && info.Code >= pollIn && info.Code <= pollHup
}

// FD returns the counter's descriptor.
func (c *Counter) FD() int { return c.fd }

// errInterrupted covers a counter that was shared with others, or whose thread ran on another kind of core.
var errInterrupted = errors.New("the counter did not count all the time: it is multiplexed, or its thread was moved to another kind of core")

func read(fd int) (uint64, error) {
	var values [24]byte
	if n, _ := unix.Read(fd, values[:]); n < len(values) || [8]byte(values[8:]) != [8]byte(values[16:]) {
		return 0, errInterrupted
	}
	return binary.NativeEndian.Uint64(values[:]), nil
}

// Take returns the count since it was last called.
func (c *Counter) Take() (uint64, error) {
	total, err := read(c.fd)
	if err != nil {
		return 0, err
	}
	count := total - c.last
	c.last = total
	return count, nil
}

// OverflowIn sets the next overflow, and reports whether it has. It sets
// none for 0, nor for a count that is too small for this processor.
func (c *Counter) OverflowIn(count uint64) (set bool, err error) {
	// A software event takes a new period only as it is enabled, and till then overflows at once.
	if err := unix.IoctlSetInt(c.fd, unix.PERF_EVENT_IOC_DISABLE, 0); err != nil {
		return false, fmt.Errorf("stop the counter: %w", err)
	}
	if set, err = choosePeriod(count, c.leastPeriod, c.setPeriod); err != nil {
		return false, fmt.Errorf("set the counter's period: %w", err)
	}
	if err := unix.IoctlSetInt(c.fd, unix.PERF_EVENT_IOC_ENABLE, 0); err != nil {
		return false, fmt.Errorf("start the counter: %w", err)
	}
	return set, nil
}

// choosePeriod never leaves the former period in force, as a refusal does.
func choosePeriod(count, least uint64, setPeriod func(uint64) error) (set bool, err error) {
	if count >= max(least, 1) {
		if err := setPeriod(min(count, idle)); !errors.Is(err, unix.EINVAL) {
			return err == nil, err
		}
	}
	return false, setPeriod(idle)
}

func (c *Counter) setPeriod(period uint64) error {
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(c.fd), unix.PERF_EVENT_IOC_PERIOD, uintptr(unsafe.Pointer(&period))); errno != 0 {
		return errno
	}
	return nil
}

// Close ends the counting.
func (c *Counter) Close() { unix.Close(c.fd) }
