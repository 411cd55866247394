package graphdraw

import (
	"math"
	"slices"
)

// maxRelaxed is the most vertices for which it is quick to consider every pair.
const maxRelaxed = 300

// byDistance draws any connected graph of three vertices or more.
func (g graph) byDistance() []Point {
	points := g.project()
	if len(g) > maxRelaxed {
		return snapToGrid(points)
	}
	g.relax(points)
	closest := math.Inf(1)
	for i, p := range points {
		for _, q := range points[:i] {
			closest = min(closest, math.Hypot(p.X-q.X, p.Y-q.Y))
		}
	}
	if closest < 0.1 {
		return snapToGrid(points)
	}
	scale := max(1.1/closest, min(edgeLength, pageWidth/moveToOrigin(points).X))
	for i, p := range points {
		points[i] = Point{p.X * scale, p.Y * scale}
	}
	return points
}

// project gives a rough layout, widest along X: the two principal components of the distances to
// a few vertices that lie far apart (Harel and Koren's high-dimensional embedding).
func (g graph) project() []Point {
	var columns [][]float64
	nearest := slices.Repeat([]int{len(g)}, len(g))
	for range min(len(g), 32) {
		distance, _ := g.hops(slices.Index(nearest, slices.Max(nearest)))
		column := make([]float64, len(g))
		for v, d := range distance {
			nearest[v], column[v] = min(nearest[v], d), float64(d)
		}
		removeComponent(column, slices.Repeat([]float64{1}, len(g)))
		columns = append(columns, column)
	}
	x := principal(columns)
	for _, column := range columns {
		removeComponent(column, x)
	}
	y := principal(columns)
	points := make([]Point, len(g))
	for v := range points {
		points[v] = Point{x[v], y[v]}
	}
	return points
}

// principal finds the columns' main direction by power iteration, scaled to their spread along it.
func principal(columns [][]float64) []float64 {
	axis := slices.Clone(columns[0])
	for range 40 {
		next := make([]float64, len(axis))
		for _, column := range columns {
			addScaled(next, column, dot(column, axis))
		}
		spread := math.Sqrt(dot(next, axis) / float64(len(columns)) / (dot(axis, axis) + tiny))
		clear(axis)
		addScaled(axis, next, spread/math.Sqrt(dot(next, next)+tiny))
	}
	return axis
}

// tiny keeps a divisor from being zero.
const tiny = 1e-12

func dot(a, b []float64) (sum float64) {
	for i := range a {
		sum += a[i] * b[i]
	}
	return sum
}

func addScaled(to, from []float64, factor float64) {
	for i := range to {
		to[i] += factor * from[i]
	}
}

func removeComponent(from, along []float64) {
	addScaled(from, along, -dot(from, along)/(dot(along, along)+tiny))
}

// relax moves each vertex in turn to where its distances best match its hops (stress majorisation).
func (g graph) relax(points []Point) {
	distances := make([][]int, len(g))
	for v := range g {
		distances[v], _ = g.hops(v)
		// Vertices with the same neighbours start in one place, and need a push to part.
		push := polar(0.05, float64(v))
		points[v] = Point{points[v].X + push.X, points[v].Y + push.Y}
	}
	for range 150 {
		for v, p := range points {
			var sum Point
			var weights float64
			for w, q := range points {
				if w == v {
					continue
				}
				want, dx, dy := float64(distances[v][w]), p.X-q.X, p.Y-q.Y
				weight, stretch := 1/(want*want), want/math.Sqrt(dx*dx+dy*dy+tiny)
				sum = Point{sum.X + weight*(q.X+dx*stretch), sum.Y + weight*(q.Y+dy*stretch)}
				weights += weight
			}
			points[v] = Point{sum.X / weights, sum.Y / weights}
		}
	}
}

// snapToGrid gives each point a cell of its own, near where it lies.
func snapToGrid(points []Point) []Point {
	size := moveToOrigin(points)
	scale := 3 * math.Sqrt(float64(len(points))) / max(size.X, size.Y, tiny)
	taken := map[Point]bool{}
	// The search around a cell goes on where it last ended, or a crowd would take quadratic time.
	tried := map[Point]float64{}
	for i, p := range points {
		home := Point{math.Round(p.X * scale), math.Round(p.Y * scale)}
		cell := home
		for taken[cell] {
			tried[home]++
			const goldenAngle = 2.399963
			step := polar(math.Sqrt(tried[home]), tried[home]*goldenAngle)
			cell = Point{home.X + math.Round(step.X), home.Y + math.Round(step.Y)}
		}
		taken[cell], points[i] = true, cell
	}
	return points
}
