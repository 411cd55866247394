package stack

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

const (
	stopped   = "inlined (in inlined), inner (in inner), "
	fromMain  = ", main (in main)"
	wholeCall = stopped + "outer (calls inner)" + fromMain
)

func TestC(t *testing.T) {
	for name, command := range map[string]string{
		"PIE":         "gcc -O2 -g -pie -fPIE",
		"unoptimised": "gcc -O0 -g -no-pie",
		"static":      "gcc -O2 -g -static",
		"debug_frame": "gcc -O2 -g -fno-asynchronous-unwind-tables",
		"musl":        "musl-gcc -O2 -g",
		"static musl": "musl-gcc -O2 -g -static",
	} {
		t.Run(name, func(t *testing.T) {
			program := build(t, command+" -pthread chain.c -o $OUT")
			expect(t, program, "call", wholeCall)
			expect(t, program, "thread", stopped+"outer (calls inner)")
			expect(t, program, "signal", stopped+"handler (in handler), fault (in fault), outer (calls fault)"+fromMain)
			expect(t, program, "null", stopped+"handler (in handler), no file, outer (calls nowhere)"+fromMain)
			expect(t, program, "assert", "fail (in fail), outer (calls fail)"+fromMain)
			expect(t, program, "generated", stopped+"no file, generated (in generated), outer (calls generated)"+fromMain)
			expectAtEveryStep(t, program, "outer (calls library)"+fromMain)
		})
	}
}

// expectAtEveryStep checks how the summary ends at each instruction between two signals.
func expectAtEveryStep(t *testing.T, program, want string) (functions map[string]bool) {
	t.Helper()
	functions = map[string]bool{}
	whenStopped(t, program, "library", func(thread tracee.TID, regs tracee.Regs, _ string) {
		seen, steps := map[uint64]bool{}, 0
		for status := tracee.Status(0); status.Signal() != unix.SIGUSR2; steps++ {
			if regs, _ = thread.Regs(); !seen[regs.Rip] {
				seen[regs.Rip] = true
				frames := Of(thread, regs).Frames()
				if !strings.HasSuffix(summary(frames), want) {
					t.Errorf("after %d steps the stack does not end with %s:%s", steps, want, listing(frames))
					return
				}
				for _, f := range frames {
					functions[f.Function] = true
				}
			}
			thread.Step()
			if _, status = thread.Wait(true); status.Ended() {
				t.Errorf("the program ended after %d steps", steps)
				return
			}
		}
		if len(seen) < 500 {
			t.Errorf("only %d instructions were tried", len(seen))
		}
	})
	return functions
}

func TestKindsOfDebugInformation(t *testing.T) {
	const (
		compile  = "gcc -O2 -pthread chain.c -o $OUT "
		separate = "; objcopy --only-keep-debug $OUT $OUT.debug; strip $OUT; objcopy --add-gnu-debuglink=$OUT.debug $OUT"
		symbols  = "inner, outer, main"
		nothing  = ", , , " // and _start
	)
	for name, c := range map[string]struct{ command, want string }{
		"DWARF 3":           {"-gdwarf-3", wholeCall},
		"DWARF 4":           {"-gdwarf-4", wholeCall},
		"64-bit DWARF":      {"-gdwarf-5 -gdwarf64", wholeCall},
		"link-time":         {"-g -flto", wholeCall},
		"dropped code":      {"-g -ffunction-sections -Wl,--gc-sections", wholeCall},
		"zlib":              {"-g -gz=zlib", wholeCall},
		"zstd":              {"-g; objcopy --compress-debug-sections=zstd $OUT", wholeCall},
		"zdebug":            {"-g; objcopy --compress-debug-sections=zlib-gnu $OUT", wholeCall},
		"debuglink":         {"-g -Wl,--build-id" + separate, wholeCall},
		"by checksum":       {"-g -Wl,--build-id=none" + separate, wholeCall},
		"stale debuglink":   {"-g -Wl,--build-id" + separate + "; gcc -g -pthread -Wl,--build-id chain.c -o $OUT.debug", nothing},
		"debuglink to FIFO": {"-g" + separate + "; rm $OUT.debug; mkfifo $OUT.debug", nothing},
		"symbols":           {"", symbols},
		"no unwind tables":  {"-fno-asynchronous-unwind-tables", symbols},
		"stripped":          {"-s", nothing},
		"no sections":       {"; dd if=/dev/zero of=$OUT bs=1 seek=60 count=4 conv=notrunc", nothing},
	} {
		t.Run(name, func(t *testing.T) { expect(t, build(t, compile+c.command), "call", c.want) })
	}
}

// The link to the debug file leads to it only under the guest's root.
func TestDebugFileByBuildID(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can call chroot")
	}
	expect(t, build(t, `gcc -O2 -g -static -pthread -DCHROOT=\"${OUT%/*}\" -Wl,--build-id=0x12345678 chain.c -o $OUT; cd ${OUT%/*}
		objcopy --only-keep-debug program elsewhere; strip program
		mkdir -p usr/lib/debug/.build-id/12; ln -s /elsewhere usr/lib/debug/.build-id/12/345678.debug`), "call", wholeCall)
}

