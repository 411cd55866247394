package spin

import (
	"cmp"
	"slices"

	"golang.org/x/arch/x86/x86asm"
	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
	"github.com/vtsandbox/vtsandbox/tracer/internal/x86"
)

// harmless lists the untrapped calls that change nothing, however often they are made.
var harmless = []uint64{
	unix.SYS_ACCESS, unix.SYS_FACCESSAT, unix.SYS_FACCESSAT2, unix.SYS_GETPPID, unix.SYS_GETTID,
	unix.SYS_GETUID, unix.SYS_GETEUID, unix.SYS_GETPGID, unix.SYS_GETPGRP,
}

// An effect is what an instruction can depend on or change, apart from registers.
type effect struct {
	inst   x86asm.Inst
	memory []tracee.Span
	calls  bool
}

// inspect decodes the next instruction. It reports false for one that must not
// be stepped, or whose effect it cannot tell.
func inspect(t tracee.TID, regs *tracee.Regs) (effect, bool) {
	var code [x86.MaxLength]byte
	inst, ok := x86.Decode(code[:t.Read(regs.IP(), code[:])])
	if !ok {
		return effect{}, false
	}
	e := effect{inst: inst}
	switch inst.Op {
	case x86asm.SYSCALL:
		return effect{inst: inst, calls: true}, slices.Contains(harmless, regs.Rax)
	case x86asm.NOP, x86asm.LEA:
		return e, true
	case x86asm.INT, x86asm.ICEBP, x86asm.RDTSC, x86asm.RDTSCP, x86asm.RDRAND, x86asm.PUSHF, x86asm.PUSHFQ, x86asm.POPF,
		x86asm.POPFQ, x86asm.ENTER, x86asm.XLATB, x86asm.MASKMOVDQU, x86asm.MASKMOVQ, x86asm.SYSENTER, x86asm.FXSAVE,
		x86asm.FXSAVE64, x86asm.XSAVE, x86asm.XSAVE64, x86asm.XSAVEC, x86asm.XSAVEC64, x86asm.XSAVEOPT, x86asm.XSAVEOPT64:
		return e, false
	case x86asm.PUSH, x86asm.CALL:
		e.memory = append(e.memory, tracee.Span{Addr: regs.SP() - wordSize, Len: wordSize})
	case x86asm.POP, x86asm.RET:
		e.memory = append(e.memory, tracee.Span{Addr: regs.SP(), Len: wordSize})
	}
	for _, arg := range inst.Args {
		if operand, isMemory := arg.(x86asm.Mem); isMemory {
			span, ok := locate(&inst, operand, regs)
			if !ok {
				return e, false
			}
			e.memory = append(e.memory, span)
		}
	}
	return e, true
}

// Operand returns the address of the memory that an instruction names, for a thread that is about to run it.
func Operand(inst *x86asm.Inst, regs *tracee.Regs) tracee.Addr {
	for _, arg := range inst.Args {
		if operand, isMemory := arg.(x86asm.Mem); isMemory {
			span, _ := locate(inst, operand, regs)
			return span.Addr
		}
	}
	return 0
}

func locate(inst *x86asm.Inst, operand x86asm.Mem, regs *tracee.Regs) (tracee.Span, bool) {
	const widest = 64
	known := inst.AddrSize != 32
	value := func(reg x86asm.Reg) uint64 {
		switch {
		case reg == x86asm.RIP:
			return regs.Rip + uint64(inst.Len)
		case reg >= x86asm.RAX && reg <= x86asm.R15:
			return *regs.General(int(reg - x86asm.RAX))
		case reg != 0:
			known = false
		}
		return 0
	}
	displacement := operand.Disp
	if inst.Op != x86asm.MOV || displacement>>32 == 0 { // only MOV has 64 bits of it
		displacement = int64(int32(displacement))
	}
	address := value(operand.Base) + value(operand.Index)*uint64(operand.Scale) + uint64(displacement)
	switch operand.Segment {
	case x86asm.FS:
		address += regs.Fs_base
	case x86asm.GS:
		address += regs.Gs_base
	}
	return tracee.Span{Addr: tracee.Addr(address), Len: uint64(cmp.Or(inst.MemBytes, widest))}, known
}

// essence clears what says how the thread was stopped, rather than where.
func essence(r tracee.Regs) tracee.Regs {
	const resumeFlag = 1 << 16
	r.Orig_rax, r.Eflags = 0, r.Eflags&^resumeFlag
	return r
}

func compare(a, b tracee.Regs) int {
	order := cmp.Compare(a.Rip, b.Rip)
	for i := range x86.Registers {
		order = cmp.Or(order, cmp.Compare(*a.General(i), *b.General(i)))
	}
	return cmp.Or(order, cmp.Compare(a.Eflags, b.Eflags))
}
