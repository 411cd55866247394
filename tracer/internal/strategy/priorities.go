package strategy

import (
	"slices"
	"time"
)

// priorities has the runnable thread with the highest run. A thread that has none draws one from 0 to 1.
type priorities struct {
	base
	of     map[int]float64
	lowest float64
}

func (p *priorities) priority(thread int) float64 {
	priority, drawn := p.of[thread]
	if !drawn {
		priority = p.Float64()
		p.of[thread] = priority
	}
	return priority
}

func (p *priorities) Pick(queue []int) (best int) {
	for i, thread := range queue {
		if p.priority(thread) > p.priority(queue[best]) {
			best = i
		}
	}
	return best
}

func (p *priorities) outranked(v *Visit) bool {
	own := p.priority(v.Thread)
	return slices.ContainsFunc(v.Rivals, func(rival int) bool { return p.priority(rival) > own })
}

// Yielded puts the thread last, since it may be waiting in a loop for any of the others.
func (p *priorities) Yielded(thread int) {
	p.lowest--
	p.of[thread] = p.lowest
}

// pct is probabilistic concurrency testing (Burckhardt et al., 2010): at a few points, the running thread drops to
// the lowest priority. That needs the number of points in the run, which is not known, so it is guessed, mostly low.
type pct struct {
	priorities
	points  int64
	changes []int64
}

func newPCT(b base) *pct {
	const fewest, most = 16, 4096
	p := &pct{priorities: priorities{base: b, of: map[int]float64{}}}
	length := fewest * logUniform(b.Float64()*b.Float64(), most/fewest)
	for range 1 + b.IntN(4) {
		p.changes = append(p.changes, 1+b.Int64N(length))
	}
	return p
}

func (p *pct) Name() string { return "PCT" }

func (p *pct) Preempts(v *Visit) (time.Duration, bool) {
	if len(v.Rivals) == 0 {
		return 0, false
	}
	if p.points++; slices.Contains(p.changes, p.points) {
		p.Yielded(v.Thread)
	}
	return 0, p.outranked(v)
}

// pos is partial order sampling (Yuan et al., 2018): each pending access has a priority, and once
// one is made, those of the same address are drawn again.
type pos struct {
	priorities
	pending map[int]uint64 // the address that each thread was stopped before
}

func newPOS(b base) *pos { return &pos{priorities{base: b, of: map[int]float64{}}, map[int]uint64{}} }

func (p *pos) Name() string { return "POS" }

func (p *pos) Preempts(v *Visit) (time.Duration, bool) {
	made := p.pending[v.Thread]
	for _, rival := range v.Rivals {
		if made != 0 && p.pending[rival] == made {
			delete(p.of, rival)
		}
	}
	delete(p.of, v.Thread)
	p.pending[v.Thread] = v.Address
	return 0, p.outranked(v)
}

// Yielded gives a fresh priority, which is as fair.
func (p *pos) Yielded(thread int) { delete(p.of, thread) }
