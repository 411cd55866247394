package tracer

import (
	"fmt"
	"os"
	"runtime"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/base/pmu"
	"github.com/vtsandbox/vtsandbox/tracer/internal/perf"
)

// eventVariable names another event for the perf counter, as "TYPE CONFIG ADDRESS MARGIN [LEAST_PERIOD]".
// It lets the counter's plumbing be tested on machines that have no hardware one.
const eventVariable = "VTSANDBOX_PERF_EVENT"

// UsePerf has instructions counted by the processor, which it calibrates on the
// calling thread. If the count is usable but not exact, it says why. On a hybrid
// processor, the guests must stay on the fastest kind of core that this thread may use.
func UsePerf(timing *Timing) (inexact string, err error) {
	var event perf.Event
	var calibration perf.Calibration
	if other := os.Getenv(eventVariable); other != "" {
		const required = 4
		if n, err := fmt.Sscan(other, &event.Type, &event.Config, &event.Address, &calibration.Margin, &event.LeastPeriod); n < required {
			return "", fmt.Errorf("%s: %w", eventVariable, err)
		}
	} else if event, calibration, err = calibrateInstructions(); err != nil {
		return "", err
	}
	timing.Counter, timing.Margin, timing.Emulator = &event, calibration.Margin, nil
	return calibration.Inexact, nil
}

func calibrateInstructions() (event perf.Event, calibration perf.Calibration, err error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var allowed unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		return event, calibration, fmt.Errorf("read the CPU affinity: %w", err)
	}
	kind := pmu.Choose(allowed)
	if err := unix.SchedSetaffinity(0, &kind.CPUs); err != nil {
		return event, calibration, fmt.Errorf("set the CPU affinity: %w", err)
	}
	defer func() { _ = unix.SchedSetaffinity(0, &allowed) }()
	event = perf.Instructions(kind)
	calibration, err = event.Calibrate()
	return event, calibration, err
}
