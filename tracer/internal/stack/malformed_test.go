package stack

import (
	"bytes"
	"debug/elf"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

func moduleOf(content []byte) *module {
	im := readImage(bytes.NewReader(content), uint64(len(content)), newAllowance())
	if im == nil {
		return nil
	}
	return newModule(im, nil)
}

// Each damaged copy of a program stands in for its file, while the stack of the real process is unwound and named.
func TestDamagedFiles(t *testing.T) {
	for _, c := range []struct {
		command, mode string
		copies        int
	}{
		{"gcc -O2 -gdwarf-5 -pthread chain.c -o $OUT", "signal", 3000},
		{"gcc -O2 -gdwarf-4 -gz -fno-asynchronous-unwind-tables -pthread chain.c -o $OUT", "signal", 1000},
		{"musl-gcc -O2 -gdwarf-4 -static chain.c -o $OUT", "assert", 500},
		{"go build -ldflags=-w -o $OUT chain.go", "crash", 200},
	} {
		program := build(t, c.command)
		original, _ := os.ReadFile(program)
		parts := [][2]uint64{{0, 1024}, {le.Uint64(original[40:]), 64 * uint64(le.Uint16(original[60:]))}} // the headers
		for _, s := range moduleOf(original).sections {
			if s.Size > 0 && elf.SectionType(s.Type) != elf.SHT_NOBITS {
				parts = append(parts, [2]uint64{s.Off, s.Size}, [2]uint64{s.Off, min(s.Size, 80)})
			}
		}
		whenStopped(t, program, c.mode, func(thread tracee.TID, regs tracee.Regs, _ string) {
			random, answers, content := rand.New(rand.NewPCG(1, 2)), map[string]bool{}, slices.Clone(original)
			for range c.copies {
				copy(content, original)
				for range 1 + random.IntN(8) {
					part := parts[random.IntN(len(parts))]
					for range 1 + random.IntN(4) {
						content[part[0]+random.Uint64N(part[1])] = []byte{0, 0x7f, 0x80, 0xff, byte(random.Uint32())}[random.IntN(5)]
					}
				}
				u := unwinder{spaceOf(thread), regs.Fs_base}
				u.modules[program] = moduleOf(content)
				frames := Trace{u.unwind(frameOf(&regs))}.Frames()
				if len(frames) == 0 || len(frames) > maxDepth*maxInlined {
					t.Errorf("%s: %d frames", c.command, len(frames))
				}
				answers[listing(frames)] = true
			}
			if len(answers) < 5 {
				t.Errorf("%s: the damage gave only %d different stacks", c.command, len(answers))
			}
		})
	}
}

func FuzzModule(f *testing.F) {
	for _, flags := range []string{"-gdwarf-4", "-gdwarf-5", "-g -gz"} {
		content, _ := os.ReadFile(build(f, "gcc -O2 -pthread -Wl,-z,noseparate-code chain.c -o $OUT "+flags))
		f.Add(content)
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		m := moduleOf(content)
		for i := uint64(0); m != nil && i < 32; i++ {
			pc := le.Uint64(content[24:]) + 24*i // from the entry point on
			m.ruleAt(pc)
			m.variableAt(pc)
			if n := len(m.describe(pc)); n < 1 || n > maxInlined {
				t.Errorf("%d frames at %#x", n, pc)
			}
		}
	})
}

// withSections returns a program in which some sections are replaced.
func withSections(t *testing.T, sections map[string][]byte) *module {
	command := "gcc -g -pthread chain.c -o $OUT; objcopy $OUT"
	for name, content := range sections {
		file := t.TempDir() + "/section"
		if err := os.WriteFile(file, content, 0o600); err != nil {
			t.Fatal(err)
		}
		command += fmt.Sprintf(" --update-section %s=%s", name, file)
	}
	content, _ := os.ReadFile(build(t, command))
	return moduleOf(content)
}

func addressOf(t *testing.T, m *module, function string) uint64 {
	for _, s := range m.symbols().functions {
		if stringAt(m.symbols().names, uint64(s.name)) == function {
			return s.address
		}
	}
	t.Fatal("there is no", function)
	return 0
}

// Each of 50,000 units has the same 500,000 attributes, which take no room in it.
func TestQuadraticDWARFCostsOnlyTheLines(t *testing.T) {
	const unit, external, flagPresent = "\x08\x00\x00\x00\x04\x00\x00\x00\x00\x00\x08\x01", "\x3f", "\x19"
	m := withSections(t, map[string][]byte{
		".debug_abbrev": []byte("\x01\x11\x00" + strings.Repeat(external+flagPresent, 500_000) + "\x00\x00\x00"),
		".debug_info":   bytes.Repeat([]byte(unit), 50_000),
	})
	if frames := m.describe(addressOf(t, m, "outer")); len(frames) != 1 || frames[0].Function != "outer" || frames[0].Line != 0 {
		t.Error(listing(frames))
	}
	if n := len(m.dwarf().units); n == 0 || n > 1000 {
		t.Errorf("%d units were read", n)
	}
}

// endless is a file that goes on with zeros, as a sparse one can.
type endless struct{ start io.ReaderAt }

func (e endless) ReadAt(p []byte, offset int64) (int, error) {
	clear(p)
	_, _ = e.start.ReadAt(p, offset)
	return len(p), nil
}

func TestHugeSectionIsNotRead(t *testing.T) {
	content, _ := os.ReadFile(build(t, "gcc -g -pthread chain.c -o $OUT"))
	im := readImage(endless{bytes.NewReader(content)}, 1<<40, newAllowance())
	im.section(".debug_info").Size = maxModuleBytes + 1
	m := newModule(im, nil)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	frames := m.describe(addressOf(t, m, "outer"))
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; allocated > 16<<20 || frames[0].Function != "outer" {
		t.Errorf("%d bytes were allocated for%s", allocated, listing(frames))
	}
}

// Each template argument is a pair of the one before, so the name doubles 32 times.
func TestExponentialName(t *testing.T) {
	name := "_Z1fI1pIiiE"
	for _, previous := range "123456789ABCDEFGHIJKLMNOPQRSTUVW" {
		name += fmt.Sprintf("S0_IS%c_S%[1]c_E", previous)
	}
	if got := demangled(name + "Evv"); !strings.HasPrefix(got, "f<p<int, int>, p<p<int, int>, p<int, int> >") || len(got) > maxName {
		t.Errorf("%d bytes: %.200s", len(got), got)
	}
}

func TestThreadThatIsGone(t *testing.T) {
	const gone = tracee.TID(1 << 30)
	if got := listing(Of(gone, tracee.Regs{Rip: 0x1234}).Frames()); got != "\n :0 .+0x1234 runtime=false" || NameOf(gone, 0x1234) != "" {
		t.Error(got)
	}
}

func BenchmarkOf(b *testing.B) {
	for name, command := range map[string]string{
		"glibc": "gcc -O2 -g -pthread chain.c -o $OUT", "musl": "musl-gcc -O2 -g chain.c -o $OUT", "Go": "go build -o $OUT chain.go",
	} {
		b.Run(name, func(b *testing.B) {
			whenStopped(b, build(b, command), "call", func(thread tracee.TID, regs tracee.Regs, _ string) {
				for b.Loop() {
					Of(thread, regs)
				}
			})
		})
	}
}
