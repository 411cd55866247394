package tests

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A runReport is the fields of a report that these tests read.
type runReport struct {
	Counter      string
	Instructions int64
	Digest       string
	Repeatable   bool
	Because      []string `json:"unrepeatable_because"`
	Virtual      float64  `json:"virtual_seconds"`
	Wall         float64  `json:"wall_seconds"`
	History      []struct {
		Virtual float64 `json:"virtual_seconds"`
		TDF     float64
	} `json:"tdf_history"`
}

// reported runs c.args in the sandbox, which must succeed.
func reported(t testing.TB, flags string, c command) (result, runReport) {
	t.Helper()
	if strings.Contains(flags, emulated) {
		needEmulator(t)
	}
	path := filepath.Join(workdir(t), "report.json")
	c.args = inside(append(strings.Fields(flags), "--report", path), c.args...)
	r := run(t, c)
	var report runReport
	if content, _ := os.ReadFile(path); r.status != 0 || json.Unmarshal(content, &report) != nil {
		t.Fatal(r)
	}
	return r, report
}

const emulated = "--clock instructions --counter emulated"

// countBySteps runs a program natively, one instruction at a time.
func countBySteps(t *testing.T, program string) (steps int64) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	cmd := exec.Command(program)
	cmd.SysProcAttr = &syscall.SysProcAttr{Ptrace: true}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	for status := unix.WaitStatus(0); ; steps++ {
		if _, err := unix.Wait4(cmd.Process.Pid, &status, 0, nil); err != nil {
			t.Fatal(err)
		} else if !status.Stopped() {
			return steps
		}
		if err := unix.PtraceSingleStep(cmd.Process.Pid); err != nil {
			t.Fatal(err)
		}
	}
}

func TestTheEmulatedCountAgreesWithStepping(t *testing.T) {
	t.Parallel()
	needEmulator(t)
	program := compile(t, "programs/known.S", "-nostdlib", "-static")
	want := countBySteps(t, program)
	forBothUsers(t, func(t *testing.T, nobody bool) {
		for _, flags := range []string{emulated, emulated + " --chaos"} {
			if _, report := reported(t, flags, command{args: []string{program}, nobody: nobody}); report.Instructions != want || report.Counter != "emulated" {
				t.Errorf("%s: %s counted %d instructions, and stepping %d", flags, report.Counter, report.Instructions, want)
			}
		}
	})
}

func TestTimeIsInstructionsOverSpeed(t *testing.T) {
	t.Parallel()
	for speed, perSecond := range map[string]float64{"250M": 250e6, "3G": 3e9} {
		_, report := reported(t, emulated+" --cpu-speed "+speed, command{args: []string{compile(t, "programs/workload.c"), "compute", "20000000"}})
		// The rest is the fixed cost of the calls.
		if rest := report.Virtual - float64(report.Instructions)/perSecond; report.Instructions < 100e6 || rest < 0 || rest > 0.001 {
			t.Errorf("%d instructions at %s took %g s", report.Instructions, speed, report.Virtual)
		}
	}
}

// ticks runs the program of that name, in which both threads must have had turns.
func ticks(t *testing.T, flags string, env ...string) (output string, rounds int64) {
	t.Helper()
	r, report := reported(t, flags, command{args: []string{compile(t, "programs/ticks.c", "-static")}, env: env})
	var first, second, turns int64
	if _, err := fmt.Sscan(r.stdout, &first, &second, &turns); err != nil || first == 0 || second == 0 || turns < 4 {
		t.Fatal(r)
	}
	return fmt.Sprint(r.stdout, report.Repeatable), first + second
}

func TestACountingSpinRepeatsInTheEmulator(t *testing.T) {
	t.Parallel()
	for _, flags := range []string{emulated + " --cpu-speed 100M", emulated + " --cpu-speed 100M --chaos"} {
		first, _ := ticks(t, flags)
		if second, _ := ticks(t, flags); first != second || !strings.HasSuffix(first, "true") {
			t.Errorf("%s: %q, then %q", flags, first, second)
		}
	}
}

func TestEveryRuntimeRepeatsInTheEmulator(t *testing.T) {
	t.Parallel()
	needEmulator(t)
	for name, program := range runtimes {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := command{args: append(program(t), "5"), dir: workdir(t), limit: 5 * time.Minute}
			run(t, command{args: inside(nil, c.args...)}) // a first run may fill a cache outside its folder
			r, first := reported(t, emulated, c)
			first.Because = slices.DeleteFunc(first.Because, byTheHost)
			if _, second := reported(t, emulated, c); first.Digest != second.Digest || len(first.Because) > 0 || first.Virtual < 5 {
				t.Errorf("%+v, then %+v: %v", first, second, r)
			}
		})
	}
}

// plumbing has the perf counter count an event that comes once a round, each of which is then a
// millisecond. However early the counter interrupts, the threads must be stopped at the same rounds.
func plumbing(t *testing.T, event string) {
	const flags = "--clock instructions --counter perf --cpu-speed 1K --quantum 40ms"
	var outputs []string
	for _, margin := range []string{"1", "7", "30"} {
		output, rounds := ticks(t, flags, "VTSANDBOX_PERF_EVENT="+event+" "+margin)
		if outputs = append(outputs, output); rounds < 490 || rounds > 530 {
			t.Errorf("with a margin of %s, half a second held %d rounds", margin, rounds)
		}
	}
	if len(slices.Compact(slices.Clone(outputs))) != 1 || !strings.HasSuffix(outputs[0], "true") {
		t.Errorf("the margin changed the run: %q", outputs)
	}
}

