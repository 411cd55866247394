package tracee

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Seize starts tracing t and all that it creates. They die with the tracer.
// Every later request must come from the same OS thread.
func (t TID) Seize() error {
	const options = unix.PTRACE_O_EXITKILL | unix.PTRACE_O_TRACESYSGOOD | unix.PTRACE_O_TRACEEXEC |
		unix.PTRACE_O_TRACECLONE | unix.PTRACE_O_TRACEFORK | unix.PTRACE_O_TRACEVFORK
	if _, _, errno := unix.RawSyscall6(unix.SYS_PTRACE, unix.PTRACE_SEIZE, uintptr(t), 0, options, 0, 0); errno != 0 {
		return fmt.Errorf("ptrace: %w", errno)
	}
	return nil
}

func (t TID) request(request int, addr, data uintptr) bool {
	_, _, errno := unix.RawSyscall6(unix.SYS_PTRACE, uintptr(request), uintptr(t), addr, data, 0, 0)
	return errno == 0
}

func (t TID) transfer(request int, addr uintptr, data unsafe.Pointer) bool {
	_, _, errno := unix.RawSyscall6(unix.SYS_PTRACE, uintptr(request), uintptr(t), addr, uintptr(data), 0, 0)
	return errno == 0
}

// Resume lets a stopped thread run, and delivers sig unless that is 0.
func (t TID) Resume(sig unix.Signal) { t.request(unix.PTRACE_CONT, 0, uintptr(sig)) }

// ResumeToSyscall lets a stopped thread run to the next entry to or exit from a call.
func (t TID) ResumeToSyscall() { t.request(unix.PTRACE_SYSCALL, 0, 0) }

// Step lets a stopped thread run one instruction.
func (t TID) Step() { t.request(unix.PTRACE_SINGLESTEP, 0, 0) }

// Interrupt makes the thread stop before it next runs user code. Until then
// the kernel treats it as having a signal, so it cannot fall asleep.
func (t TID) Interrupt() { t.request(unix.PTRACE_INTERRUPT, 0, 0) }

// EventThread returns the new thread at a clone stop, and the thread's former id at an exec stop.
func (t TID) EventThread() (TID, bool) {
	var message uint64
	ok := t.transfer(unix.PTRACE_GETEVENTMSG, 0, unsafe.Pointer(&message))
	return TID(message), ok
}

// EnteringCall tells the stop at the entry to a call from the one at its exit.
func (t TID) EnteringCall() bool {
	var operation byte
	t.transfer(unix.PTRACE_GET_SYSCALL_INFO, 1, unsafe.Pointer(&operation))
	return operation == unix.PTRACE_SYSCALL_INFO_ENTRY
}

// Mask returns the signals that a stopped thread blocks.
func (t TID) Mask() Sigset {
	var mask Sigset
	t.transfer(unix.PTRACE_GETSIGMASK, unsafe.Sizeof(mask), unsafe.Pointer(&mask))
	return mask
}

// SetMask sets the signals that a stopped thread blocks.
func (t TID) SetMask(mask Sigset) {
	t.transfer(unix.PTRACE_SETSIGMASK, unsafe.Sizeof(mask), unsafe.Pointer(&mask))
}

// Siginfo describes the signal that the thread stopped to receive.
func (t TID) Siginfo() Siginfo {
	var info Siginfo
	t.transfer(unix.PTRACE_GETSIGINFO, 0, unsafe.Pointer(&info))
	return info
}

// SetSiginfo replaces the description of the signal that the thread stopped to receive.
func (t TID) SetSiginfo(info *Siginfo) { t.transfer(unix.PTRACE_SETSIGINFO, 0, unsafe.Pointer(info)) }

// PatchCode writes to a stopped thread's memory, read-only or not. Pages of a
// private file mapping are copied first, so the file is not changed.
func (t TID) PatchCode(at Addr, code []byte) bool {
	for len(code) > 0 {
		var word [8]byte
		start, skip := uintptr(at&^7), int(at&7)
		if (skip > 0 || len(code) < len(word)) && !t.transfer(unix.PTRACE_PEEKTEXT, start, unsafe.Pointer(&word)) {
			return false
		}
		n := copy(word[skip:], code)
		if !t.request(unix.PTRACE_POKETEXT, start, *(*uintptr)(unsafe.Pointer(&word))) {
			return false
		}
		at, code = at+Addr(n), code[n:]
	}
	return true
}

// Status is what a wait says of a thread: a stop, or its end.
type Status unix.WaitStatus

// Any stands for every thread that the calling OS thread traces.
const Any TID = -1

// Wait returns the next change of t, which may be [Any]. It returns 0 if there
// is none and block is false, or if there is no such thread.
func (t TID) Wait(block bool) (TID, Status) {
	// Tracees always match; WCLONE leaves out the ordinary children that this thread may have.
	flags := unix.WCLONE | unix.WNOTHREAD
	if !block {
		flags |= unix.WNOHANG
	}
	for {
		var status Status
		tid, _, errno := unix.Syscall6(unix.SYS_WAIT4, uintptr(t), uintptr(unsafe.Pointer(&status)), uintptr(flags), 0, 0, 0)
		switch errno {
		case 0:
			return TID(tid), status
		case unix.EINTR:
		default:
			return 0, 0
		}
	}
}

// Ended reports whether the thread exited or was killed.
func (s Status) Ended() bool { return !unix.WaitStatus(s).Stopped() }

// Event returns a stop's PTRACE_EVENT number, or 0 for signal and system call stops.
func (s Status) Event() int { return int(s >> 16) }

// Signal returns the signal that a stop carries.
func (s Status) Signal() unix.Signal { return unix.Signal(s >> 8 & 0xff) }

// AtSyscall reports a stop that ResumeToSyscall asked for.
func (s Status) AtSyscall() bool { return s.Signal() == unix.SIGTRAP|0x80 }

// InsideCall reports a stop in the middle of a clone or an exec.
func (s Status) InsideCall() bool { return s.Event() != 0 && s.Event() != unix.PTRACE_EVENT_STOP }

// JobStopped reports that the thread stopped because job control stopped its process.
func (s Status) JobStopped() bool {
	return s.Event() == unix.PTRACE_EVENT_STOP && s.Signal() != unix.SIGTRAP
}
