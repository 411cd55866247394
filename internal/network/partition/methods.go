package partition

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"
)

// A Method is a way to cut a graph.
type Method string

// The methods.
const (
	Random   Method = "random"
	KCluster Method = "k-cluster"
	METIS    Method = "metis"
)

// cut returns each vertex's part. Slack is how much heavier than the mean METIS may make a part.
func (m Method) cut(ctx context.Context, g *graph, count int, slack float64) ([]int, error) {
	random := rand.New(rand.NewPCG(1, 1))
	switch {
	case m == Random:
		return g.assignGreedily(random.Perm(len(g.weights)), count), nil
	case count == 1 || len(g.weights) <= count || !slices.ContainsFunc(g.edges, func(edges []edge) bool { return len(edges) > 0 }):
		return g.assignGreedily(g.heaviestFirst(), count), nil
	case m == METIS:
		return g.metis(ctx, count, slack)
	}
	var best []int
	least := math.Inf(1)
	for range 5 {
		parts := g.grow(random.Perm(len(g.weights)), count)
		// A part that the others have enclosed has a small cut, so the cut alone would favour the most unbalanced result.
		if cost := (g.cutWeight(parts) + 0.01) * math.Pow(g.imbalance(parts, count), 2); cost < least {
			best, least = parts, cost
		}
	}
	return best, nil
}

func (g *graph) heaviestFirst() []int {
	order := make([]int, len(g.weights))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(g.weights[b], g.weights[a]) })
	return order
}

// assignGreedily gives each vertex in turn to the lightest part.
func (g *graph) assignGreedily(order []int, count int) []int {
	parts, weights := make([]int, len(order)), make([]float64, count)
	for _, vertex := range order {
		parts[vertex] = lightest(weights)
		weights[parts[vertex]] += g.weights[vertex]
	}
	return parts
}

// grow is the k-cluster method. It grows parts breadth-first from the first count roots, always extending the lightest part that can grow.
// If none can, the graph is disconnected, and the lightest part takes the next root.
func (g *graph) grow(roots []int, count int) []int {
	parts, weights, frontiers := slices.Repeat([]int{-1}, len(roots)), make([]float64, count), make([][]int, count)
	for part := range frontiers {
		frontiers[part] = []int{roots[part]}
	}
	for {
		part := -1
		for other, frontier := range frontiers {
			if len(frontier) > 0 && (part < 0 || weights[other] < weights[part]) {
				part = other
			}
		}
		if part < 0 && len(roots) == 0 {
			return parts
		} else if part < 0 {
			frontiers[lightest(weights)], roots = []int{roots[0]}, roots[1:]
			continue
		}
		vertex := frontiers[part][0]
		if frontiers[part] = frontiers[part][1:]; parts[vertex] >= 0 {
			continue
		}
		parts[vertex] = part
		weights[part] += g.weights[vertex]
		for _, e := range g.edges[vertex] {
			frontiers[part] = append(frontiers[part], e.to)
		}
	}
}
