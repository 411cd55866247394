package spin

import (
	"strings"

	"golang.org/x/arch/x86/x86asm"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
	"github.com/vtsandbox/vtsandbox/tracer/internal/x86"
)

// NextRound reports whether two states of a thread could be one round apart in a loop that only waits and counts.
func NextRound(before, after *tracee.Regs) bool {
	counters := 0
	for i := range x86.Registers {
		switch difference := *after.General(i) - *before.General(i); {
		case difference == 1 || difference == ^uint64(0):
			counters++
		case difference != 0:
			return false
		}
	}
	return before.Rip == after.Rip && counters <= 2
}

// A comparison is the result from which an instruction sets the flags.
type comparison struct {
	result  uint64
	bits    int  // 0 if the result is not known
	routine bool // it is of a kind that checks a counter for overflow: with a mask, or a constant next to a large power of two
}

// A role is what an instruction has to do with the flags and with the course of the program.
type role struct {
	sets, uses bool
	comparison
	dispatches bool // it jumps through a register or a table, as an interpreter does
}

// keepsFlags has the commonest instructions that leave them alone. Any other is taken to set them.
var keepsFlags = []string{"MOV", "LEA", "NOP", "PUSH", "POP", "CALL", "RET", "J", "SET", "CMOV", "PAUSE", "XCHG", "CDQ", "CQO", "LEAVE"}

func roleOf(t tracee.TID, inst *x86asm.Inst, regs *tracee.Regs) (r role) {
	name := inst.Op.String()
	starts := func(prefix string) bool { return strings.HasPrefix(name, prefix) }
	r.uses = starts("J") && inst.Op != x86asm.JMP || starts("SET") || starts("CMOV") || starts("LOOP") || inst.Op == x86asm.ADC || inst.Op == x86asm.SBB
	if inst.Op == x86asm.JMP {
		_, direct := inst.Args[0].(x86asm.Rel)
		slot, inMemory := inst.Args[0].(x86asm.Mem)
		r.dispatches = !direct && (!inMemory || slot.Base != x86asm.RIP)
	}
	for _, prefix := range keepsFlags {
		if starts(prefix) {
			return r
		}
	}
	a, bits := operand(t, inst, 0, regs)
	b, otherBits := operand(t, inst, 1, regs)
	switch inst.Op {
	case x86asm.CMP, x86asm.SUB:
		_, constant := inst.Args[1].(x86asm.Imm)
		r.result, r.routine = a-b, constant && b >= 1<<30-2 && ((b+2)&^3)&((b+2)&^3-1) == 0
	case x86asm.ADD:
		r.result = a + b
	case x86asm.TEST, x86asm.AND:
		r.result, r.routine = a&b, a != b
	case x86asm.OR:
		r.result = a | b
	case x86asm.XOR:
		r.result = a ^ b
	case x86asm.INC:
		r.result, otherBits = a+1, bits
	case x86asm.DEC:
		r.result, otherBits = a-1, bits
	case x86asm.NEG:
		r.result, otherBits = -a, bits
	case x86asm.SHR, x86asm.SAR: // the last bit to be shifted out goes to a flag too
		r.result = truncate(a, bits) >> (max(b&63, 1) - 1)
	case x86asm.SHL:
		r.result = a
	case x86asm.BT:
		r.result = a >> (b & 63) & 1
	case x86asm.CMPXCHG:
		r.result = regs.Rax - a
	default:
		bits = 0
	}
	if r.sets = true; otherBits != 0 {
		r.bits = bits
	}
	r.result = truncate(r.result, r.bits)
	return r
}

func truncate(value uint64, bits int) uint64 { return value & (1<<bits - 1) }

// operand returns an integer operand's value and width, or a width of 0.
func operand(t tracee.TID, inst *x86asm.Inst, i int, regs *tracee.Regs) (value uint64, bits int) {
	switch arg := inst.Args[i].(type) {
	case x86asm.Imm:
		return uint64(arg), 64
	case x86asm.Mem:
		if span, ok := locate(inst, arg, regs); ok && span.Len <= wordSize {
			return word(t, span.Addr), 8 * int(span.Len)
		}
	case x86asm.Reg:
		switch {
		case arg >= x86asm.AL && arg <= x86asm.BL:
			return *regs.General(int(arg - x86asm.AL)), 8
		case arg >= x86asm.AH && arg <= x86asm.BH:
			return *regs.General(int(arg - x86asm.AH)) >> 8, 8
		case arg >= x86asm.SPB && arg <= x86asm.R15B:
			return *regs.General(int(arg-x86asm.SPB) + 4), 8
		case arg >= x86asm.AX && arg <= x86asm.R15:
			return *regs.General(int(arg-x86asm.AX) % x86.Registers), 16 << (int(arg-x86asm.AX) / x86.Registers)
		}
	}
	return 0, 0
}
