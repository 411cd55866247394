// Package chart works out the axes and SVG paths of charts over time.
//
// Every place is a percentage of the plot's width or height. A page can so stretch a plot to any
// width, and set the labels beside it as ordinary text that keeps its size.
package chart

import (
	"fmt"
	"math"
	"strings"
)

// An Axis runs from zero to Max.
type Axis struct {
	Max   float64
	Unit  string
	Ticks []Tick
}

// A Tick is a round value, in the axis's unit.
type Tick struct {
	At    string
	Label string
}

// TimeAxis ends exactly at end.
func TimeAxis(end float64) Axis {
	if end <= 0 {
		end = 1
	}
	return newAxis(end, roundStep(end/7), Seconds)
}

// ValueAxis ends at the first tick that is not below peak. Its steps are at least finest.
func ValueAxis(peak, finest float64, q Quantity) Axis {
	step := roundStep(max(peak/5, finest))
	return newAxis(step*max(1, math.Ceil(peak/step-slack)), step, q)
}

// slack absorbs the error in dividing one round decimal by another.
const slack = 1e-9

// roundStep returns the least of 1, 2 or 5 times a power of ten that is not below least.
func roundStep(least float64) float64 {
	power := math.Pow10(int(math.Floor(math.Log10(least))))
	for _, m := range []float64{1, 2, 5} {
		if m >= least/power-slack {
			return m * power
		}
	}
	return 10 * power
}

func newAxis(end, step float64, q Quantity) Axis {
	unit := q.unitFor(end)
	a := Axis{Max: end, Unit: unit.Name}
	for i := 0.0; i <= end/step+slack; i++ {
		a.Ticks = append(a.Ticks, Tick{a.At(i * step), Decimal(i*step/unit.Size, 6)})
	}
	return a
}

// Percent says how far along the axis v lies, or the nearer end if it lies outside.
func (a Axis) Percent(v float64) float64 { return min(max(100*v/a.Max, 0), 100) }

// At is Percent as text.
func (a Axis) At(v float64) string { return Decimal(a.Percent(v), 2) }

// A Step is a value that holds from a time until the next step.
type Step struct{ From, Value float64 }

// Steps returns the path of a staircase that lasts to the end of x.
func Steps(x, y Axis, steps []Step) string {
	var path strings.Builder
	level := ""
	for _, s := range steps {
		next := Decimal(100-y.Percent(s.Value), 1)
		if level == "" {
			fmt.Fprintf(&path, "M%s %s", x.At(s.From), next)
		} else if next != level {
			fmt.Fprintf(&path, "H%sV%s", x.At(s.From), next)
		}
		level = next
	}
	if level == "" {
		return ""
	}
	return path.String() + "H100"
}

// Rules returns the path of upright lines at the given times, less those too close to tell apart.
func Rules(x Axis, times []float64) string {
	var path strings.Builder
	drawn := map[int]bool{}
	for _, t := range times {
		if column := int(x.Percent(t) * 3); !drawn[column] {
			drawn[column] = true
			fmt.Fprintf(&path, "M%s 0V100", x.At(t))
		}
	}
	return path.String()
}
