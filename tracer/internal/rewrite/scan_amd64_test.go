package rewrite

import (
	"bytes"
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

func library(t *testing.T, flags ...string) []byte {
	path := filepath.Join(t.TempDir(), "sites.so")
	if out, err := exec.Command("gcc", append(flags, "-shared", "-nostdlib", "-o", path, "testdata/sites.s")...).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	image, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return image
}

func TestScanFindsInstructionsAndNothingElse(t *testing.T) {
	t.Run("indexed", func(t *testing.T) { checkSites(t, library(t, "-Wl,--eh-frame-hdr")) })
	t.Run("plain", func(t *testing.T) { checkSites(t, library(t, "-Wl,--no-eh-frame-hdr")) })
}

func checkSites(t *testing.T, image []byte) {
	for withTime, want := range map[bool][]Op{true: {RDTSC, RDTSCP, RDRAND, RDRAND, RDTSC}, false: {RDRAND, RDRAND}} {
		plan := Scan(bytes.NewReader(image), withTime)
		var got []Op
		for _, s := range plan.sites {
			in, _ := parse([]byte{interrupt, standIns[s.opcode], image[s.offset+2]})
			got = append(got, in.Op)
		}
		if !slices.Equal(got, want) || plan.Doubtful {
			t.Errorf("with time %v: found %v, doubtful %v; want %v", withTime, got, plan.Doubtful, want)
		}
	}
}

func TestSearchFindsAPatternOnceWhereverItLies(t *testing.T) {
	for _, pattern := range []string{"\x0f\x31", "\x0f\x01\xf9", "\x0f\xc7\xf0", string(pauseCode)} {
		for _, at := range []int{0, 15, 16, searchChunk - 3, searchChunk - 2, searchChunk - 1, searchChunk, searchChunk + 1, 2*searchChunk - 1} {
			for _, after := range []int{0, 1, 40} {
				code := slices.Concat(make([]byte, at), []byte(pattern), make([]byte, after))
				opcodes, pauses := search(&elf.Prog{ProgHeader: elf.ProgHeader{Filesz: uint64(len(code))}, ReaderAt: bytes.NewReader(code)}, true)
				if pattern == string(pauseCode) {
					opcodes, pauses = pauses, opcodes
				}
				if !slices.Equal(opcodes, []uint64{uint64(at)}) || len(pauses) > 0 {
					t.Errorf("% x at %d, before %d bytes: found at %v and %v", pattern, at, after, opcodes, pauses)
				}
			}
		}
	}
}

func TestADamagedFileGivesSitesOnlyWhereTheOpcodesAre(t *testing.T) {
	image := library(t)
	rapid.Check(t, func(t *rapid.T) {
		damaged := slices.Clone(image)
		for range rapid.IntRange(1, 30).Draw(t, "changes") {
			damaged[rapid.IntRange(0, len(image)-1).Draw(t, "at")] = rapid.Byte().Draw(t, "value")
		}
		for _, s := range Scan(bytes.NewReader(damaged), true).sites {
			if damaged[s.offset] != escape || damaged[s.offset+1] != s.opcode {
				t.Fatalf("would overwrite % x", damaged[s.offset:s.offset+2])
			}
		}
	})
}

func TestFinishWritesAsMuchOfTheRegisterAsTheInstructionWould(t *testing.T) {
	const before, value = 0xaaaaaaaaaaaaaaaa, 0x1122334455667788
	for code, want := range map[string]tracee.Regs{
		"\x49\x0f\xc7\xf1": {Rax: before, R9: value, Rip: 4, Eflags: 1},
		"\x0f\xc7\xf0":     {Rax: 0x55667788, Rip: 3, Eflags: 1},
		"\x66\xcd\xf3\xf8": {Rax: 0xaaaaaaaaaaaa7788, Rip: 4, Eflags: 1},
		"\xcd\xf1":         {Rax: 0x55667788, Rdx: 0x11223344, Rip: 2},
	} {
		regs := tracee.Regs{Rax: before}
		in, _ := parse([]byte(code))
		if in.Finish(&regs, value); regs != want {
			t.Errorf("% x: got %+v", code, regs)
		}
	}
}