func openPerfEvent(t *testing.T, attr unix.PerfEventAttr) int {
	attr.Size, attr.Bits = uint32(unsafe.Sizeof(attr)), unix.PerfBitExcludeKernel|unix.PerfBitExcludeHv|unix.PerfBitInherit
	fd, err := unix.PerfEventOpen(&attr, 0, -1, -1, unix.PERF_FLAG_FD_CLOEXEC)
	if err != nil {
		t.Skipf("this machine or user has no such perf event: %v", err)
	}
	t.Cleanup(func() { unix.Close(fd) })
	return fd
}

func TestPerfPlumbingWithASoftwareEvent(t *testing.T) {
	t.Parallel()
	openPerfEvent(t, unix.PerfEventAttr{Type: unix.PERF_TYPE_SOFTWARE, Config: unix.PERF_COUNT_SW_PAGE_FAULTS})
	plumbing(t, fmt.Sprint(unix.PERF_TYPE_SOFTWARE, unix.PERF_COUNT_SW_PAGE_FAULTS, 0))
}

func TestPerfPlumbingWithABreakpoint(t *testing.T) {
	t.Parallel()
	program := compile(t, "programs/ticks.c", "-static")
	address, err := strconv.ParseUint(strings.TrimSpace(run(t, command{args: []string{program, "address"}}).stdout), 10, 64)
	if err != nil {
		t.Fatal(err)
	}
	// A child of this thread inherits the event, which shows whether breakpoints fire here at all.
	runtime.LockOSThread()
	const onExecution, wordSize = 4, 8
	fd := openPerfEvent(t, unix.PerfEventAttr{Type: unix.PERF_TYPE_BREAKPOINT, Bp_type: onExecution, Ext1: address, Ext2: wordSize})
	run(t, command{args: []string{program}})
	var count [8]byte
	if _, _ = unix.Read(fd, count[:]); count == [8]byte{} {
		t.Skip("this machine accepts breakpoints and never fires them, as under some hypervisors")
	}
	plumbing(t, fmt.Sprint(unix.PERF_TYPE_BREAKPOINT, 0, address))
}

func TestTheHardwareCounter(t *testing.T) {
	t.Parallel()
	openPerfEvent(t, unix.PerfEventAttr{Type: unix.PERF_TYPE_HARDWARE, Config: unix.PERF_COUNT_HW_INSTRUCTIONS, Sample: 1 << 40})
	program := compile(t, "programs/known.S", "-nostdlib", "-static")
	_, report := reported(t, "--clock instructions --counter perf", command{args: []string{program}})
	// Ours also holds the few instructions that set up the vDSO, and an inexact counter some interrupts.
	if want := countBySteps(t, program); report.Instructions < want || report.Instructions > want+want/50 {
		t.Errorf("counted %d instructions, and stepping %d", report.Instructions, want)
	}
	const flags = "--clock instructions --counter perf --cpu-speed 100M --quantum 50ms"
	first, _ := ticks(t, flags)
	if second, _ := ticks(t, flags); first != second && strings.HasSuffix(first, "true") && strings.HasSuffix(second, "true") {
		t.Errorf("both runs were called repeatable: %q, then %q", first, second)
	}
}

func TestCPUTimeCountsComputingAndSkipsWaiting(t *testing.T) {
	t.Parallel()
	script := compile(t, "programs/workload.c") + " compute 100000000; sleep 3600"
	// No processor does a round in less than a fifth of a nanosecond.
	_, report := reported(t, "--clock cputime --tdf 0.001", command{args: []string{"sh", "-c", script}})
	if report.Virtual < 3600+20 || report.Virtual-3600 > 1000*report.Wall || report.Repeatable {
		t.Errorf("%+v", report)
	}
}

func TestDilatedTimeIsRealTimeOverTheFactor(t *testing.T) {
	t.Parallel()
	for tdf, seconds := range map[float64]float64{4: 0.1, 0.001: 400} {
		_, report := reported(t, fmt.Sprint("--clock dilated --tdf ", tdf), command{args: []string{"sleep", fmt.Sprint(seconds)}})
		if report.Virtual < seconds || report.Wall < report.Virtual*tdf || report.Repeatable || len(report.History) != 1 {
			t.Errorf("at %g: %+v", tdf, report)
		}
	}
}

func TestRealClocksPreempt(t *testing.T) {
	t.Parallel()
	ticks(t, "--clock cputime")
	ticks(t, "--clock dilated --tdf 4")
}

func periodic(t testing.TB, args ...string) command {
	program := compile(t, "programs/periodic.c")
	rounds := strings.TrimSpace(run(t, command{args: []string{program, "-c"}}).stdout)
	return command{args: append([]string{program}, args...), env: []string{"ROUNDS_PER_MS=" + rounds}, limit: 3 * time.Minute}
}

// The program fails if its clock ever runs backwards.
func TestTheFactorRisesUnderLoadWithoutAStepBack(t *testing.T) {
	t.Parallel()
	_, report := reported(t, "--clock dilated --tdf auto", periodic(t, "400", "5"))
	if h := report.History; len(h) < 3 || h[0].TDF != 1 || h[1].TDF <= 1 || h[2].Virtual <= h[1].Virtual {
		t.Errorf("%+v", report)
	}
}

func TestCPULimitsFollowTheClock(t *testing.T) {
	t.Parallel()
	for _, flags := range []string{"", emulated + " --cpu-speed 10M", "--clock cputime --tdf 0.01", "--clock dilated --tdf 0.01"} {
		t.Run(flags, func(t *testing.T) {
			script := "ulimit -c 0; ulimit -St 20; ulimit -t; " + compile(t, "programs/forever.c") + "; echo $?"
			if r, report := reported(t, flags, command{args: []string{"sh", "-c", script}}); r.stdout != "20\n152\n" || report.Virtual < 20 {
				t.Errorf("%+v: %v", report, r)
			}
		})
	}
}
