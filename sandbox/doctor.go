package sandbox

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/sandbox/internal/container"
	"github.com/vtsandbox/vtsandbox/tracer"
)

// A Finding is something that [Examine] has learnt about this machine.
type Finding struct {
	Subject, Detail string
	// Fatal says that vtsandbox cannot work until this is mended.
	Fatal bool
	// Remedy is set if something is lacking.
	Remedy string
}

// Examine says what this machine supports. Its verdict comes from a real run.
func Examine(ctx context.Context) []Finding {
	var host unix.Utsname
	_ = unix.Uname(&host)
	release := unix.ByteSliceToString(host.Release[:])
	var major, minor int
	_, _ = fmt.Sscanf(release, "%d.%d", &major, &minor)

	findings := []Finding{{Subject: "kernel", Detail: "Linux " + release}}
	for _, feature := range []struct {
		minor int
		what  string
	}{{6, "fast switching between guest and supervisor"}, {9, "programs whose main thread exits before the others"}} {
		if major < 6 || major == 6 && minor < feature.minor {
			findings = append(findings, Finding{Subject: "kernel", Detail: "no " + feature.what, Remedy: fmt.Sprintf("use Linux 6.%d or later", feature.minor)})
		}
	}
	counter := Finding{Subject: "rdtsc", Detail: "trapped by the processor"}
	if !tracer.CounterFaults() {
		counter.Detail = "this machine ignores PR_SET_TSC, so rdtsc is caught in program files but not in code made at run time"
		counter.Remedy = "only if a JIT compiler's code reads the counter: use another hypervisor, or none"
	}
	findings = append(append(findings, counter), examineCounters(ctx)...)

	trial := trialRun(ctx)
	if trial.Fatal {
		for _, o := range container.HostObstacles() {
			findings = append(findings, Finding{Subject: "containers", Detail: o.Cause, Fatal: true, Remedy: o.Remedy})
		}
	}
	return append(findings, trial)
}

// examineCounters checks perf and QEMU. The instructions clock needs one of the two.
func examineCounters(ctx context.Context) []Finding {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	const fallback = "--clock instructions uses the emulator instead"
	hardware, qemu := Finding{Subject: "perf", Remedy: fallback}, Finding{Subject: "emulator"}
	var timing tracer.Timing
	if inexact, err := tracer.UsePerf(&timing); err != nil {
		hardware.Detail = err.Error()
	} else if inexact != "" {
		hardware.Detail = "is not exact: " + inexact
	} else if count, err := trialCount(ctx, Perf); err != nil {
		hardware.Detail, hardware.Remedy = "counted nothing: "+err.Error(), "use --counter emulated"
	} else {
		hardware.Detail, hardware.Remedy = fmt.Sprintf("is exact, and counted %d instructions in sleep 1", count), ""
	}
	if err := tracer.UseEmulator(&timing, false); err != nil {
		text := err.Error()
		cut := strings.LastIndex(text, "; ")
		qemu.Detail, qemu.Remedy = text[:cut], text[cut+2:]
	} else if count, err := trialCount(ctx, Emulated); err != nil {
		qemu.Detail = timing.Emulator.Path + " counted nothing: " + err.Error()
		qemu.Remedy = "if the trial run below works, name another QEMU in VTSANDBOX_QEMU"
	} else {
		qemu.Detail = fmt.Sprintf("%s counted %d instructions in sleep 1", timing.Emulator.Path, count)
	}
	return []Finding{hardware, qemu}
}

func trialCommand(seconds string) Command {
	return Command{Args: []string{"sleep", seconds}, Env: []string{"PATH=/usr/bin:/bin"}, Dir: "/", WallTimeout: time.Minute}
}

// trialCount returns the instructions that a counter finds in a real run, which are more than none.
func trialCount(ctx context.Context, counter Counter) (uint64, error) {
	c := trialCommand("1")
	c.Clock, c.Counter = Instructions, counter
	result, err := c.Run(ctx)
	if err != nil {
		line, _, _ := strings.Cut(err.Error(), "\n")
		return 0, errors.New(line)
	}
	if result.Status != 0 || result.Instructions == 0 {
		return 0, fmt.Errorf("sleep 1 ended with status %d after %d instructions. %s", result.Status, result.Instructions, result.Problem)
	}
	return result.Instructions, nil
}

func trialRun(ctx context.Context) Finding {
	f := Finding{Subject: "trial run", Fatal: true}
	result, err := trialCommand("3600").Run(ctx)
	switch {
	case err != nil:
		f.Detail, _, _ = strings.Cut(err.Error(), "\n  likely cause")
	case result.Status != 0 || result.Virtual.Truncate(time.Second) != time.Hour:
		f.Detail = fmt.Sprintf("sleep 3600 ended with status %d after %s of virtual time. %s", result.Status, result.Virtual, result.Problem)
	default:
		f.Detail, f.Fatal = fmt.Sprintf("user namespaces, seccomp and ptrace work: sleep 3600 took %s", result.Wall.Round(time.Millisecond)), false
	}
	return f
}
