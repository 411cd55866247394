package patch

import (
	"bytes"
	"encoding/hex"
	"slices"
	"strings"
	"testing"

	"golang.org/x/arch/x86/x86asm"
	"pgregory.net/rapid"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
	"github.com/vtsandbox/vtsandbox/tracer/internal/x86"
)

const start, area, entry = 0x400000, 0x7f008000, 0x7f000000

func assembled(text string) []byte {
	code, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return code
}

// listing decodes code at an address, with its jumps' targets and its operands' addresses in full.
func listing(code []byte, at uint64) (lines []string) {
	for len(code) > 0 {
		inst, _ := x86.Decode(code)
		at, code = at+uint64(inst.Len), code[inst.Len:]
		for i, arg := range inst.Args {
			if operand, ok := arg.(x86asm.Mem); ok && operand.Base == x86asm.RIP {
				inst.Args[i] = x86asm.Mem{Disp: int64(at) + int64(int32(operand.Disp))}
			} else if distance, ok := arg.(x86asm.Rel); ok {
				inst.Args[i] = x86asm.Imm(int64(at) + int64(distance))
			}
		}
		lines = append(lines, inst.String())
	}
	return lines
}

func TestATrampolineDoesWhatItsSiteDid(t *testing.T) {
	padding := bytes.Repeat([]byte{0x90}, 40)
	for _, c := range []struct{ name, kept, moved string }{
		{"a call's number", "48 89 df", "b8 01 00 00 00"},
		{"glibc's read", "", "80 3d 41 33 0e 00 00 74 17 31 c0"},
		{"a far branch", "", "0f 85 10 20 00 00 44 89 c0"},
		{"musl's cancellation point", "4c 8b 44 24 08", "4c 89 5c 24 08"},
		{"a thread's variable", "", "64 8b 04 25 18 00 00 00 85 c0 75 10 31 c0"},
		{"Go", "cc", hex.EncodeToString(goShuffle)},
	} {
		t.Run(c.name, func(t *testing.T) {
			kept, moved := slices.Concat(padding, assembled(c.kept)), assembled(c.moved)
			p, trampoline := build(slices.Concat(kept, moved, syscallCode), start, area, entry)
			if p == nil || p.at != start+tracee.Addr(len(kept)) {
				t.Fatalf("the patch is %+v", p)
			}
			call := p.at + tracee.Addr(len(moved))
			want := listing(moved, uint64(p.at))
			want = append(want, listing(assembled("48 8d 0d f9 ff ff ff 41 bb 00 00 00 7f 41 ff e3"), uint64(call))...)
			if got := listing(trampoline, area); !slices.Equal(got, want) {
				t.Errorf("the trampoline is %q, want %q", got, want)
			}
			if got := listing(p.code[:jumpSize], uint64(p.at)); got[0] != "JMP 0x7f008000" || !bytes.Equal(p.code[p.covered:], p.original[p.covered:]) {
				t.Errorf("the site is %q", listing(p.code, uint64(p.at)))
			}
			sites := Sites{sites: map[tracee.Addr]site{call: {patch: p}}}
			first, _ := sites.Resumption(area)
			last, _ := sites.Resumption(area + tracee.Addr(len(trampoline)) - 3)
			if _, within := sites.Resumption(area + tracee.Addr(len(trampoline))); first != p.at || last != call || within {
				t.Errorf("threads go on at %#x and %#x", first, last)
			}
			if far, _ := build(slices.Concat(kept, moved, syscallCode), start, 1<<40, entry); far != nil {
				t.Error("a trampoline out of reach was used")
			}
		})
	}
}

func TestSitesThatCannotBeMovedAreLeft(t *testing.T) {
	for name, text := range map[string]string{
		"after a call":           "e8 00 00 00 00 31 c0 0f 05",
		"after a return":         "b8 01 00 00 00 c3 31 c0 0f 05",
		"a segment register":     "8e 9f 00 01 00 00 0f 05",
		"within an instruction":  "48 b8 00 00 00 b8 01 00 00 00 0f 05 00",
		"a jump target's marker": "b8 01 00 00 00 f3 0f 1e fa 0f 05",
	} {
		if p, _ := build(slices.Concat(bytes.Repeat([]byte{0xc3}, 40), assembled(text)), start, area, entry); p != nil {
			t.Errorf("%s: patched at %#x", name, p.at)
		}
	}
}

// The instructions' operands are random, so many hide what looks like other instructions.
func TestBoundariesAreTrueOnes(t *testing.T) {
	shapes := []struct {
		opcode  string
		operand int
	}{{"48 b8", 8}, {"b8", 4}, {"e8", 4}, {"74", 1}, {"48 8b 84 24", 4}, {"c7 05", 8}, {"31 c0", 0}, {"c3", 0}, {"c5 fd 6f 05", 4}, {"66 0f 1f 84 00", 4}}
	found := 0
	rapid.Check(t, func(t *rapid.T) {
		var code []byte
		var starts []int
		for len(code) < lookBehind {
			shape := rapid.SampledFrom(shapes).Draw(t, "shape")
			starts = append(starts, len(code))
			code = slices.Concat(code, assembled(shape.opcode), rapid.SliceOfN(rapid.Byte(), shape.operand, shape.operand).Draw(t, "operand"))
		}
		cut := rapid.IntRange(0, 20).Draw(t, "cut")
		for _, at := range boundaries(code[cut:]) {
			if found++; !slices.Contains(starts, at+cut) {
				t.Fatalf("no instruction starts at %d of % x", at+cut, code)
			}
		}
	})
	if found == 0 {
		t.Error("no boundary was ever found")
	}
}
