package clock

import "time"

// What each event costs under the events clock, where computing is free.
const (
	CallCost  = time.Microsecond       // a trapped system call or instruction
	SpawnCost = 100 * time.Microsecond // a fork or an exec
)

const (
	readCost        = 50 * time.Nanosecond
	maxReadCost     = time.Millisecond
	readsPerDouble  = 2 << 20
	maxPollCost     = 10 * time.Millisecond
	crowdedPollCost = 100 * time.Microsecond
	pollsPerDouble  = 4 << 10
	pollsForLoop    = 8
)

// A Meter prices one thread's polling: clock reads, and calls that find
// nothing to do. Every poll costs something, so a loop that waits for a time
// ends. The price doubles as an unbroken run of them goes on, so that a loop
// that waits for an hour ends soon. It rises slowly, because a loop that polls
// may also be doing work that nobody can see.
type Meter struct {
	polls, reads int64
}

// Reset ends the run: the thread did something other than poll.
func (m *Meter) Reset() { *m = Meter{} }

// Looping reports whether the thread seems to be in a polling loop.
func (m *Meter) Looping() bool { return m.polls >= pollsForLoop || m.reads >= readsPerDouble }

// Poll counts a fruitless call and returns its price. Threads that take turns
// at polling may be handing work to each other, so their price stays lower.
func (m *Meter) Poll(crowded bool) time.Duration {
	m.polls++
	if crowded {
		return doubled(CallCost, m.polls/pollsPerDouble, crowdedPollCost)
	}
	return doubled(CallCost, m.polls/pollsPerDouble, maxPollCost)
}

// CountReads counts clock reads that were made at the price of ReadCost.
func (m *Meter) CountReads(n int64) { m.reads += n }

// ReadCost returns the present price of a clock read.
func (m *Meter) ReadCost() time.Duration {
	return doubled(readCost, m.reads/readsPerDouble, maxReadCost)
}

func doubled(base time.Duration, times int64, limit time.Duration) time.Duration {
	return min(base<<min(times, 32), limit)
}
