// Package rewrite catches the instructions that read the processor's own clock
// and random numbers, and the one that marks a spin-wait loop.
//
// PR_SET_TSC makes rdtsc fault, though some hypervisors ignore it, and nothing
// does so for rdrand. So where such an instruction is found in a mapped file,
// its two opcode bytes are replaced, in the process's private copy, by a
// software interrupt that faults in just the same way.
package rewrite

import (
	"bytes"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// Op is an instruction that is emulated.
type Op string

// The instructions.
const (
	RDTSC  Op = "rdtsc"
	RDTSCP Op = "rdtscp"
	RDRAND Op = "rdrand" // and rdseed
	RDPID  Op = "rdpid"
	PAUSE  Op = "pause"
)

// ReadsTime reports whether PR_SET_TSC is meant to make the instruction fault.
func (op Op) ReadsTime() bool { return op == RDTSC || op == RDTSCP }

const (
	escape    = 0x0f
	interrupt = 0xcd
)

// The second opcode byte of each family, and the interrupt number that stands for it.
var standIns = map[byte]byte{0x31: 0xf1, 0x01: 0xf2, 0xc7: 0xf3}

// An Instruction is one of those, original or rewritten.
type Instruction struct {
	Op       Op
	length   int
	opcodeAt int // after the prefixes
	opcode   byte
	register int
	bits     int
}

// parse recognises an instruction at the start of code.
func parse(code []byte) (Instruction, bool) {
	in := Instruction{bits: 32}
	at := func(i int) byte {
		if in.opcodeAt+i < len(code) {
			return code[in.opcodeAt+i]
		}
		return 0
	}
	repeat := at(0) == 0xf3
	if at(0) == 0x66 {
		in.bits = 16
	}
	if repeat || in.bits == 16 {
		in.opcodeAt++
	}
	if rex := at(0); rex&0xf0 == 0x40 {
		in.register = int(rex&1) << 3
		if in.opcodeAt++; rex&8 != 0 {
			in.bits = 64
		}
	}
	switch at(0) {
	case escape:
		in.opcode = at(1)
	case interrupt:
		for opcode, number := range standIns {
			if at(1) == number {
				in.opcode = opcode
			}
		}
	}
	in.length = in.opcodeAt + 3
	in.register |= int(at(2) & 7)
	switch {
	case in.opcode == 0x31:
		in.Op, in.length = RDTSC, in.opcodeAt+2
	case in.opcode == 0x01 && at(2) == 0xf9:
		in.Op = RDTSCP
	case in.opcode == 0xc7 && at(2) >= 0xf8 && repeat:
		in.Op, in.bits = RDPID, 64
	case in.opcode == 0xc7 && at(2) >= 0xf0 && !repeat:
		in.Op = RDRAND
	}
	return in, in.Op != ""
}

// Faulting returns the instruction at which a thread has faulted, if it is one of ours.
func Faulting(t tracee.TID, regs *tracee.Regs) (Instruction, bool) {
	var code [5]byte
	read := code[:t.Read(regs.IP(), code[:])]
	if bytes.HasPrefix(read, trappedPauseCode) {
		return Instruction{Op: PAUSE, length: len(pauseCode)}, true
	}
	return parse(read)
}

// Finish changes regs as if the instruction had run and produced value.
func (in Instruction) Finish(regs *tracee.Regs, value uint64) {
	const carry, arithmeticFlags = 1, 0x8d5
	if regs.Rip += uint64(in.length); in.Op == PAUSE {
		return
	}
	if in.Op.ReadsTime() {
		regs.Rax, regs.Rdx = value&0xffffffff, value>>32
		if in.Op == RDTSCP {
			regs.Rcx = 0 // the processor's number
		}
		return
	}
	target := regs.General(in.register)
	switch in.bits {
	case 16:
		*target = *target&^0xffff | value&0xffff
	case 32:
		*target = value & 0xffffffff
	default:
		*target = value
	}
	if in.Op == RDRAND {
		regs.Eflags = regs.Eflags&^arithmeticFlags | carry
	}
}
