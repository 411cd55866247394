package machine

import (
	"errors"
	"fmt"

	"github.com/vtsandbox/vtsandbox/tracer"
)

// MayUsePerf reports whether the processor may be chosen to count instructions.
// The guests must then stay on one kind of core.
func (s *Settings) MayUsePerf() bool { return s.Clock == instructionsClock && s.Counter != qemuCounter }

// chooseCounter prefers an exact hardware counter, then QEMU, then an inexact hardware counter. It returns a warning for the last.
func (s *Settings) chooseCounter(timing *tracer.Timing) (warning string, err error) {
	var inexact string
	var noPerf, noEmulator error
	if s.Counter != qemuCounter {
		inexact, noPerf = tracer.UsePerf(timing)
	}
	if s.Counter == qemuCounter || s.Counter == "" && (noPerf != nil || inexact != "") {
		noEmulator = tracer.UseEmulatorIn(timing, s.Root, s.Chaos)
		if noEmulator == nil {
			s.Counter = qemuCounter
			return "", nil
		}
	}
	if timing.Counter == nil {
		return "", fmt.Errorf("cannot count instructions: %w", errors.Join(noPerf, noEmulator))
	}
	s.Counter = perfCounter
	if inexact != "" {
		warning = "the processor's instruction counter is not exact: " + inexact + "; use --counter emulated"
	}
	return warning, nil
}
