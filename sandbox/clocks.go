package sandbox

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/machine"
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
type Dilation = clock.Dilation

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

// machine returns the settings of a completed command that every node has.
func (c *Command) machine() machine.Settings {
	return machine.Settings{
		Seed: *c.Seed, Quantum: c.Quantum, CPUs: c.CPUs, Chaos: c.Chaos, KeepCode: c.KeepCode, Root: c.Root,
		Clock: string(c.Clock), CPUSpeed: c.CPUSpeed, Counter: string(c.Counter), TDF: c.TDF, Disk: c.Disk,
	}
}
