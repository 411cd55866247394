package chart

import (
	"math"
	"strconv"
)

// A Unit is a name for so many of a quantity's base unit.
type Unit struct {
	Size float64
	Name string
}

// A Quantity is the units in which something is measured, from small to large.
type Quantity []Unit

// The quantities. Time stops at seconds, in which experiments give their events.
var (
	Seconds       = Quantity{{1e-9, "ns"}, {1e-6, "µs"}, {1e-3, "ms"}, {1, "s"}}
	BitsPerSecond = Quantity{{1, "bit/s"}, {1e3, "kbit/s"}, {1e6, "Mbit/s"}, {1e9, "Gbit/s"}, {1e12, "Tbit/s"}}
	Bytes         = Quantity{{1, "B"}, {1e3, "kB"}, {1e6, "MB"}, {1e9, "GB"}, {1e12, "TB"}}
)

// unitFor returns the largest unit of which v is at least one, once rounded.
func (q Quantity) unitFor(v float64) Unit {
	best := q[0]
	for _, u := range q {
		if v >= u.Size*0.9995 || v == 0 && u.Size == 1 {
			best = u
		}
	}
	return best
}

// Format gives v to three digits or so, with its unit.
func (q Quantity) Format(v float64) string {
	u := q.unitFor(v)
	v /= u.Size
	decimals := 0
	for limit := 100.0; v < limit && decimals < 2; limit /= 10 {
		decimals++
	}
	return Decimal(v, decimals) + " " + u.Name
}

// Decimal gives v with at most so many decimals.
func Decimal(v float64, decimals int) string {
	scale := math.Pow10(decimals)
	return strconv.FormatFloat(math.Round(v*scale)/scale, 'f', -1, 64)
}

// Count gives n with commas between the thousands.
func Count[N int | uint64](n N) string {
	s := strconv.FormatUint(uint64(n), 10)
	for i := len(s) - 3; i > 0; i -= 3 {
		s = s[:i] + "," + s[i:]
	}
	return s
}