func TestUnusedFilesAreClosed(t *testing.T) {
	program := build(t, "gcc -O2 -pthread chain.c -o $OUT")
	timesOpen := func() (n int) {
		descriptors, _ := filepath.Glob("/proc/self/fd/*")
		for _, d := range descriptors {
			if target, _ := os.Readlink(d); target == program {
				n++
			}
		}
		return n
	}
	traces := []Trace{traceOf(t, program, "call"), traceOf(t, program, "thread")}
	forgetRecent()
	runtime.GC()
	if n := timesOpen(); n != 1 {
		t.Errorf("two traces have the file open %d times", n)
	}
	runtime.KeepAlive(traces)
	for deadline := time.Now().Add(time.Minute); timesOpen() > 0; runtime.GC() {
		if time.Now().After(deadline) {
			t.Fatal("the file stays open")
		}
	}
}

func TestDepthIsLimited(t *testing.T) {
	if n := len(traceOf(t, build(t, "gcc -O1 -pthread chain.c -o $OUT"), "recurse").sites); n != maxDepth {
		t.Errorf("%d program counters", n)
	}
}

func TestOffsetIsInTheFile(t *testing.T) {
	program := build(t, "gcc -O2 -no-pie -pthread chain.c -o $OUT")
	content, _ := os.ReadFile(program)
	for _, f := range expect(t, program, "call", "inner, outer, main") {
		const call = 0xe8
		if !f.Runtime && (f.Module != program || content[f.Offset-5] != call) {
			t.Errorf("%+v does not follow a call in %s", f, program)
		}
	}
}

func TestFileChangesBeforeNaming(t *testing.T) {
	const compile = "gcc -O2 -g -pthread chain.c -o $OUT"
	deleted, overwritten := build(t, compile), build(t, compile)
	first, second := traceOf(t, deleted, "call"), traceOf(t, overwritten, "call")
	build(t, fmt.Sprintf("rm %s; gcc -g -pthread chain.c -o $OUT; cat $OUT >%s", deleted, overwritten))
	if got := summary(first.Frames()); got != wholeCall {
		t.Errorf("deleted: %s", got)
	}
	if got := summary(second.Frames()); got != ", , , " {
		t.Errorf("overwritten: %s", got)
	}
}

// expectNames checks the names of the addresses that a program prints.
func expectNames(t *testing.T, program string, want ...string) {
	t.Helper()
	whenStopped(t, program, "call", func(thread tracee.TID, _ tracee.Regs, output string) {
		addresses := strings.NewReader(output)
		for _, name := range want {
			var address tracee.Addr
			_, err := fmt.Fscan(addresses, &address)
			if got := NameOf(thread, address); got != name || err != nil {
				t.Errorf("%#x is %q, want %q (%v)", address, got, name, err)
			}
		}
	})
}

func TestNameOf(t *testing.T) {
	for _, compiler := range []string{"gcc -pie -fPIE", "gcc -no-pie", "musl-gcc -static"} {
		expectNames(t, build(t, compiler+" -pthread chain.c -o $OUT"), "counter", "table+16", "table+480000", "")
	}
	expectNames(t, build(t, "gcc -s -pthread chain.c -o $OUT"), "", "", "", "")
}

func TestCPlusPlus(t *testing.T) {
	for _, flags := range []string{"-O0", "-O2 -static"} {
		program := build(t, "g++ -g -pthread chain.cc -o $OUT "+flags)
		expect(t, program, "", "bank::Account::check (in check), bank::Account::deposit<int> (in deposit), bank::work (in work)")
		expectNames(t, program, "bank::total")
	}
}

func TestRust(t *testing.T) {
	if _, err := exec.LookPath("rustc"); err != nil {
		t.Skip("rustc is not installed")
	}
	program := build(t, "rustc -O -g chain.rs -o $OUT")
	expect(t, program, "", "chain::inlined (in inlined), chain::inner (in inner), chain::outer (in outer)")
	expectNames(t, program, "chain::COUNTER")
	expect(t, build(t, "rustc -O -Cstrip=debuginfo chain.rs -o $OUT"), "", "chain::inner, chain::outer")
}

func TestGo(t *testing.T) {
	const stopped, fromMain = "main.inlined (in inlined), main.inner (in inner), ", ", main.main (in main)"
	for name, arguments := range map[string]string{
		"plain":            "chain.go",
		"stripped PIE":     "-buildmode=pie -ldflags=-s chain.go",
		"cgo":              "chain.go cgo.go",
		"stripped cgo PIE": "-buildmode=pie -ldflags=-s chain.go cgo.go",
	} {
		t.Run(name, func(t *testing.T) {
			program := build(t, "go build -o $OUT "+arguments)
			expect(t, program, "call", stopped+"main.outer (calls inner)"+fromMain)
			expect(t, program, "fault", stopped+"main.fault (in fault), main.outer (calls fault)"+fromMain)
			expect(t, program, "crash", "main.fault (in fault), main.outer (crashes)"+fromMain)
			switch name {
			case "plain":
				expectNames(t, program, "main.counter")
				functions := expectAtEveryStep(t, program, "main.outer (calls library)"+fromMain)
				if !functions["runtime.morestack"] || !functions["runtime.systemstack"] {
					t.Error("the steps never led to the system stack")
				}
			case "cgo":
				expect(t, program, "cgo", "stop (in stop), main.callC (in callC), main.outer (calls C)"+fromMain)
			}
		})
	}
}
