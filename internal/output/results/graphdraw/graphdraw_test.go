package graphdraw

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// join returns edges from each vertex in [from, to) to the one that other gives.
func join(from, to int, other func(v int) int) (edges [][2]int) {
	for v := from; v < to; v++ {
		edges = append(edges, [2]int{v, other(v)})
	}
	return edges
}

func chain(n int) [][2]int { return join(1, n, func(v int) int { return v - 1 }) }

// hosts marks the first few of n vertices.
func hosts(few, n int) []bool {
	return append(slices.Repeat([]bool{true}, few), make([]bool, n-few)...)
}

func distance(p, q Point) float64 { return math.Hypot(p.X-q.X, p.Y-q.Y) }

func checkPlaces(t *testing.T, isHost []bool, edges [][2]int) {
	t.Helper()
	points, size := Place(isHost, edges)
	if again, _ := Place(isHost, edges); !slices.Equal(points, again) {
		t.Fatalf("two layouts of %d vertices differ", len(points))
	}
	for i, p := range points {
		// NaN fails every comparison.
		if inside := p.X >= 0 && p.X <= size.X && p.Y >= 0 && p.Y <= size.Y; !inside || math.IsInf(size.X+size.Y, 0) {
			t.Fatalf("vertex %d is at %v in a box of %v", i, p, size)
		}
		for j, q := range points[:i] {
			if math.Abs(p.X-q.X) < 1 && distance(p, q) < 0.999 {
				t.Fatalf("vertices %d and %d of %d are at %v and %v", i, j, len(points), p, q)
			}
		}
	}
}

func TestShapesKeepVerticesApart(t *testing.T) {
	for name, shape := range map[string]func(n int) [][2]int{
		"alone":    func(int) [][2]int { return nil },
		"chain":    chain,
		"ring":     func(n int) [][2]int { return append(chain(n), [2]int{0, n - 1}) },
		"star":     func(n int) [][2]int { return join(1, n, func(int) int { return 0 }) },
		"dumbbell": func(n int) [][2]int { return join(1, n, func(v int) int { return (v + 1) % 2 }) },
		"tree":     func(n int) [][2]int { return join(1, n, func(v int) int { return (v - 1) / 3 }) },
		"pairs":    func(n int) [][2]int { return join(0, n, func(v int) int { return v &^ 1 }) },
		"wheel":    func(n int) [][2]int { return append(chain(n), join(1, n, func(int) int { return 0 })...) },
	} {
		t.Run(name, func(t *testing.T) {
			for _, n := range []int{1, 2, 3, 4, 5, 12, 42, 2000} {
				checkPlaces(t, hosts(n, n), shape(n))
			}
		})
	}
}

func TestRandomGraphsKeepVerticesApart(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		n := 1 + random.IntN(30)
		edges := join(1, n, random.IntN)
		for range random.IntN(3) * random.IntN(n) {
			edges = append(edges, [2]int{random.IntN(n), random.IntN(n)})
		}
		checkPlaces(t, hosts(random.IntN(n+1), n), edges)
	}
}

func TestChainFoldsIntoShortEdges(t *testing.T) {
	points, size := Place(hosts(0, 42), chain(42))
	if size.X > pageWidth || size.Y > size.X {
		t.Errorf("the size is %v", size)
	}
	for _, e := range chain(42) {
		if d := distance(points[e[0]], points[e[1]]); d > edgeLength {
			t.Errorf("edge %v is %v long", e, d)
		}
	}
}

func TestDumbbellHasItsHostsOutside(t *testing.T) {
	points, _ := Place(hosts(6, 8), append(join(0, 6, func(v int) int { return 6 + v/3 }), [2]int{6, 7}))
	left, right := points[6], points[7]
	if left.Y != right.Y || left.X >= right.X {
		t.Errorf("the switches are at %v and %v", left, right)
	}
	for i := range 3 {
		if points[i].X >= left.X || points[3+i].X <= right.X {
			t.Errorf("hosts at %v and %v are not outside", points[i], points[3+i])
		}
	}
}

func TestFabricHasTiersWithRacksTogether(t *testing.T) {
	// Eight hosts are dealt in turn to four leaves, under two spines.
	edges := slices.Concat(join(0, 8, func(v int) int { return 8 + v%4 }),
		join(8, 12, func(int) int { return 12 }), join(8, 12, func(int) int { return 13 }))
	points, _ := Place(hosts(8, 14), edges)
	for _, e := range edges {
		below, above := points[e[0]], points[e[1]]
		if below.Y <= above.Y || e[0] < 8 && math.Abs(below.X-above.X) > 1 {
			t.Errorf("edge %v goes from %v to %v", e, below, above)
		}
	}
}
