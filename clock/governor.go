package clock

import "time"

// Epoch is how often a [Governor] is meant to be told the load, in virtual time.
// In real time, a rising factor would shrink it until any one job filled it.
const Epoch = 100 * time.Millisecond

// The load is the part of an epoch in which the node had something to run. Between
// the two thresholds nothing changes, and every change aims between them.
const (
	raiseAbove = 0.9
	lowerBelow = 0.6
	targetLoad = 0.75
	saturated  = 0.98
	calmEpochs = 2
	maxTDF     = 100
)

// A Governor adapts the time dilation factor to the load, as in VT-Mininet. It
// raises the factor at once, and lowers it only after some calm epochs in a row,
// never below 1. The zero value stands at 1.
type Governor struct {
	extra float64 // the factor less 1
	calm  int
	peak  float64 // load during those
}

// TDF returns the real seconds that a virtual second is to take.
func (g *Governor) TDF() float64 { return 1 + g.extra }

// Observe takes the load of an epoch, from 0 to 1, and reports whether the factor has changed.
func (g *Governor) Observe(load float64) bool {
	before := g.TDF()
	tdf := before
	if load >= lowerBelow {
		g.calm, g.peak = 0, 0
	}
	switch {
	case load >= saturated: // which does not tell by how much
		tdf *= 2
	case load > raiseAbove:
		tdf *= load / targetLoad
	case load < lowerBelow:
		if g.calm, g.peak = g.calm+1, max(g.peak, load); g.calm == calmEpochs {
			tdf *= g.peak / targetLoad
			g.calm, g.peak = 0, 0
		}
	}
	g.extra = min(max(tdf, 1), maxTDF) - 1
	return g.TDF() != before
}
