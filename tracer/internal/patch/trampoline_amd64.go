package patch

import (
	"bytes"
	"encoding/binary"
	"slices"

	"golang.org/x/arch/x86/x86asm"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
	"github.com/vtsandbox/vtsandbox/tracer/internal/x86"
)

const (
	lookBehind = 192 // bytes of code before a call, from which to find its instructions
	mostMoved  = 12  // instructions
	jumpSize   = 5

	breakpointCode = 0xcc
)

var syscallCode = []byte{0x0f, 0x05}

// goShuffle is how Go's Syscall6 moves its arguments into place. Nothing in it is long enough for a jump, so
// that replaces the first two moves. Nothing jumps between them, and the first can be made twice.
var goShuffle = []byte{0x49, 0x89, 0xf2, 0x48, 0x89, 0xfa, 0x48, 0x89, 0xce, 0x48, 0x89, 0xdf}

// build returns the patch for code that ends in a syscall instruction and starts at the given address, and its trampoline.
// The patch is nil if the code has no shape that we know, or the trampoline's address is out of its reach.
func build(code []byte, start, trampoline, entry tracee.Addr) (*patch, []byte) {
	before, found := bytes.CutSuffix(code, syscallCode)
	if !found {
		return nil, nil
	}
	p := &patch{}
	var from int
	if p.merges = bytes.HasSuffix(before, goShuffle); p.merges {
		from, p.covered = len(before)-len(goShuffle), 6
	} else if from, p.covered = roomForJump(before); p.covered == 0 {
		return nil, nil
	}
	p.at, p.original = start+tracee.Addr(from), slices.Clone(code[from:])

	a := assembler{start: trampoline, reaches: true}
	for at := from; at < len(before); {
		inst, _ := x86.Decode(before[at:])
		if at == from || at >= from+p.covered {
			p.resumptions = append(p.resumptions, resumption{a.here(), start + tracee.Addr(at)})
		}
		a.move(inst, before[at:at+inst.Len], start+tracee.Addr(at+inst.Len))
		at += inst.Len
	}
	call := start + tracee.Addr(len(before))
	p.resumptions = append(p.resumptions, resumption{a.here(), call})
	// The call would overwrite both of these registers.
	a.relative([]byte{0x48, 0x8d, 0x0d}, call, nil)                                      // lea call(%rip), %rcx
	a.code = binary.LittleEndian.AppendUint32(append(a.code, 0x41, 0xbb), uint32(entry)) // mov $entry, %r11d
	a.code = append(a.code, 0x41, 0xff, 0xe3)                                            // jmp *%r11
	p.trampoline = tracee.Span{Addr: trampoline, Len: uint64(len(a.code))}

	const nop = 0x90
	site := assembler{start: p.at, reaches: a.reaches}
	site.relative([]byte{0xe9}, trampoline, nil)
	p.code = slices.Concat(site.code, bytes.Repeat([]byte{nop}, p.covered-jumpSize), p.original[p.covered:])
	if !site.reaches {
		return nil, nil
	}
	return p, a.code
}

// buildPass returns the trampoline of a breakpoint: its instruction, which keeps its length, and a jump to the next.
func buildPass(b *Breakpoint, trampoline tracee.Addr) (code []byte, reaches bool) {
	inst, known := x86.Decode(b.Code)
	next, a := b.At+tracee.Addr(len(b.Code)), assembler{start: trampoline, reaches: known}
	a.move(inst, b.Code, next)
	a.code = binary.LittleEndian.AppendUint64(append(a.code, 0xff, 0x25, 0, 0, 0, 0), uint64(next)) // jmp *0(%rip)
	return append(a.code, make([]byte, -len(a.code)&7)...), a.reaches
}

// isCall picks out a direct call, and one through a pointer that lies near the code.
func isCall(code []byte) bool {
	return len(code) == 5 && code[0] == 0xe8 || len(code) == 6 && code[0] == 0xff && code[1] == 0x15
}

