// Package realtime reads the host's monotonic clock by a system call. On a thread that runs guests, time.Now
// faults and costs many times more (see tracer/internal/tsc), so code that runs at every trap or window uses this.
package realtime

import (
	"time"

	"golang.org/x/sys/unix"
)

// Now returns the reading of CLOCK_MONOTONIC.
func Now() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now)
	return time.Duration(now.Nano())
}
