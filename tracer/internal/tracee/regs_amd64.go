package tracee

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// Regs is a thread's general registers.
type Regs unix.PtraceRegs

const (
	// SyscallSize is the length of the syscall instruction.
	SyscallSize = 2
	// AddressLimit is where user memory ends, with four levels of page tables.
	AddressLimit = 1<<47 - PageSize
	// RedZone is how much of the stack below its pointer a function may use.
	RedZone = 128

	codeSegment64 = 0x33
	noCall        = ^uint64(0)
)

// Regs returns a stopped thread's registers, or false if it is gone.
func (t TID) Regs() (Regs, bool) {
	var r Regs
	ok := t.transfer(unix.PTRACE_GETREGS, 0, unsafe.Pointer(&r))
	return r, ok
}

// SetRegs sets a stopped thread's registers.
func (t TID) SetRegs(r *Regs) { t.transfer(unix.PTRACE_SETREGS, 0, unsafe.Pointer(r)) }

// SetResult sets the result of the call after which the thread is stopped.
func (t TID) SetResult(result int64) {
	t.request(unix.PTRACE_POKEUSR, unsafe.Offsetof(Regs{}.Rax), uintptr(result))
}

// VectorState returns a stopped thread's floating-point and vector registers, as XSAVE stores them.
func (t TID) VectorState() []byte {
	const ntX86XState, largest = 0x202, 16 << 10
	state := make([]byte, largest)
	iov := unix.Iovec{Base: &state[0], Len: largest}
	t.transfer(unix.PTRACE_GETREGSET, ntX86XState, unsafe.Pointer(&iov))
	return state[:iov.Len]
}

// IP returns the address of the next instruction.
func (r *Regs) IP() Addr { return Addr(r.Rip) }

// SP returns the stack pointer.
func (r *Regs) SP() Addr { return Addr(r.Rsp) }

// Is64Bit reports whether the thread runs 64-bit code.
func (r *Regs) Is64Bit() bool { return r.Cs == codeSegment64 }

// InCall reports whether the thread entered the kernel through a system call.
func (r *Regs) InCall() bool { return int64(r.Orig_rax) >= 0 }

// Result returns the result of that call.
func (r *Regs) Result() int64 { return int64(r.Rax) }

// Call returns that call.
func (r *Regs) Call() Call {
	return Call{Nr: int32(r.Orig_rax), Args: [6]uint64{r.Rdi, r.Rsi, r.Rdx, r.R10, r.R8, r.R9}}
}

// AboutToCall returns r changed so that the thread makes call c with the
// syscall instruction that ends at the given address.
func (r Regs) AboutToCall(c *Call, end Addr) Regs {
	r.Rip, r.Rax, r.Orig_rax = uint64(end)-SyscallSize, uint64(c.Nr), noCall
	r.Rdi, r.Rsi, r.Rdx, r.R10, r.R8, r.R9 = c.Args[0], c.Args[1], c.Args[2], c.Args[3], c.Args[4], c.Args[5]
	return r
}

// OutOfCall returns r changed so that the thread goes on at an address, as if a call had just given it the result.
func (r Regs) OutOfCall(at Addr, result int64) Regs {
	r.Rip, r.Rax, r.Orig_rax = uint64(at), uint64(result), noCall
	return r
}

// Jump has the thread go on at an address.
func (r *Regs) Jump(to Addr) { r.Rip = uint64(to) }

// FirstArgument returns that of the function which the thread is about to call.
func (r *Regs) FirstArgument(ofGo bool) uint64 {
	if ofGo {
		return r.Rax
	}
	return r.Rdi
}

// General returns the register with the given number in the instruction encoding.
func (r *Regs) General(number int) *uint64 {
	return [...]*uint64{&r.Rax, &r.Rcx, &r.Rdx, &r.Rbx, &r.Rsp, &r.Rbp, &r.Rsi, &r.Rdi,
		&r.R8, &r.R9, &r.R10, &r.R11, &r.R12, &r.R13, &r.R14, &r.R15}[number]
}

// CloneFlags returns the flags of the call that a thread at a clone stop is in.
func (t TID) CloneFlags() uint64 {
	regs, _ := t.Regs()
	switch c := regs.Call(); c.Nr {
	case unix.SYS_CLONE:
		return c.Args[0]
	case unix.SYS_CLONE3:
		flags, _ := Load[uint64](t, c.Addr(0))
		return flags
	case unix.SYS_VFORK:
		return unix.CLONE_VM | unix.CLONE_VFORK
	}
	return 0
}