// makeCall reports false if the call would fault.
func makeCall(t tracee.TID, b *Breakpoint, regs *tracee.Regs) bool {
	next := b.At + tracee.Addr(len(b.Code))
	target, ok := next+tracee.Addr(int32(binary.LittleEndian.Uint32(b.Code[len(b.Code)-4:]))), true
	if b.Code[0] == 0xff {
		target, ok = tracee.Load[tracee.Addr](t, target)
	}
	if ok = ok && tracee.Store(t, regs.SP()-8, next); ok {
		regs.Rsp -= 8
		regs.Jump(target)
	}
	return ok
}

// roomForJump finds the last instruction that is long enough, and from which all can be moved. The length is 0 if there is none.
func roomForJump(code []byte) (at, length int) {
	end := len(code)
	starts := boundaries(code)
	for _, at := range slices.Backward(starts[max(len(starts)-mostMoved, 0):]) {
		inst, ok := x86.Decode(code[at:])
		if !ok || at+inst.Len != end || !movable(inst, code[at:end]) {
			break
		} else if inst.Len >= jumpSize {
			return at, inst.Len
		}
		end = at
	}
	return 0, 0
}

// condition returns the condition code of a conditional jump.
func condition(code []byte) (byte, bool) {
	if len(code) == 2 && code[0]&0xf0 == 0x70 {
		return code[0] & 0x0f, true
	} else if len(code) == 6 && code[0] == 0x0f && code[1]&0xf0 == 0x80 {
		return code[1] & 0x0f, true
	}
	return 0, false
}

// movable picks out instructions that do the same anywhere. One that faults in a trampoline is shown to the program at its own address.
func movable(inst x86asm.Inst, code []byte) bool {
	if _, jumps := condition(code); jumps {
		return true
	}
	switch inst.Op {
	case x86asm.NOP:
		return code[0] != 0xf3 // an endbr64 must stay where it is
	case x86asm.MOV, x86asm.MOVZX, x86asm.MOVSX, x86asm.MOVSXD, x86asm.LEA, x86asm.XOR, x86asm.AND, x86asm.OR,
		x86asm.ADD, x86asm.SUB, x86asm.CMP, x86asm.TEST, x86asm.CDQE, x86asm.SHL, x86asm.SHR, x86asm.SAR, x86asm.NEG, x86asm.NOT,
		x86asm.MOVAPS, x86asm.MOVUPS, x86asm.PXOR, x86asm.CMOVE, x86asm.CMOVNE, x86asm.CMOVA, x86asm.CMOVAE, x86asm.CMOVB, x86asm.CMOVBE:
	default:
		return false
	}
	return inst.AddrSize == 64 && !slices.ContainsFunc(inst.Args[:], func(arg x86asm.Arg) bool {
		register, _ := arg.(x86asm.Reg)
		return register >= x86asm.ES // the segment and control registers come last
	})
}

// An assembler makes code for an address.
type assembler struct {
	start   tracee.Addr
	code    []byte
	reaches bool // every displacement has fitted
}

func (a *assembler) here() tracee.Addr { return a.start + tracee.Addr(len(a.code)) }

// relative adds an instruction that has a displacement to the target between its head and its tail.
func (a *assembler) relative(head []byte, target tracee.Addr, tail []byte) {
	distance := int64(target - a.here() - tracee.Addr(len(head)+4+len(tail)))
	a.reaches = a.reaches && distance == int64(int32(distance))
	a.code = append(binary.LittleEndian.AppendUint32(append(a.code, head...), uint32(distance)), tail...)
}

// move adds a copy of an instruction that ended at the given address.
func (a *assembler) move(inst x86asm.Inst, code []byte, end tracee.Addr) {
	if cc, jumps := condition(code); jumps {
		a.relative([]byte{0x0f, 0x80 | cc}, end+tracee.Addr(inst.Args[0].(x86asm.Rel)), nil)
	} else if inst.PCRel != 0 {
		distance := int32(binary.LittleEndian.Uint32(code[inst.PCRelOff:]))
		a.relative(code[:inst.PCRelOff], end+tracee.Addr(distance), code[inst.PCRelOff+4:])
	} else {
		a.code = append(a.code, code...)
	}
}
