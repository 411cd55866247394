package accesses

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/vtsandbox/vtsandbox/tracer/internal/x86"
)

// An access is what an opcode does with its memory operand: for each value of the ModRM byte's middle field, a bit.
type access struct{ reads, writes uint8 }

// opcodes has those that compilers use for plain loads and stores, with 256 added for those after 0F.
var opcodes = func() (table [512]access) {
	const all, compare = 0xff, 1 << 7
	load, store := access{reads: all}, access{writes: all}
	set := func(a access, opcodes ...int) {
		for _, opcode := range opcodes {
			table[opcode] = a
		}
	}
	for add := 0; add < 0x38; add += 8 { // and the six other operations that have a result
		set(store, add, add+1)
		set(load, add+2, add+3)
	}
	set(load, 0x38, 0x39, 0x3a, 0x3b, 0x63, 0x69, 0x6b, 0x84, 0x85, 0x8a, 0x8b)
	set(store, 0x86, 0x87, 0x88, 0x89, 0xc0, 0xc1, 0xd0, 0xd1, 0xd2, 0xd3)
	set(access{reads: compare, writes: all &^ compare}, 0x80, 0x81, 0x83)
	set(access{writes: 0x01}, 0xc6, 0xc7)
	set(access{reads: 0xf1, writes: 0x0c}, 0xf6, 0xf7) // test, mul and div; not and neg
	set(access{writes: 0x03}, 0xfe, 0xff)              // inc and dec
	set(load, 0x110, 0x128, 0x12a, 0x12e, 0x12f, 0x158, 0x159, 0x15c, 0x16e, 0x16f, 0x17e, 0x1af, 0x1b6, 0x1b7, 0x1be, 0x1bf)
	set(store, 0x111, 0x129, 0x17f, 0x1ab, 0x1b0, 0x1b1, 0x1b3, 0x1ba, 0x1c0, 0x1c1, 0x1d6)
	set(access{writes: 0x02}, 0x1c7) // cmpxchg16b
	return table
}()

var framePointerSetUp = []byte{0x55, 0x48, 0x89, 0xe5} // push %rbp; mov %rsp, %rbp

// decode returns a function's sites. There are none unless all of it is instructions that we know, since it may else hold data.
func (m *Module) decode(f *Function, code []byte) (sites []Site) {
	const prologue, rbp, r14 = 32, 5, 14
	ownBases := uint16(1 << 4) // the registers that lead to a thread's own memory
	if m.image.isGo {
		ownBases |= 1<<rbp | 1<<r14
	} else if bytes.Contains(code[:min(len(code), prologue)], framePointerSetUp) {
		ownBases |= 1 << rbp
	}
	padded := slices.Concat(code, make([]byte, x86.MaxLength))
	for at := 0; at < len(code); {
		length, known := x86.Length(padded[at:])
		if !known || at+length > len(code) {
			return nil
		}
		instruction, offset := padded[at:at+length], f.Offset+uint64(at)
		s, found := m.image.siteOf(instruction, offset, ownBases)
		if m.callsToSynchronize(instruction, offset) {
			s, found = Site{Calls: true, Writes: true}, true
		}
		if found && (s.Atomic || f.Class != Runtime) {
			s.Offset, s.Code, s.Class = offset, slices.Clone(instruction), f.Class
			sites = append(sites, s)
		}
		at += length
	}
	return slices.Clip(sites)
}

// callsToSynchronize takes a call through a constant pointer for one of a shared library, as under -fno-plt.
func (m *Module) callsToSynchronize(code []byte, offset uint64) bool {
	if len(code) < 5 {
		return false
	}
	next, distance := offset+uint64(len(code)), int32(binary.LittleEndian.Uint32(code[len(code)-4:]))
	return len(code) == 5 && code[0] == 0xe8 && m.synchronizesAt(next+uint64(distance)) ||
		len(code) == 6 && code[0] == 0xff && code[1] == 0x15 && m.image.isConstant(next, distance)
}

func (im *image) siteOf(code []byte, offset uint64, ownBases uint16) (s Site, found bool) {
	const lock, rexB, withIndex, noBase = 0xf0, 1, 4, 5
	at, rex := 0, byte(0)
	for ; at < len(code) && (code[at] == lock || code[at] == 0x66 || code[at] == 0xf2 || code[at] == 0xf3); at++ {
		s.Atomic = s.Atomic || code[at] == lock
	}
	if at < len(code) && code[at]&0xf0 == 0x40 {
		rex, at = code[at], at+1
	}
	if at+2 > len(code) {
		return s, false
	}
	opcode := int(code[at])
	if at++; opcode == 0x0f {
		opcode, at = 256+int(code[at]), at+1
	}
	a := opcodes[opcode]
	if a == (access{}) || at >= len(code) {
		return s, false
	}
	mod, form, base := code[at]>>6, uint8(1)<<(code[at]>>3&7), code[at]&7
	if mod == 3 || (a.reads|a.writes)&form == 0 {
		return s, false
	}
	s.Writes, s.Atomic = a.writes&form != 0, s.Atomic || opcode == 0x86 || opcode == 0x87
	if mod == 0 && base == noBase {
		return s, !im.isConstant(offset+uint64(len(code)), int32(binary.LittleEndian.Uint32(code[at+1:])))
	}
	if base == withIndex {
		if base = code[at+1] & 7; mod == 0 && base == noBase {
			return s, true
		}
	}
	return s, ownBases&(1<<(base+8*(rex&rexB))) == 0
}
