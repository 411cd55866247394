package machine

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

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
		if noEmulator = s.useEmulator(timing); noEmulator == nil {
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

func (s *Settings) useEmulator(timing *tracer.Timing) error {
	found := *timing
	if err := tracer.UseEmulator(&found, s.Chaos); err != nil {
		return err
	}
	if _, err := os.Stat(filepath.Join(s.Root, found.Emulator.Path)); err != nil {
		return fmt.Errorf("the emulator runs inside the container, so install qemu-user in the root file system too: %w", err)
	}
	*timing = found
	return nil
}
