package graphdraw

import (
	"math"
	"slices"
)

// snake folds a chain into rows that run right and left in turn.
func (g graph) snake() []Point {
	columns := max(int(pageWidth/edgeLength)+1, int(math.Sqrt(float64(len(g)))))
	points := make([]Point, len(g))
	for i, v := range g.longestPath() {
		row, column := i/columns, i%columns
		if row%2 == 1 {
			column = columns - 1 - column
		}
		points[v] = Point{float64(column) * edgeLength, float64(row) * rowHeight}
	}
	return points
}

// cycle returns the vertices of a ring in order.
func (g graph) cycle() []int {
	order := []int{0, g[0][0]}
	for i := 1; len(order) < len(g); i++ {
		next := g[order[i]]
		order = append(order, next[0]+next[1]-order[i-1])
	}
	return order
}

// circle places the vertices clockwise from the top.
func circle(order []int) []Point {
	n := float64(len(order))
	side := max(1.1, min(edgeLength, 32/n))
	radius := side / 2 / math.Sin(math.Pi/n)
	points := make([]Point, len(order))
	for i, v := range order {
		points[v] = polar(radius, 2*math.Pi*float64(i)/n-math.Pi/2)
	}
	return points
}

func polar(radius, angle float64) Point {
	return Point{radius * math.Cos(angle), radius * math.Sin(angle)}
}

// radial draws a tree in circles around the middle of its longest path, with a wedge for each branch
// in proportion to its leaves. If the middle is an edge, its ends fan out left and right: a dumbbell.
func (g graph) radial(spine []int) []Point {
	roots := spine[(len(spine)-1)/2 : len(spine)/2+1]
	depth, order := g.hops(roots...)
	leaves := make([]float64, len(g))
	for _, v := range slices.Backward(order) {
		for _, w := range g[v] {
			if depth[w] > depth[v] {
				leaves[v] += leaves[w]
			}
		}
		leaves[v] = max(leaves[v], 1)
	}

	type wedge struct{ centre, from, width float64 }
	wedges := make([]wedge, len(g))
	wedges[roots[0]] = wedge{0, math.Pi - math.Pi/leaves[roots[0]], 2 * math.Pi}
	if len(roots) == 2 {
		const fan = 0.8 * math.Pi
		wedges[roots[0]] = wedge{-edgeLength / 2, math.Pi + fan/2, -fan}
		wedges[roots[1]] = wedge{edgeLength / 2, -fan / 2, fan}
	}
	radii := make([]float64, slices.Max(depth)+1)
	for _, v := range order {
		from := wedges[v].from
		for _, w := range g[v] {
			if depth[w] > depth[v] {
				width := wedges[v].width * leaves[w] / leaves[v]
				wedges[w] = wedge{wedges[v].centre, from, width}
				from += width
				// The circle must be so large that the vertex fits into its wedge.
				radii[depth[w]] = max(radii[depth[w]], 0.55/math.Sin(min(math.Abs(width), math.Pi)/2))
			}
		}
	}
	for d := 1; d < len(radii); d++ {
		radii[d] = max(radii[d], radii[d-1]+edgeLength, radii[len(radii)-1]*float64(d)/float64(len(radii)-1))
	}
	points := make([]Point, len(g))
	for v, w := range wedges {
		points[v] = polar(radii[depth[v]], w.from+w.width/2)
		points[v].X += w.centre
	}
	return points
}

// tiers draws a fat tree or a leaf-spine fabric with its hosts at the bottom. It returns nil unless
// the switches form a few tiers with no edge inside one.
func (g graph) tiers(isHost []bool) []Point {
	var hosts, all []int
	for v := range g {
		all = append(all, v)
		if isHost[v] {
			hosts = append(hosts, v)
		}
	}
	tier, _ := g.hops(hosts...)
	top := slices.Max(tier)
	if len(hosts) < 3 || top < 1 || top > 4 {
		return nil
	}
	for v, next := range g {
		if slices.ContainsFunc(next, func(w int) bool { return tier[w] == tier[v] }) {
			return nil
		}
	}

	// What hangs together below a tier (a pod, a rack) is kept side by side.
	rows := make([][]int, top+1)
	var fill func(members []int, t int)
	fill = func(members []int, t int) {
		var below []int
		for _, v := range members {
			if tier[v] == t {
				rows[t] = append(rows[t], v)
			} else {
				below = append(below, v)
			}
		}
		for _, part := range g.induced(below).components() {
			for i := range part {
				part[i] = below[part[i]]
			}
			fill(part, t-1)
		}
	}
	fill(all, top)

	width := 3 * edgeLength
	for _, row := range rows {
		width = max(width, float64(len(row)))
	}
	points := make([]Point, len(g))
	for t, row := range rows {
		for i, v := range row {
			points[v] = Point{width * (float64(i) + 0.5) / float64(len(row)), -float64(t) * max(2, width/9)}
		}
	}
	return points
}
