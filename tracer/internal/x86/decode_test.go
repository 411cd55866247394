package x86

import (
	"encoding/hex"
	"testing"

	"pgregory.net/rapid"
)

func TestLength(t *testing.T) {
	for text, encoding := range map[string]string{
		"endbr64":                      "f30f1efa",
		"mov 0x10(%rip),%rax":          "488b0510000000",
		"shlx %rcx,%rax,%rdx":          "c4e2f1f7d0",
		"rorx $3,8(%rsp),%rax":         "c4e3fbf044240803",
		"adcx 0x100(%rsi,%rcx,8),%rax": "66480f38f684ce00010000",
		"sha1rnds4 $1,%xmm1,%xmm0":     "0f3accc101",
		"vpternlogd $1,(%rax),...":     "62f37548250001",
	} {
		code, _ := hex.DecodeString(encoding)
		if got, ok := Length(append(code, make([]byte, MaxLength)...)); !ok || got != len(code) {
			t.Errorf("%s: length %d, %v; want %d", text, got, ok, len(code))
		}
	}
}

func TestAnyBytesGiveALengthWithinThemOrNone(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		lead := rapid.SampledFrom([][]byte{nil, {0xc4}, {0xc5}, {0x62}, {0x0f, 0x38}, {0x66, 0x0f, 0x3a}}).Draw(t, "lead")
		code := append(lead[:len(lead):len(lead)], rapid.SliceOfN(rapid.Byte(), 0, 20).Draw(t, "rest")...)
		if n, ok := Length(code); ok && (n < 1 || n > len(code)) {
			t.Fatalf("% x has length %d", code, n)
		}
	})
}

func TestCommonLengthsAreThoseOfTheDecoder(t *testing.T) {
	known := 0
	for _, lead := range [][]byte{nil, {0x41}, {0x48}, {0x4f}, {0x0f}, {0x44, 0x0f}, {0x49, 0x0f}} {
		for i := range 1 << 17 {
			opcode, modRM, sib := byte(i>>9), byte(i>>1), byte(0x24+i&1)
			code := append(append(lead[:len(lead):len(lead)], opcode, modRM, sib), make([]byte, MaxLength)...)
			if got := commonLength(code); got > 0 {
				known++
				if inst, ok := Decode(code); !ok || inst.Len != got {
					t.Fatalf("% x: length %d; the decoder has %d, %v", code, got, inst.Len, ok)
				}
			}
		}
	}
	if known == 0 {
		t.Error("no instruction has a shape")
	}
}
