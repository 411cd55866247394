package partition

import (
	"cmp"
	"maps"
	"slices"
)

// A graph is what a method cuts: weighted vertices, and weighted edges that are listed at both ends.
type graph struct {
	weights []float64
	edges   [][]edge
}

type edge struct {
	to     int
	weight float64
}

func (t Traffic) pairs() [][2]int {
	return slices.SortedFunc(maps.Keys(t), func(a, b [2]int) int { return cmp.Or(a[0]-b[0], a[1]-b[1]) })
}

func sum(values []float64) (total float64) {
	for _, value := range values {
		total += value
	}
	return total
}

func (t Traffic) total() (total float64) {
	for _, pair := range t.pairs() {
		total += t[pair]
	}
	return total
}

// add adds other to t, scaled so that it sums to total.
func (t Traffic) add(other Traffic, total float64) {
	scale := total / other.total()
	for pair, weight := range other {
		t[pair] += weight * scale
	}
}

// contract merges each group into one vertex. into maps each vertex of the flow graph to its vertex in the result.
func contract(weights []float64, traffic Traffic, group func(vertex int) int) (g *graph, into []int) {
	g, into = &graph{}, make([]int, len(weights))
	numbers := map[int]int{}
	for vertex, weight := range weights {
		number, known := numbers[group(vertex)]
		if !known {
			number = len(g.weights)
			numbers[group(vertex)], g.weights = number, append(g.weights, 0)
		}
		into[vertex] = number
		g.weights[number] += weight
	}
	between := Traffic{}
	for _, pair := range traffic.pairs() {
		if a, b := into[pair[0]], into[pair[1]]; a != b {
			between[[2]int{min(a, b), max(a, b)}] += traffic[pair]
		}
	}
	g.edges = make([][]edge, len(g.weights))
	for _, pair := range between.pairs() {
		for end, vertex := range pair {
			g.edges[vertex] = append(g.edges[vertex], edge{pair[1-end], between[pair]})
		}
	}
	return g, into
}

func (g *graph) cutWeight(parts []int) (cut float64) {
	for vertex, edges := range g.edges {
		for _, e := range edges {
			if vertex < e.to && parts[vertex] != parts[e.to] {
				cut += e.weight
			}
		}
	}
	return cut
}

// loads returns each part's share of the weights.
func loads(weights []float64, parts []int, count int) []float64 {
	shares, total := make([]float64, count), sum(weights)
	for vertex, weight := range weights {
		shares[parts[vertex]] += weight / total
	}
	return shares
}

// imbalance is the heaviest part's weight over the mean.
func (g *graph) imbalance(parts []int, count int) float64 {
	return slices.Max(loads(g.weights, parts, count)) * float64(count)
}

func lightest(loads []float64) int { return slices.Index(loads, slices.Min(loads)) }
