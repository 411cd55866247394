package threadpool

import (
	"cmp"
	"slices"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/base/realtime"
)

// balance moves threads between cores, now and then, if that clearly lightens the busiest core.
func (p *pool) balance() {
	const period = 50 * time.Millisecond
	if len(p.cores) == 1 || realtime.Now()-p.balancedAt < period {
		return
	}
	p.balancedAt = realtime.Now()
	loads, places := make([]time.Duration, len(p.threads)), make([]int, len(p.threads))
	for i := range p.threads {
		t := &p.threads[i]
		t.load, t.busy = (t.load+t.busy)/2, 0
		loads[i], places[i] = t.load, t.core.index
	}
	for i, place := range assignCores(loads, places, len(p.cores)) {
		if t := &p.threads[i]; place != places[i] {
			t.core = &p.cores[place]
			for _, tid := range append(p.work.Tracees(i), t.tid) {
				_ = t.pin(tid) // a thread that stays behind only costs time
			}
		}
	}
}

// assignCores gives each load, the largest first, to the least loaded core. It returns the present places unless that is much better.
func assignCores(loads []time.Duration, places []int, cores int) []int {
	order, before, after := make([]int, len(loads)), make([]time.Duration, cores), make([]time.Duration, cores)
	for i, load := range loads {
		order[i] = i
		before[places[i]] += load
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(loads[b], loads[a]) })
	moved := slices.Clone(places)
	for _, i := range order {
		if least := slices.Min(after); loads[i] > 0 && after[moved[i]] > least {
			moved[i] = slices.Index(after, least)
		}
		after[moved[i]] += loads[i]
	}
	if slices.Max(after) > slices.Max(before)*7/8 {
		return places
	}
	return moved
}
