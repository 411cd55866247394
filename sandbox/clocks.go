package sandbox

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/vtsandbox/vtsandbox/tracer"
)

// A Clock says what running costs in virtual time. docs/clocks.md helps to choose.
type Clock string

// Runs under the first two repeat.
const (
	Events       Clock = "events"       // computing is free, and idle time is skipped
	Instructions Clock = "instructions" // each instruction takes the same time, and idle time is skipped
	CPUTime      Clock = "cputime"      // computing takes the CPU time that it really used, and idle time is skipped
	Dilated      Clock = "dilated"      // all of time is real time, slowed down or sped up
)

// A Counter counts instructions.
type Counter string

// The counters.
const (
	Perf     Counter = "perf"     // the processor's own
	Emulated Counter = "emulated" // QEMU's user-mode emulator
)

// A Dilation is a time dilation factor, and the time from the start at which it came into force.
type Dilation struct {
	Virtual, Real time.Duration
	TDF           float64
}

// completeClock fills in the defaults of the settings that the clock has, and refuses the others.
func (c *Command) completeClock() error {
	const slowest, fastest, leastTDF, greatestTDF = 1e3, 1e12, 1e-4, 1e4
	c.Clock = cmp.Or(c.Clock, Events)
	counts, dilates := c.Clock == Instructions, c.Clock == CPUTime || c.Clock == Dilated
	if counts {
		c.CPUSpeed = cmp.Or(c.CPUSpeed, 1e9)
	}
	if dilates && !c.AdaptiveTDF {
		c.TDF = cmp.Or(c.TDF, 1)
	}
	within := func(value, least, most float64) bool { return value >= least && value <= most }
	switch {
	case !counts && !dilates && c.Clock != Events:
		return fmt.Errorf("there is no clock %q", c.Clock)
	case c.Counter != "" && c.Counter != Perf && c.Counter != Emulated:
		return fmt.Errorf("there is no counter %q", c.Counter)
	case !counts && (c.CPUSpeed != 0 || c.Counter != ""):
		return errors.New("only the instructions clock has a CPU speed and a counter")
	case !dilates && c.TDF != 0 || c.AdaptiveTDF && (c.Clock != Dilated || c.TDF != 0):
		return errors.New("only the cputime and dilated clocks have a TDF, and only the second can adapt it instead")
	case counts && !within(c.CPUSpeed, slowest, fastest):
		return fmt.Errorf("the CPU speed is %g instructions a second, and must be from 1K to 1T", c.CPUSpeed)
	case dilates && !c.AdaptiveTDF && !within(c.TDF, leastTDF, greatestTDF):
		return fmt.Errorf("the TDF is %g, and must be from %g to %g", c.TDF, leastTDF, greatestTDF)
	}
	return nil
}

// chooseTiming runs on the supervisor's thread, so that a counter is calibrated on the guests' processor.
func (r *run) chooseTiming(config *tracer.Config) error {
	timing := &config.Scheduling.Timing
	*timing = tracer.Timing{Speed: r.CPUSpeed, CPUTime: r.Clock == CPUTime, Dilated: r.Clock == Dilated, TDF: r.TDF}
	if r.Clock != Instructions {
		return nil
	}
	var inexact string
	var noPerf, noEmulator error
	if r.Counter != Emulated {
		inexact, noPerf = tracer.UsePerf(timing)
	}
	if r.Counter == Emulated || r.Counter == "" && (noPerf != nil || inexact != "") {
		if noEmulator = r.useEmulator(timing); noEmulator == nil {
			r.Counter = Emulated
			return nil
		}
	}
	if timing.Counter == nil {
		return fmt.Errorf("cannot count instructions: %w", errors.Join(noPerf, noEmulator))
	}
	if r.Counter = Perf; inexact != "" {
		config.Doubt = "the processor's instruction counter is not exact: " + inexact + "; use --counter emulated"
		r.Warn(config.Doubt)
	}
	return nil
}

func (r *run) useEmulator(timing *tracer.Timing) error {
	found := *timing
	if err := tracer.UseEmulator(&found, r.Chaos); err != nil {
		return err
	}
	if _, err := os.Stat(filepath.Join(r.Root, found.Emulator.Path)); err != nil {
		return fmt.Errorf("the emulator runs inside the container, so install qemu-user in the root file system too: %w", err)
	}
	*timing = found
	return nil
}
