package tests

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// breakpointEvent returns the start of a setting that has perf count the calls of a program's tick.
func breakpointEvent(t *testing.T, program string) string {
	t.Helper()
	address, err := strconv.ParseUint(strings.TrimSpace(run(t, command{args: []string{program, "address"}}).stdout), 10, 64)
	if err != nil {
		t.Fatal(err)
	}
	// A child of this thread inherits the event, which shows whether breakpoints fire here at all.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	const onExecution, wordSize = 4, 8
	fd := openPerfEvent(t, unix.PerfEventAttr{Type: unix.PERF_TYPE_BREAKPOINT, Bp_type: onExecution, Ext1: address, Ext2: wordSize})
	run(t, command{args: []string{program, "address"}})
	var count [8]byte
	if _, _ = unix.Read(fd, count[:]); count == [8]byte{} {
		t.Skip("this machine accepts breakpoints and never fires them, as under some hypervisors")
	}
	_ = unix.IoctlSetInt(fd, unix.PERF_EVENT_IOC_DISABLE, 0)
	return fmt.Sprintf("VTSANDBOX_PERF_EVENT=%d 0 %d ", unix.PERF_TYPE_BREAKPOINT, address)
}

const perfCounter = "--clock instructions --counter perf"

func TestAGuestSeesNothingOfSingleSteps(t *testing.T) {
	t.Parallel()
	program := compile(t, "programs/steps.c", "-static")
	event, native := breakpointEvent(t, program), run(t, command{args: []string{program}})
	if native.status != 0 {
		t.Fatal(native)
	}
	var digests []string
	// Under the first margin nothing is stepped, and under the second, everything.
	for _, margin := range []string{"      1", "1000000"} { // of one length, as the guest has them on its stack
		r, report := reported(t, perfCounter+" --cpu-speed 1K", command{args: []string{program}, env: []string{event + margin}})
		if digests = append(digests, report.Digest); r.stdout != native.stdout {
			t.Errorf("with a margin of %s:\n%s\nOn Linux:\n%s", margin, r.stdout, native.stdout)
		}
	}
	if digests[0] != digests[1] {
		t.Errorf("the margin changed the digest: %q", digests)
	}
}

// Each SIGCONT stops a traced thread, now and then between a step and its trap.
func TestStepsSurviveStopsFromOutside(t *testing.T) {
	t.Parallel()
	openPerfEvent(t, unix.PerfEventAttr{Type: unix.PERF_TYPE_SOFTWARE, Config: unix.PERF_COUNT_SW_PAGE_FAULTS})
	program := compile(t, "programs/flags.c", "-static")
	p := launch(t, command{
		args: inside(strings.Fields(perfCounter+" --cpu-speed 1K"), program),
		env:  []string{fmt.Sprintf("VTSANDBOX_PERF_EVENT=%d %d 0 1000000", unix.PERF_TYPE_SOFTWARE, unix.PERF_COUNT_SW_PAGE_FAULTS)},
	})
	guest := -1
	await(t, p, func() bool {
		links, _ := filepath.Glob("/proc/[0-9]*/exe")
		for _, link := range links {
			if target, _ := os.Readlink(link); target == program {
				pid, _ := strconv.Atoi(filepath.Base(filepath.Dir(link)))
				guest, _ = unix.PidfdOpen(pid, 0)
			}
		}
		return guest >= 0 || p.stdout.String() != ""
	})
	defer unix.Close(guest)
	for unix.PidfdSendSignal(guest, unix.SIGCONT, nil, 0) == nil {
		time.Sleep(200 * time.Microsecond)
	}
	if r := p.wait(); r.status != 0 || r.stdout != "0\n" {
		t.Error(r)
	}
}

// The skid decides where stepping begins, so a wider margin is like a run with less of it.
func TestWhereSteppingBeginsDecidesNothing(t *testing.T) {
	t.Parallel()
	program := compile(t, "programs/turns.c", "-static")
	event := breakpointEvent(t, program)
	var runs []string
	for _, margin := range []string{" 1", " 4", "30"} {
		r, report := reported(t, perfCounter+" --cpu-speed 1M --quantum 40us", command{args: []string{program}, env: []string{event + margin}})
		runs = append(runs, r.stdout+report.Digest)
	}
	if runs[0] != runs[1] || runs[0] != runs[2] {
		t.Errorf("the margin changed the run: %q", runs)
	}
}

func TestGoIsPreemptedWhileItIsStepped(t *testing.T) {
	t.Parallel()
	program := compile(t, "programs/preempted/main.go")
	// The margin is 40 µs, which is longer than Go's monitor sleeps after it has sent its signal.
	r, _ := reported(t, perfCounter+" --cpu-speed 200K --wall-timeout 5m", command{limit: 6 * time.Minute, args: []string{program}, env: []string{breakpointEvent(t, program) + "8"}})
	if ticks, _ := strconv.Atoi(strings.TrimSpace(r.stdout)); ticks == 0 {
		t.Error(r)
	}
}

func TestAThreadIsSteppedWhereThePeriodWouldBeTooSmall(t *testing.T) {
	t.Parallel()
	openPerfEvent(t, unix.PerfEventAttr{Type: unix.PERF_TYPE_SOFTWARE, Config: unix.PERF_COUNT_SW_PAGE_FAULTS})
	const flags = perfCounter + " --cpu-speed 1K --quantum 40ms"
	event := fmt.Sprintf("VTSANDBOX_PERF_EVENT=%d %d 0 2", unix.PERF_TYPE_SOFTWARE, unix.PERF_COUNT_SW_PAGE_FAULTS)
	want, _ := ticks(t, flags, event)
	if got, _ := ticks(t, flags, event+" 128"); got != want {
		t.Errorf("with a least period: %q; without: %q", got, want)
	}
}

// scripts/old-kernel runs the same program where replies need their guard.
func TestGuardingRepliesChangesNothing(t *testing.T) {
	t.Parallel()
	args := []string{compile(t, "programs/replies.c"), "3"}
	forBothUsers(t, func(t *testing.T, nobody bool) {
		plain, _ := reported(t, "", command{args: args, nobody: nobody})
		if guarded, _ := reported(t, "", command{args: args, nobody: nobody, env: []string{"VTSANDBOX_GUARD_REPLIES=1"}}); guarded.stdout != plain.stdout {
			t.Errorf("guarded: %v\nplain: %v", guarded, plain)
		}
	})
}
