// Package x86 decodes 64-bit machine code that may not be code at all.
package x86

import (
	"bytes"

	"golang.org/x/arch/x86/x86asm"
)

const (
	// MaxLength is the longest that an instruction can be.
	MaxLength = 15
	// Registers is the number of general registers.
	Registers = 16
)

var endbr64 = []byte{0xf3, 0x0f, 0x1e, 0xfa}

// Decode returns the instruction at the start of code, if it is a known one.
func Decode(code []byte) (inst x86asm.Inst, ok bool) {
	if bytes.HasPrefix(code, endbr64) {
		return x86asm.Inst{Op: x86asm.NOP, Len: len(endbr64)}, true
	}
	defer func() {
		if recover() != nil { // the decoder indexes past the end of some truncated input
			ok = false
		}
	}()
	inst, err := x86asm.Decode(code, 64)
	return inst, err == nil && inst.Op != 0 && inst.Len <= len(code)
}

// Length returns the length of the instruction at the start of code. Beyond
// what Decode knows, it measures those of the newer opcode maps by their shape.
func Length(code []byte) (int, bool) {
	if length := commonLength(code); length > 0 {
		return length, true
	}
	at := 0
	for at < len(code) && (code[at] == 0x66 || code[at] == 0xf2 || code[at] == 0xf3 || code[at]&0xf0 == 0x40) {
		at++
	}
	if at+7 <= len(code) {
		// The maps 0F38 and 0F3A, and 0F under a vector prefix, have a ModRM byte. 0F3A also has an immediate one, and so do a few of 0F.
		opcodeMap, modRM := byte(0), 0
		switch {
		case code[at] == 0xc4:
			opcodeMap, modRM = code[at+1]&0x1f, at+4
		case code[at] == 0xc5:
			opcodeMap, modRM = 1, at+3
		case code[at] == 0x62:
			opcodeMap, modRM = code[at+1]&7, at+5
		case code[at] == 0x0f && code[at+1]&^2 == 0x38:
			opcodeMap, modRM = 2+code[at+1]>>1&1, at+3
		}
		if opcode := code[max(modRM-1, 0)]; opcodeMap == 1 && opcode == 0x77 { // vzeroupper
			return modRM, true
		} else if opcodeMap >= 1 && opcodeMap <= 3 {
			length := modRM + operandLength(code[modRM], code[modRM+1])
			if opcodeMap == 3 || opcodeMap == 1 && (opcode&^3 == 0x70 || opcode == 0xc2 || opcode >= 0xc4 && opcode <= 0xc6) {
				length++
			}
			return length, length <= len(code)
		}
	}
	inst, ok := Decode(code)
	return inst.Len, ok
}

// operandLength counts a ModRM byte, and the SIB byte and displacement that it calls for.
func operandLength(modRM, sib byte) int {
	mod, base, length := modRM>>6, modRM&7, 1
	if mod != 3 && base == 4 {
		base, length = sib&7, 2
	}
	switch {
	case mod == 1:
		return length + 1
	case mod == 2, mod == 0 && base == 5:
		return length + 4
	}
	return length
}
