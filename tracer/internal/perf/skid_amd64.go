package perf

import (
	"strconv"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// leastMargin returns the skid to allow for on the processor that /proc/cpuinfo describes,
// however little a calibration sees: the worst is too rare to show in a few trials.
// The figures in branches are those that rr allows.
func leastMargin(cpuinfo []byte) uint64 {
	const instructionsPerBranch, firstZen = 8, 0x17
	branches := uint64(125)
	if vendor := tracee.Field(cpuinfo, "vendor_id\t"); vendor == "AuthenticAMD" || vendor == "HygonGenuine" {
		branches = 10_000
		if family, err := strconv.Atoi(tracee.Field(cpuinfo, "cpu family\t")); err == nil && family < firstZen {
			branches = 250
		}
	}
	return branches * instructionsPerBranch
}
