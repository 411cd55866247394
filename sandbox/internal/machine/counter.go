package machine

import (
	"errors"
	"fmt"

	"github.com/vtsandbox/vtsandbox/tracer"
)

const perf, emulated = "perf", "emulated"

func (s *Settings) chooseCounter(timing *tracer.Timing) (doubt string, err error) {
	var inexact string
	var noPerf, noEmulator error
	if s.Counter != emulated {
		inexact, noPerf = tracer.UsePerf(timing)
	}
	if s.Counter == emulated || s.Counter == "" && (noPerf != nil || inexact != "") {
		if noEmulator = tracer.UseEmulatorIn(timing, s.Root, s.Chaos); noEmulator == nil {
			s.Counter = emulated
			return "", nil
		}
	}
	if timing.Counter == nil {
		return "", fmt.Errorf("cannot count instructions: %w", errors.Join(noPerf, noEmulator))
	}
	if s.Counter = perf; inexact != "" {
		doubt = "the processor's instruction counter is not exact: " + inexact + "; use --counter emulated"
	}
	return doubt, nil
}
