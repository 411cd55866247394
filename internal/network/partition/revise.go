package partition

import (
	"cmp"
	"context"
	"slices"
)

// Revise repartitions by the observed traffic. If that gains enough to be worth moving pipes, it updates Owners and reports true.
//
// Hosts cannot move, and idle pipes go back to where the first partition put them. For each worker, all of these
// are contracted into one vertex, its anchor, which is made too heavy to share a part with another anchor.
func (d *Division) Revise(ctx context.Context, observed Traffic) (bool, error) {
	const anchorWeight, slack, leastGain = 4, 0.3, 1.02
	n, workers, traffic := d.network, len(d.Loads), Traffic{}
	traffic.add(observed, 1)
	weights, edges := n.weigh(traffic)
	groups, fixed := n.Colocate(d.shortest)
	free := map[int]bool{}
	for pair := range observed {
		free[groups.Find(pair[0])], free[groups.Find(pair[1])] = true, true
	}
	for _, vertex := range fixed {
		delete(free, groups.Find(vertex))
	}
	anchors := slices.Repeat([]int{-1}, workers)
	for vertex, worker := range d.first {
		if !free[groups.Find(vertex)] {
			anchors[worker] = vertex
		}
	}
	g, into := contract(weights, edges, func(vertex int) int {
		if group := groups.Find(vertex); free[group] {
			return group
		}
		return -1 - d.first[vertex]
	})
	for _, anchor := range anchors {
		if anchor >= 0 {
			g.weights[into[anchor]] = anchorWeight / float64(workers)
		}
	}
	parts, err := d.Method.cut(ctx, g, workers, slack)
	if err != nil {
		return false, err
	}
	held := make([]int, len(parts))
	for vertex, number := range into {
		if held[number] = d.Owners[vertex]; !free[groups.Find(vertex)] {
			held[number] = d.first[vertex]
		}
	}
	workerOf := g.matchParts(parts, held, workers)
	for number, part := range parts {
		parts[number] = workerOf[part]
	}
	for worker, anchor := range anchors {
		if anchor >= 0 {
			parts[into[anchor]] = worker
		}
	}
	for vertex, number := range into {
		into[vertex] = parts[number]
	}
	if n.efficiency(observed, into) < leastGain*n.efficiency(observed, d.Owners) || n.Window(into) < d.Window/2 {
		return false, nil
	}
	d.Owners = into
	return true, nil
}

// matchParts returns a worker for each new part: where possible, the one that already holds most of it.
func (g *graph) matchParts(parts, held []int, workers int) []int {
	overlaps := Traffic{}
	for part := range workers {
		for worker := range workers {
			overlaps[[2]int{part, worker}] = 0
		}
	}
	for vertex, weight := range g.weights {
		overlaps[[2]int{parts[vertex], held[vertex]}] += weight
	}
	pairs, workerOf := overlaps.pairs(), slices.Repeat([]int{-1}, workers)
	slices.SortStableFunc(pairs, func(a, b [2]int) int { return cmp.Compare(overlaps[b], overlaps[a]) })
	for _, pair := range pairs {
		if part, worker := pair[0], pair[1]; workerOf[part] < 0 && !slices.Contains(workerOf, worker) {
			workerOf[part] = worker
		}
	}
	return workerOf
}
