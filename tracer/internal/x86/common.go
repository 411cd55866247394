package x86

// Most of a compiler's output has a few opcodes. Their shapes give its lengths many times faster than Decode does.

// A shape is what follows an opcode.
type shape struct {
	// forms has a bit for each value of the ModRM byte's middle field that makes this instruction. It is 0 for other opcodes.
	forms     uint8
	modRM     bool
	immediate uint8 // in bytes
}

// shapes is by opcode, with 256 added for those after 0F.
var shapes = func() (table [512]shape) {
	const all = 0xff
	set := func(first, last int, s shape) {
		for opcode := first; opcode <= last; opcode++ {
			table[opcode] = s
		}
	}
	for add := 0; add < 0x40; add += 8 { // and the seven other arithmetic operations
		set(add, add+3, shape{all, true, 0})
		table[add+4], table[add+5] = shape{all, false, 1}, shape{all, false, 4}
	}
	set(0x50, 0x5f, shape{all, false, 0}) // push, pop
	set(0x63, 0x63, shape{all, true, 0})  // movsxd
	set(0x70, 0x7f, shape{all, false, 1}) // jcc
	set(0x80, 0x80, shape{all, true, 1})  // arithmetic with a constant
	set(0x81, 0x81, shape{all, true, 4})
	set(0x83, 0x83, shape{all, true, 1})
	set(0x84, 0x8b, shape{all, true, 0})  // test, xchg, mov
	set(0x8d, 0x8d, shape{all, true, 0})  // lea
	set(0x90, 0x99, shape{all, false, 0}) // nop, xchg, sign extensions
	set(0xa8, 0xa8, shape{all, false, 1}) // test
	set(0xb8, 0xbf, shape{all, false, 4}) // mov
	set(0xc0, 0xc1, shape{0xbf, true, 1}) // shifts
	set(0xc3, 0xc3, shape{all, false, 0}) // ret
	set(0xc6, 0xc6, shape{0x01, true, 1}) // mov
	set(0xc7, 0xc7, shape{0x01, true, 4})
	set(0xcc, 0xcc, shape{all, false, 0}) // int3
	set(0xd0, 0xd3, shape{0xbf, true, 0}) // shifts
	set(0xe8, 0xe9, shape{all, false, 4}) // call, jmp
	set(0xeb, 0xeb, shape{all, false, 1})
	set(0xf6, 0xf6, shape{0x01, true, 1})   // test
	set(0xf7, 0xf7, shape{0xfc, true, 0})   // not, neg, mul, div
	set(0xff, 0xff, shape{0x57, true, 0})   // inc, dec, call, jmp, push
	set(0x110, 0x111, shape{all, true, 0})  // movups
	set(0x11f, 0x11f, shape{0x01, true, 0}) // nop
	set(0x128, 0x129, shape{all, true, 0})  // movaps
	set(0x140, 0x14f, shape{all, true, 0})  // cmovcc
	set(0x180, 0x18f, shape{all, false, 4}) // jcc
	set(0x190, 0x19f, shape{all, true, 0})  // setcc
	set(0x1af, 0x1af, shape{all, true, 0})  // imul
	set(0x1b6, 0x1b7, shape{all, true, 0})  // movzx
	set(0x1be, 0x1bf, shape{all, true, 0})  // movsx
	return table
}()

// commonLength returns the length of an instruction that has a shape and no prefix but REX, or else 0.
func commonLength(code []byte) int {
	const lea, moveConstant, longNop, rexW = 0x8d, 0xb8, 0x11f, 0x48
	if len(code) < MaxLength {
		return 0
	}
	at := 0
	if code[0]&0xf0 == 0x40 {
		at++
	}
	opcode := int(code[at])
	if at++; opcode == 0x0f {
		opcode = 256 + int(code[at])
		at++
	}
	s, modRM := shapes[opcode], code[at]
	switch {
	case s.forms&(1<<(modRM>>3&7)) == 0, opcode == lea && modRM>>6 == 3, opcode == longNop && code[0] != 0x0f:
		return 0
	case s.modRM:
		at += operandLength(modRM, code[at+1])
	case opcode&^7 == moveConstant && code[0]&^7 == rexW:
		at += 4
	}
	return at + int(s.immediate)
}
