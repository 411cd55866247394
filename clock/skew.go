package clock

import (
	"math"
	"math/bits"
	"time"
)

const billion = 1_000_000_000

// A skew makes one time run faster than another, without losing fractions of a nanosecond.
type skew struct {
	perBillion int64
	carried    int64 // billionths of a nanosecond
}

// SetSkew has Wall gain this share of every later advance, or lose it if that is negative. It must lie within ±0.5.
func (c *Clock) SetSkew(share float64) { c.skew.perBillion = int64(math.Round(share * billion)) }

// Skewed reports whether there is a skew.
func (c *Clock) Skewed() bool { return c.skew.perBillion != 0 }

// apply returns how far the skewed time moves in d.
func (s *skew) apply(d time.Duration) time.Duration {
	if s.perBillion == 0 {
		return d
	}
	high, low := bits.Mul64(uint64(d), uint64(billion+s.perBillion))
	low, carry := bits.Add64(low, uint64(s.carried), 0)
	moved, rest := bits.Div64(high+carry, low, billion)
	s.carried = int64(rest)
	return time.Duration(min(moved, uint64(Forever)))
}

// needed returns the least advance that moves the skewed time by d.
func (s *skew) needed(d time.Duration) time.Duration {
	if s.perBillion == 0 || d == 0 || d == Forever {
		return d
	}
	pace := uint64(billion + s.perBillion)
	high, low := bits.Mul64(uint64(d-1), billion)
	low, carry := bits.Add64(low, uint64(billion-s.carried)+pace-1, 0)
	advance, _ := bits.Div64(high+carry, low, pace)
	return time.Duration(min(advance, uint64(Forever)))
}
