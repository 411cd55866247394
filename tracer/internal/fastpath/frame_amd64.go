package fastpath

// extern const char vts_entry[], vts_saved_registers[], vts_saved_flags[], vts_exit_end[], vts_gate_passed[];
// #include "layout.h"
import "C"

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
	"github.com/vtsandbox/vtsandbox/tracer/internal/x86"
)

// inGuest returns the address that a label of the stub's has there.
func inGuest(label unsafe.Pointer) tracee.Addr {
	return C.VTS_CODE + tracee.Addr(uintptr(label)-uintptr(unsafe.Pointer(&section[0])))
}

// Entry is where a trampoline jumps to.
func Entry() tracee.Addr { return inGuest(unsafe.Pointer(&C.vts_entry)) }

// Gate is the address after the syscall instruction that the filter must let through.
func Gate() tracee.Addr { return inGuest(unsafe.Pointer(&C.vts_gate_passed)) }

// A Place is where a thread is, as far as the stub goes.
type Place uint8

// The places.
const (
	Outside Place = iota
	Passing       // on its way in or out, with no call in hand
	Working
)

// PlaceOf returns the place that has the given address.
func PlaceOf(ip tracee.Addr) Place {
	switch {
	case ip < C.VTS_CODE || ip >= C.VTS_CODE+C.VTS_CODE_SIZE:
		return Outside
	case ip >= Entry() && ip < inGuest(unsafe.Pointer(&C.vts_exit_end)):
		return Passing
	}
	return Working
}

// Unwind turns the registers of a thread in the stub into those that it would leave with. If it was working, its call is declined.
func (m *Memory) Unwind(regs *tracee.Regs) {
	const rsp, r11 = 4, 11
	saved := (*[x86.Registers + 1]uint64)(unsafe.Pointer(&m.shared.frame))
	switch ip := regs.IP(); {
	case ip >= Entry() && ip <= inGuest(unsafe.Pointer(&C.vts_saved_registers)):
	case ip >= Entry() && ip < inGuest(unsafe.Pointer(&C.vts_saved_flags)):
		regs.Rsp = saved[rsp]
	default:
		for i := range x86.Registers {
			*regs.General(i) = saved[i]
		}
		regs.Eflags, *regs.General(r11) = saved[x86.Registers], saved[x86.Registers]
	}
	m.shared.grant.busy, m.shared.frame.report = 0, 0
	*regs = regs.OutOfCall(tracee.Addr(regs.Rcx), int64(regs.Rax))
}

// Hurry has a thread that is working go on to a trapped call, which is [Passing], rather than leave the stub.
// If it was stopped asleep in Linux, that call fails and is declined. Hurry reports whether it has changed the registers.
func (m *Memory) Hurry(regs *tracee.Regs) bool {
	m.shared.frame.report = 1
	if regs.IP() != Gate() || !regs.InCall() || !tracee.Restarts(regs.Result()) {
		return false
	}
	*regs = regs.OutOfCall(Gate(), -int64(unix.EINTR))
	return true
}

// Raised reports whether a thread has stopped for a signal that the stub's own failed call has raised. The guest's will raise it again.
func Raised(regs *tracee.Regs, sig unix.Signal) bool {
	return regs.IP() == Gate() && regs.InCall() &&
		(sig == unix.SIGPIPE && regs.Result() == -int64(unix.EPIPE) || sig == unix.SIGXFSZ && regs.Result() == -int64(unix.EFBIG))
}
