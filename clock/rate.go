package clock

import (
	"math"
	"math/bits"
	"time"
)

// RateBits is the number of fraction bits in a [Rate].
const RateBits = 40

// A Rate is the virtual nanoseconds for each unit of something that is counted:
// an instruction, or a real nanosecond. It is in fixed point so that the guests'
// own clock reads, which are made in assembly, agree with ours to the nanosecond.
type Rate uint64

// PerUnit returns the rate at which a second takes the given number of units.
func PerUnit(unitsPerSecond float64) Rate {
	return Rate(math.Ceil(float64(time.Second) / unitsPerSecond * (1 << RateBits)))
}

// Units returns the least number of units that is sure to make d.
func (r Rate) Units(d time.Duration) uint64 {
	high, low := bits.Mul64(uint64(max(d, 0)), 1<<RateBits)
	if high >= uint64(r)/2 {
		return math.MaxInt64
	}
	units, rest := bits.Div64(high, low, uint64(r))
	return units + min(rest, 1)
}

// A Converter turns counts into time without losing the fractions. Its Rate may change at any moment.
type Converter struct {
	Rate     Rate
	fraction uint64
}

// Convert returns the time that some more units take.
func (c *Converter) Convert(units uint64) time.Duration {
	high, low := bits.Mul64(units, uint64(c.Rate))
	low, carry := bits.Add64(low, c.fraction, 0)
	if high += carry; high>>(RateBits-1) != 0 {
		return Forever
	}
	c.fraction = low & (1<<RateBits - 1)
	return time.Duration(high<<(64-RateBits) | low>>RateBits)
}
