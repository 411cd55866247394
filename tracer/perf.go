package tracer

import (
	"fmt"
	"os"

	"github.com/vtsandbox/vtsandbox/tracer/internal/perf"
)

// eventVariable names another event for the perf counter, as "TYPE CONFIG ADDRESS
// MARGIN". It lets the counter's plumbing be tested on machines that have no hardware one.
const eventVariable = "VTSANDBOX_PERF_EVENT"

// UsePerf has instructions counted by the processor, which it calibrates on the
// calling thread. If the count is usable but not exact, it says why.
func UsePerf(timing *Timing) (inexact string, err error) {
	event := perf.Instructions
	var calibration perf.Calibration
	if other := os.Getenv(eventVariable); other != "" {
		if _, err = fmt.Sscan(other, &event.Type, &event.Config, &event.Address, &calibration.Margin); err != nil {
			err = fmt.Errorf("%s: %w", eventVariable, err)
		}
	} else {
		calibration, err = event.Calibrate()
	}
	if err == nil {
		timing.Counter, timing.Margin, timing.Emulator = &event, calibration.Margin, nil
	}
	return calibration.Inexact, err
}
