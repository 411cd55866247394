package tracee

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// Sigset is a set of signals, laid out as the kernel's.
type Sigset uint64

// AllSignals is the full set.
const AllSignals = ^Sigset(0)

// MaxSignal is the highest signal number.
const MaxSignal = 64

// SetOf returns the set of the given signals.
func SetOf(signals ...unix.Signal) (set Sigset) {
	for _, sig := range signals {
		set |= 1 << (sig - 1)
	}
	return set
}

// Has reports whether sig is in the set.
func (s Sigset) Has(sig unix.Signal) bool { return s&(1<<(sig-1)) != 0 }

// Values of Siginfo.Code.
const (
	FromUser   = 0
	FromThread = -6
	FromQueue  = -1
	FromTimer  = -2
	FromKernel = 0x80
)

// Siginfo is siginfo_t. The comments give each field's meaning for a timer's
// signal and for SIGCHLD.
type Siginfo struct {
	Signo, Errno, Code int32
	_                  int32
	Sender             int32  // timer id; child's pid
	Overrun            int32  // overrun count; child's uid
	Value              uint64 // sigval; child's status
	UserTicks          int64  // SIGCHLD only
	SystemTicks        int64
	_                  [80]byte
}

// Queue sends a signal with the given description to process t or, if thread
// is not 0, to that thread of it.
func (t TID) Queue(thread TID, info *Siginfo) unix.Errno {
	if thread == 0 {
		_, _, errno := unix.RawSyscall(unix.SYS_RT_SIGQUEUEINFO, uintptr(t), uintptr(info.Signo), uintptr(unsafe.Pointer(info)))
		return errno
	}
	_, _, errno := unix.RawSyscall6(unix.SYS_RT_TGSIGQUEUEINFO, uintptr(t), uintptr(thread), uintptr(info.Signo), uintptr(unsafe.Pointer(info)), 0, 0)
	return errno
}
