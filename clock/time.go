// Package clock is virtual time: instants, timelines with their timers, and
// what running costs. It is plain logic and knows nothing of processes.
//
// A [Timeline] is a time that only moves when told to, and fires timers as it
// passes them. A node's [Clock] is two timelines that move together, one of
// which can also be set. CPU time is one more timeline per thread and process.
package clock

import (
	"math"
	"time"
)

// Time is an instant on a [Timeline], in nanoseconds from its origin.
type Time int64

const (
	// Never is later than every instant that a timeline reaches.
	Never Time = math.MaxInt64
	// Forever is the distance to [Never].
	Forever time.Duration = math.MaxInt64
)

// Add returns t+d, or [Never] if that does not fit. Guests ask for sleeps of
// billions of years, and those must not wrap around into the past.
func (t Time) Add(d time.Duration) Time {
	if d > 0 && t > Never-Time(d) {
		return Never
	}
	return t + Time(d)
}

// Sub returns t-u, or [Forever] if t is [Never].
func (t Time) Sub(u Time) time.Duration {
	if t == Never {
		return Forever
	}
	return time.Duration(t - u)
}
