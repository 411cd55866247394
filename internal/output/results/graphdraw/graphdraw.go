// Package graphdraw places the vertices of a network for drawing.
//
// Shapes that people draw in a customary way (chains, rings, stars, fat trees) are recognised and
// drawn that way. Any other is placed so that distances on paper follow distances in hops. Nothing
// is random, and the time taken is near linear in the size of a large network.
package graphdraw

import (
	"math"
	"slices"
)

// A Point is a place, with Y downwards. The unit is the room that a vertex needs: no two are closer.
type Point struct{ X, Y float64 }

const (
	// edgeLength leaves room for a label between two vertices.
	edgeLength = 2.5
	// rowHeight is less, as labels are wider than tall.
	rowHeight = 1.5
	// pageWidth is how wide a drawing gets before it grows in both directions.
	pageWidth = 15
)

// A graph lists each vertex's neighbours, once each.
type graph [][]int

func newGraph(n int, edges [][2]int) graph {
	g := make(graph, n)
	for _, e := range edges {
		if a, b := e[0], e[1]; a != b {
			g[a], g[b] = append(g[a], b), append(g[b], a)
		}
	}
	for v := range g {
		slices.Sort(g[v])
		g[v] = slices.Compact(g[v])
	}
	return g
}

// Place returns a point for each vertex, and the far corner of the box from (0, 0) that holds them.
// isHost tells the vertices that are hosts from those that are switches.
func Place(isHost []bool, edges [][2]int) (points []Point, size Point) {
	g := newGraph(len(isHost), edges)
	points = make([]Point, len(g))
	width := max(pageWidth, edgeLength*math.Sqrt(float64(len(g))))
	var at Point
	for _, members := range g.components() {
		part, hosts := g.induced(members), make([]bool, len(members))
		for i, v := range members {
			hosts[i] = isHost[v]
		}
		placed := part.place(hosts)
		box := moveToOrigin(placed)
		if at.X > 0 && at.X+box.X > width {
			at = Point{0, size.Y + rowHeight}
		}
		for i, v := range members {
			points[v] = Point{at.X + placed[i].X, at.Y + placed[i].Y}
		}
		size = Point{max(size.X, at.X+box.X), max(size.Y, at.Y+box.Y)}
		at.X += box.X + rowHeight
	}
	return points, size
}

// place chooses the way to draw a connected graph.
func (g graph) place(isHost []bool) []Point {
	ends, widest := 0, 0
	for _, next := range g {
		ends, widest = ends+len(next), max(widest, len(next))
	}
	tree := ends == 2*(len(g)-1)
	switch {
	case widest <= 2 && tree:
		return g.snake()
	case widest == 2:
		return circle(g.cycle())
	case tree:
		// Rings around a centre waste the page on a long, thin tree.
		if spine := g.longestPath(); len(spine) <= 7 || len(g) > maxRelaxed {
			return g.radial(spine)
		}
	default:
		if points := g.tiers(isHost); points != nil {
			return points
		}
		// In a full mesh, distances say nothing.
		if ends == len(g)*(len(g)-1) {
			_, order := g.hops(0)
			return circle(order)
		}
	}
	return g.byDistance()
}

// components returns the sorted vertices of each connected part.
func (g graph) components() [][]int {
	var parts [][]int
	seen := make([]bool, len(g))
	for first := range g {
		if seen[first] {
			continue
		}
		seen[first] = true
		part := []int{first}
		for i := 0; i < len(part); i++ {
			for _, w := range g[part[i]] {
				if !seen[w] {
					seen[w], part = true, append(part, w)
				}
			}
		}
		slices.Sort(part)
		parts = append(parts, part)
	}
	return parts
}

// induced returns the graph among some sorted vertices, numbered by their places in that list.
func (g graph) induced(members []int) graph {
	part := make(graph, len(members))
	for i, v := range members {
		for _, w := range g[v] {
			if j, ok := slices.BinarySearch(members, w); ok {
				part[i] = append(part[i], j)
			}
		}
	}
	return part
}

// hops returns each vertex's distance from the nearest source, and the vertices from near to far.
func (g graph) hops(sources ...int) (distance, order []int) {
	distance = slices.Repeat([]int{-1}, len(g))
	for _, v := range sources {
		distance[v] = 0
	}
	order = slices.Clone(sources)
	for i := 0; i < len(order); i++ {
		for _, w := range g[order[i]] {
			if distance[w] < 0 {
				distance[w], order = distance[order[i]]+1, append(order, w)
			}
		}
	}
	return distance, order
}

// longestPath returns that of a tree, from its lower-numbered end.
func (g graph) longestPath() []int {
	_, order := g.hops(0)
	distance, order := g.hops(order[len(g)-1])
	path := []int{order[len(g)-1]}
	for v := path[0]; distance[v] > 0; path = append(path, v) {
		v = g[v][slices.IndexFunc(g[v], func(w int) bool { return distance[w] < distance[v] })]
	}
	if path[0] > path[len(path)-1] {
		slices.Reverse(path)
	}
	return path
}

// moveToOrigin shifts points against both axes, and returns their far corner.
func moveToOrigin(points []Point) (size Point) {
	low := points[0]
	for _, p := range points {
		low = Point{min(low.X, p.X), min(low.Y, p.Y)}
	}
	for i, p := range points {
		points[i] = Point{p.X - low.X, p.Y - low.Y}
		size = Point{max(size.X, points[i].X), max(size.Y, points[i].Y)}
	}
	return size
}
