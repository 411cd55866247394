package clock

import (
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestCountsInPiecesTakeAsLongAsTheirSum(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rate := PerUnit(rapid.Float64Range(1e3, 1e12).Draw(t, "speed"))
		pieces, whole := Converter{Rate: rate}, Converter{Rate: rate}
		var units uint64
		var took time.Duration
		for _, n := range rapid.SliceOf(rapid.Uint64Range(0, 1e9)).Draw(t, "pieces") {
			units, took = units+n, took+pieces.Convert(n)
		}
		if want := whole.Convert(units); took != want {
			t.Fatalf("%v in pieces, %v at once", took, want)
		}
	})
}

func TestUnitsAreJustEnough(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rate := PerUnit(rapid.Float64Range(1e3, 1e12).Draw(t, "speed"))
		d := time.Duration(rapid.Int64Range(1, 1e15).Draw(t, "d"))
		units := rate.Units(d)
		if (&Converter{Rate: rate}).Convert(units) < d || (&Converter{Rate: rate}).Convert(units-1) >= d {
			t.Fatalf("%d units for %v", units, d)
		}
	})
}

func TestASecondOfInstructionsIsASecond(t *testing.T) {
	for _, speed := range []uint64{1e3, 250e6, 1e9, 3e9} {
		if got := (&Converter{Rate: PerUnit(float64(speed))}).Convert(speed); got != time.Second {
			t.Errorf("at %d a second: %v", speed, got)
		}
	}
}

func TestTheGovernorSettlesOnAnySteadyDemand(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var g Governor
		for _, demand := range rapid.SliceOfN(rapid.Float64Range(0, 50), 1, 4).Draw(t, "demands") {
			for epoch := range 30 {
				if changed := g.Observe(min(demand/g.TDF(), 1)); changed && epoch >= 15 {
					t.Fatalf("still changing at epoch %d, to %g", epoch, g.TDF())
				}
			}
			if load := demand / g.TDF(); load > raiseAbove || load < lowerBelow && g.TDF() != 1 {
				t.Fatalf("demand %g settled at a factor of %g", demand, g.TDF())
			}
		}
	})
}
