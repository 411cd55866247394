package sandbox

import "github.com/vtsandbox/vtsandbox/internal/base/dilation"

// A Clock says how running code advances virtual time. docs/clocks.md helps to choose.
type Clock string

// The clocks. Runs under the first two are deterministic.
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

// A Dilation is a change of the time dilation factor. Its field TDF is the new factor, and its
// fields Virtual and Real are the durations from the start at which that came into force.
type Dilation = dilation.Dilation
