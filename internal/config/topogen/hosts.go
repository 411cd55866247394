package topogen

import (
	"cmp"
	"fmt"
	"math"
	"slices"
)

// A Host is on a vertex. Up and Down, unless zero, replace the vertex's.
type Host struct {
	Vertex   int
	Up, Down float64
}

// Attach returns the link of each host, and the edges as they must be with those.
//
// In Shadow's graphs, a self-loop is the path between two hosts of one vertex, and adds nothing to a
// path that leaves it. So where a vertex has several hosts, each one's link gets half of the loop, and
// the vertex's edges give that half back. Only a path that passes through such a vertex comes out short.
func (g *Graph) Attach(hosts []Host) (access []Path, edges []Edge, warnings []string) {
	counts, halves := make([]int, len(g.Vertices)), make([]Path, len(g.Vertices))
	for _, h := range hosts {
		counts[h.Vertex]++
		if counts[h.Vertex] == 2 {
			loop := g.Vertices[h.Vertex].Loop
			halves[h.Vertex] = Path{Delay: loop.Delay / 2, Jitter: loop.Jitter / 2, Loss: 1 - math.Sqrt(1-loop.Loss)}
		}
	}
	uneven := 0
	for _, h := range hosts {
		v, p := g.Vertices[h.Vertex], halves[h.Vertex]
		up, down := cmp.Or(h.Up, v.Up), cmp.Or(h.Down, v.Down)
		p.Rate = cmp.Or(min(up, down), up, down)
		if up != down {
			uneven++
		}
		access = append(access, p)
	}
	if uneven > 0 {
		warnings = append(warnings, fmt.Sprintf("bandwidth up and down differ on %d of the hosts; a link has one rate, so each gets the lower", uneven))
	}
	edges, degrees, inexact := slices.Clone(g.Edges), make([]int, len(g.Vertices)), false
	for i := range edges {
		e := &edges[i]
		for _, v := range e.Ends {
			half := halves[v]
			degrees[v]++
			inexact = inexact || half.Delay > e.Delay || half.Delay > 0 && degrees[v] > 1
			e.Delay = max(e.Delay-half.Delay, 0)
			if half.Loss > 0 && half.Loss < 1 {
				e.Loss = max(1-(1-e.Loss)/(1-half.Loss), 0)
			}
		}
	}
	if inexact {
		warnings = append(warnings, "a path through or from a vertex with several hosts may be off by as much as the latency of that vertex's self-loop")
	}
	return access, edges, warnings
}
