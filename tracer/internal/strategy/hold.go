package strategy

import (
	"math"
	"time"

	"github.com/vtsandbox/vtsandbox/tracer/internal/accesses"
)

// hold picks a few places in the program, and keeps the threads that come there waiting until the others have long had their
// turns. A place is as likely to be picked if it is passed once as if it is passed a million times, and it makes no difference
// how many threads there are. Time passes meanwhile, which CPython's switch interval and Go's preemption need.
type hold struct {
	base
	salt uint64
	near bool
	// rarity, from 0 to 1 for each class, says how few of the places are picked.
	rarity [accesses.Program + 1]float64
	// share is that of the program's own places, or 0 until its size is known.
	share   float64
	longest time.Duration
	order   order
	left    time.Duration // for all holds together, so that a program does not seem to hang

	arrivals map[uint64]int64 // by place, and by place and thread
}

// order is how the next thread is picked.
type order uint8

const (
	inTurn order = iota
	newestFirst
	atRandom
)

func newHold(b base, near bool) *hold {
	h := &hold{
		base: b, salt: b.Uint64(), near: near, left: 4 * time.Second, arrivals: map[uint64]int64{},
		longest: oneOf(b.Rand, 2*time.Millisecond, 16*time.Millisecond, 16*time.Millisecond, 50*time.Millisecond),
		order:   oneOf(b.Rand, inTurn, inTurn, inTurn, newestFirst, atRandom, atRandom),
	}
	for class := range h.rarity {
		h.rarity[class] = b.Float64()
	}
	return h
}

func (h *hold) Name() string { return "hold" }

// Share is from a half to a twelfth for a small program. A large one runs through more places, so the range moves down.
func (h *hold) Share(class accesses.Class, count uint64) float64 {
	if class == accesses.Runtime {
		return h.base.Share(class, count)
	}
	bits := math.Log2(float64(count))
	least, most := max(1, bits-14), max(3.5, bits-7)
	share := math.Exp2(-least - (most-least)*h.rarity[class])
	if class == accesses.Program && (h.share == 0 || share < h.share) {
		h.share = share
	}
	return share
}

// picks says whether a place is one to hold threads at. Plain accesses have been picked by Share already.
func (h *hold) picks(v *Visit, place uint64) bool {
	share := h.share
	if share == 0 {
		share = h.Share(accesses.Program, 1)
		h.share = 0
	}
	switch {
	case h.near && v.Near:
		return Fraction(place, h.salt) < 0.3
	case h.near:
		share /= 8
	case v.Plain:
		return true
	case v.Caller == 0: // a runtime's own business, or a call
		share /= 4
	}
	return Fraction(place, h.salt) < share
}

func (h *hold) Preempts(v *Visit) (time.Duration, bool) {
	place := Mix(v.Site, v.Caller)
	if h.left <= 0 || !h.picks(v, place) {
		return 0, false
	}
	own := Mix(place, uint64(v.Thread))
	h.arrivals[place]++
	h.arrivals[own]++
	draw := func(what uint64) float64 { return Fraction(place, h.salt+what) }
	var holds bool
	switch how := draw(1); {
	case how < 0.3:
		holds = h.arrivals[own] == 1
	case how < 0.45:
		holds = h.arrivals[own] <= 4
	case how < 0.65:
		holds = h.arrivals[place] == logUniform(draw(2)*draw(3), 4)
	case how < 0.8:
		holds = h.arrivals[own] == logUniform(draw(2)*draw(3), h.visits)
	default:
		holds = h.Int64N(1+h.arrivals[own]) == 0 // ever more seldom, but to the end
	}
	if !holds {
		return 0, false
	}
	// Places differ in how long they hold, so that one thread can wait out several others' waits.
	longest := h.longest >> int(2*draw(4))
	h.left -= longest
	return longest - time.Duration(h.Int64N(int64(longest)/4)), true
}

func (h *hold) Pick(queue []int) int {
	switch h.order {
	case newestFirst:
		if h.IntN(8) != 0 { // or two threads that keep waking each other would starve the rest
			return len(queue) - 1
		}
	case atRandom:
		return h.IntN(len(queue))
	}
	return 0
}
