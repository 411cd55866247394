package machine

import (
	"time"

	"golang.org/x/sys/unix"
)

// A Stopwatch tells whether other load on the host has starved a run of CPU time.
type Stopwatch struct {
	began time.Time
	cpu   time.Duration
}

// StartStopwatch is called as the run begins.
func StartStopwatch() Stopwatch { return Stopwatch{time.Now(), supervisorCPU()} }

func supervisorCPU() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &now)
	return time.Duration(now.Nano())
}

// Starved reports whether the run has spent over a quarter of its real time so far waiting for a processor. Its argument is the real
// time that the nodes' processes account for.
func (s Stopwatch) Starved(guests time.Duration) bool {
	const start = 50 * time.Millisecond // a container's, most of which is spent in processes that are not counted
	elapsed := time.Since(s.began)
	return elapsed-start-guests-(supervisorCPU()-s.cpu) > elapsed/4
}
