package tracee

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/x86"
)

// trapFlag makes the processor trap after each instruction. [TID.Step] sets it, and a program may too.
const trapFlag = 1 << 8

// An Instruction is a kind of instruction, as far as that matters to a single step.
type Instruction uint8

// The kinds.
const (
	Ordinary    Instruction = iota
	SystemCall              // copies the flags to r11, and may sleep
	Breakpoint              // raises a SIGTRAP of the program's own
	storesFlags             // pushf
	loadsFlags              // popf and iret
)

// TrapsItself reports whether the program has set the trap flag. Every step must have ended with [TID.HideTrapFlag].
func (r *Regs) TrapsItself() bool { return r.Eflags&trapFlag != 0 }

// NextInstruction returns what a step would run. It can read code that the thread may only execute.
func (t TID) NextInstruction(r *Regs) Instruction {
	var code [2 * x86.MaxLength]byte
	n := t.Read(r.IP(), code[:])
	for ; n < len(code); n++ {
		var word [8]byte
		at := r.IP() + Addr(n)
		if !t.transfer(unix.PTRACE_PEEKTEXT, uintptr(at&^7), unsafe.Pointer(&word)) {
			break
		}
		code[n] = word[at&7]
	}
	return classify(code[:n])
}

// EndsSyscall reports whether the bytes before an address are a syscall instruction.
func (t TID) EndsSyscall(at Addr) bool {
	code, _ := Load[[SyscallSize]byte](t, at-SyscallSize)
	return code == [...]byte{0x0f, 0x05}
}

func classify(code []byte) Instruction {
	at := 0
	for at < len(code) && isPrefix(code[at]) {
		at++
	}
	var opcode [2]byte
	switch copy(opcode[:], code[at:]); {
	case opcode[0] == 0x9c:
		return storesFlags
	case opcode[0] == 0x9d, opcode[0] == 0xcf:
		return loadsFlags
	case opcode[0] == 0xcc, opcode[0] == 0xf1, opcode == [2]byte{0xcd, 0x03}:
		return Breakpoint
	case opcode == [2]byte{0x0f, 0x05}, opcode == [2]byte{0x0f, 0x34}, opcode == [2]byte{0xcd, 0x80}:
		return SystemCall
	case opcode[0] == 0x8e && opcode[1]>>3&7 == 2: // a move to ss puts the trap off for one more instruction
		if length, ok := x86.Length(code); ok {
			return classify(code[length:])
		}
	}
	return Ordinary
}

func isPrefix(b byte) bool {
	switch b {
	case 0x26, 0x2e, 0x36, 0x3e, 0x64, 0x65, 0x66, 0x67, 0xf0, 0xf2, 0xf3:
		return true
	}
	return b&0xf0 == 0x40
}

// HideTrapFlag removes what a step has left of the trap flag, in a thread that had not set it.
// ran is false if the thread stopped for something else first.
//
// The kernel leaves the flag in what pushf stores. From a step at popf or iret on, it takes the
// flag for the program's, and leaves it in the register, and so in signal frames and r11 too.
func (t TID) HideTrapFlag(stepped Instruction, ran bool) {
	regs, ok := t.Regs()
	if !ok || ran && stepped == loadsFlags {
		return
	}
	if regs.TrapsItself() {
		regs.Eflags &^= trapFlag
		t.SetRegs(&regs)
	}
	if ran && stepped == storesFlags {
		if stored, ok := Load[uint16](t, regs.SP()); ok {
			Store(t, regs.SP(), stored&^trapFlag)
		}
	}
}
