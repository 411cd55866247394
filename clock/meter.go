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
	readsForLoop    = 16 << 10
	readsPerCall    = 4 << 10

	freeCalls      = 64 << 10
	callsPerDouble = 32 << 10
	maxCallCost    = 16 * time.Microsecond
)

// A Meter prices one thread's polling: clock reads, and calls that find
// nothing to do. Every poll costs something, so a loop that waits for a time
// ends. The price doubles as an unbroken run of them goes on, so that a loop
// that waits for an hour ends soon. It rises slowly, because a loop that polls
// may also be doing work that nobody can see.
type Meter struct {
	polls, reads int64
	fresh        int64 // reads since the last Reset
}

// Reset ends the run: the thread did something other than poll. Its count of
// reads only shrinks, since a garbage collector interrupts even a loop that does nothing else.
func (m *Meter) Reset() { *m = Meter{reads: max(m.reads-readsPerCall, 0)} }

// Looping reports whether the thread seems to be in a polling loop.
func (m *Meter) Looping() bool { return m.polls >= pollsForLoop || m.ReadCost() > readCost }

// PollsBeforeLoop returns how many more polls can be made before Looping holds, if few reads are.
func (m *Meter) PollsBeforeLoop() int64 {
	if m.Looping() {
		return 0
	}
	return pollsForLoop - 1 - m.polls
}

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
func (m *Meter) CountReads(n int64) { m.reads, m.fresh = m.reads+n, m.fresh+n }

// ReadCost returns the present price of a clock read.
func (m *Meter) ReadCost() time.Duration {
	if m.fresh < readsForLoop {
		return readCost
	}
	return doubled(readCost, m.reads/readsPerDouble, maxReadCost)
}

// BusyCallCost returns the price of a call for a node that has made the given
// number since it was last idle. It rises to about what a call really takes if it
// switches threads, or a loop of useful calls would need many real seconds for each virtual one.
func BusyCallCost(calls int64) time.Duration {
	return doubled(CallCost, max(calls-freeCalls, 0)/callsPerDouble, maxCallCost)
}

// CallsAtOnePrice returns how many calls in a row, from the one with the given number, surely have its BusyCallCost.
func CallsAtOnePrice(calls int64) int64 { return callsPerDouble - calls%callsPerDouble }

func doubled(base time.Duration, times int64, limit time.Duration) time.Duration {
	return min(base<<min(times, 32), limit)
}
