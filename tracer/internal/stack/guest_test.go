package stack

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// build runs a shell command that makes $OUT from the sources in testdata.
func build(t testing.TB, command string) string {
	t.Helper()
	program := filepath.Join(t.TempDir(), "program")
	cmd := exec.Command("sh", "-ec", command)
	cmd.Dir, cmd.Env = "testdata", append(os.Environ(), "OUT="+program)
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", command, err, output)
	}
	return program
}

// whenStopped runs a program until one of its threads is about to get SIGUSR2 or SIGABRT, calls visit, and kills the program.
func whenStopped(t testing.TB, program, mode string, visit func(thread tracee.TID, regs tracee.Regs, output string)) {
	t.Helper()
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	output, err := os.Create(filepath.Join(t.TempDir(), "output"))
	if err != nil {
		t.Fatal(err)
	}
	defer output.Close()
	process, err := os.StartProcess(program, []string{program, mode}, &os.ProcAttr{
		Env: []string{}, Files: []*os.File{nil, output, output}, Sys: &syscall.SysProcAttr{Ptrace: true, Setpgid: true},
	})
	if err != nil {
		t.Fatal(err)
	}
	defer time.AfterFunc(5*time.Minute, func() { _ = process.Kill() }).Stop()
	visited := false
	for {
		var status unix.WaitStatus
		tid, err := unix.Wait4(-process.Pid, &status, unix.WALL, nil)
		if err == unix.EINTR {
			continue
		} else if err != nil {
			break
		}
		thread := tracee.TID(tid)
		switch sig := status.StopSignal(); {
		case !status.Stopped() || visited:
		case sig == unix.SIGUSR2 || sig == unix.SIGABRT:
			regs, _ := thread.Regs()
			text, _ := os.ReadFile(output.Name())
			visit(thread, regs, string(text))
			visited = true
			_ = process.Kill()
		case sig == unix.SIGTRAP || sig == unix.SIGSTOP:
			_ = unix.PtraceSetOptions(tid, unix.PTRACE_O_TRACECLONE|unix.PTRACE_O_EXITKILL)
			thread.Resume(0)
		default:
			thread.Resume(sig)
		}
	}
	if !visited {
		text, _ := os.ReadFile(output.Name())
		t.Fatalf("%s %s never stopped:\n%s", program, mode, text)
	}
}

func traceOf(t testing.TB, program, mode string) (trace Trace) {
	t.Helper()
	whenStopped(t, program, mode, func(thread tracee.TID, regs tracee.Regs, _ string) { trace = Of(thread, regs) })
	return trace
}

// summary lists the frames that are the program's own. Each is its function and, if its line is known, the comment on that.
func summary(frames []schedule.Frame) string {
	var own []string
	for _, f := range frames {
		if f.Runtime {
			continue
		}
		text := f.Function
		if f.Module == "" {
			text = "no file"
		}
		if f.Line != 0 {
			source, _ := os.ReadFile(filepath.Join("testdata", filepath.Base(f.File)))
			comment := fmt.Sprint(f.File, ":", f.Line)
			if lines := strings.Split(string(source), "\n"); f.Line <= len(lines) {
				_, comment, _ = strings.Cut(lines[f.Line-1], "// ")
			}
			text += " (" + comment + ")"
		}
		own = append(own, text)
	}
	return strings.Join(own, ", ")
}

func listing(frames []schedule.Frame) string {
	var text strings.Builder
	for _, f := range frames {
		fmt.Fprintf(&text, "\n%s %s:%d %s+%#x runtime=%t", f.Function, f.File, f.Line, filepath.Base(f.Module), f.Offset, f.Runtime)
	}
	return text.String()
}

// expect checks the summary of a program's stack, which is named after the process has gone.
func expect(t *testing.T, program, mode, want string) []schedule.Frame {
	t.Helper()
	frames := traceOf(t, program, mode).Frames()
	if got := summary(frames); got != want {
		t.Errorf("%s:\ngot  %s\nwant %s%s", mode, got, want, listing(frames))
	} else {
		t.Log(mode, listing(frames))
	}
	return frames
}
