package calibrate

import (
	"math"
	"testing"
)

func TestAFitFindsItsLine(t *testing.T) {
	for _, c := range []struct {
		points []Point
		w, b   float64
	}{
		{[]Point{{Share: 1, Alone: 2.5}, {Share: 4, Alone: 8.5}, {Share: 10, Alone: 20.5}}, 2, 0.5},
		// With one size, the line goes through the origin.
		{[]Point{{Share: 2, Alone: 3}, {Share: 2, Alone: 3}}, 1.5, 0},
	} {
		if fit := Fit(c.points); math.Abs(fit.W-c.w)+math.Abs(fit.BSeconds-c.b)+fit.Error > 1e-9 {
			t.Errorf("%v gives %+v", c.points, fit)
		}
	}
}
