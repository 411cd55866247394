package patch

import (
	"slices"

	"github.com/vtsandbox/vtsandbox/tracer/internal/x86"
)

// boundaries returns, in order, the offsets at which an instruction surely starts, given that one starts at the end of the code.
//
// Code cannot be decoded backwards, and a program need not say where its functions are. But one of the first fifteen
// bytes starts an instruction, and decodings from different bytes soon fall into step. So all are followed, and an
// offset counts if every decoding that comes out at the end passes through it.
func boundaries(code []byte) []int {
	// steps gives the range of offsets at which the instruction after the one at an offset may start. It is empty for what cannot be one.
	padded := slices.Concat(code, make([]byte, x86.MaxLength))
	steps := func(at int) (first, last int) {
		length, known := x86.Length(padded[at:])
		switch {
		case mayBeUnknown(padded[at:], known):
			return at + 1, min(at+x86.MaxLength, len(code))
		case !known || at+length > len(code):
			return at + 1, at
		}
		return at + length, at + length
	}
	if len(code) < 2*x86.MaxLength {
		return nil
	}
	reached, first, last := make([]bool, len(code)+1), make([]int, len(code)), make([]int, len(code))
	for at := range code {
		if reached[at] = reached[at] || at < x86.MaxLength; reached[at] {
			first[at], last[at] = steps(at)
			for next := first[at]; next <= last[at]; next++ {
				reached[next] = true
			}
		}
	}
	// Now keep only those from which the end is reached, and of those, only the ones that no decoding steps over.
	for at := len(code) - 1; at >= 0; at-- {
		reached[at] = reached[at] && slices.Contains(reached[first[at]:last[at]+1], true)
	}
	var sure []int
	furthest := x86.MaxLength - 1
	for at := range code {
		if !reached[at] {
			continue
		}
		if furthest <= at {
			sure = append(sure, at)
		}
		for next := first[at]; next <= last[at]; next++ {
			if reached[next] {
				furthest = max(furthest, next)
			}
		}
	}
	return sure
}

// mayBeUnknown picks out what could be an instruction that the decoder gets wrong or lacks: one with
// a VEX, EVEX or XOP prefix, or one that it has refused in the opcode maps to which new ones are added.
func mayBeUnknown(code []byte, decoded bool) bool {
	if first := code[0]; first == 0xc4 || first == 0xc5 || first == 0x62 || first == 0x8f {
		return true
	}
	const prefixes = 3
	return !decoded && slices.Contains(code[:prefixes+1], 0x0f)
}
