// Package topogen makes networks of switches: from a shape's formula, or from a GML or GraphML file.
package topogen

import (
	"cmp"
	"slices"
	"time"
)

// A Graph has at most one edge between two vertices, and its edges are sorted by their ends.
type Graph struct {
	Vertices []Vertex
	Edges    []Edge
	// Leaves are the vertices over which hosts are spread.
	Leaves []int
	// Line says that the first and the last leaf are the farthest apart.
	Line bool
	// Warnings list what the file holds that a Graph cannot represent.
	Warnings []string
}

// A Vertex becomes a switch. Only those from a file have any values.
type Vertex struct {
	ID, Label string
	// Up and Down are the upload and download rates of each of its hosts, in bits a second, or zero.
	Up, Down float64
	// Loop is the path between two of its hosts.
	Loop Path
}

// A Path is what a packet meets on its way. A value that is not known is zero.
type Path struct {
	Rate, Loss    float64
	Delay, Jitter time.Duration
}

// An Edge has its lower end first.
type Edge struct {
	Ends [2]int
	Path
}

func (g *Graph) join(a, b int, p Path) {
	g.Edges = append(g.Edges, Edge{[2]int{min(a, b), max(a, b)}, p})
}

func (g *Graph) sorted() *Graph {
	slices.SortFunc(g.Edges, func(a, b Edge) int { return cmp.Or(a.Ends[0]-b.Ends[0], a.Ends[1]-b.Ends[1]) })
	return g
}

// withLeaves makes a graph of n vertices, whose leaves are those from first up to end.
func withLeaves(n, first, end int) *Graph {
	g := &Graph{Vertices: make([]Vertex, n)}
	for v := first; v < end; v++ {
		g.Leaves = append(g.Leaves, v)
	}
	return g
}

// Spread returns the vertex of one of so many hosts, which lie evenly and in order over the leaves.
func (g *Graph) Spread(host, hosts int) int {
	if n := len(g.Leaves); g.Line && hosts > 1 && hosts < n {
		return g.Leaves[(host*(n-1)+(hosts-1)/2)/(hosts-1)]
	}
	return g.Leaves[host*len(g.Leaves)/hosts]
}
