package topogen

import (
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/vtsandbox/vtsandbox/internal/base/seeds"
)

// MaxSize is the most vertices in a graph, and the most edges in a shape.
const MaxSize = 100_000

// ErrTooLarge, like the other errors of a shape, is worded to follow the shape's name and size in a message.
var ErrTooLarge = fmt.Errorf("makes more than %d switches or links", MaxSize)

// Chain is n vertices in a row.
func Chain(n int) (*Graph, error) {
	if n > MaxSize {
		return nil, ErrTooLarge
	}
	g := withLeaves(n, 0, n)
	for v := 1; v < n; v++ {
		g.join(v-1, v, Path{})
	}
	g.Line = true
	return g, nil
}

// Ring is a chain whose ends are joined, unless they are neighbors already.
func Ring(n int) (*Graph, error) {
	g, err := Chain(n)
	if err != nil {
		return nil, err
	}
	g.Line = false
	if n > 2 {
		g.join(0, n-1, Path{})
	}
	return g.sorted(), nil
}

// Tree has depth levels, and is numbered from the root, level by level.
func Tree(depth, fanout int) (*Graph, error) {
	n, width := 1, 1
	for range depth - 1 {
		width *= min(fanout, MaxSize)
		if n+width > MaxSize {
			return nil, ErrTooLarge
		}
		n += width
	}
	g := withLeaves(n, n-width, n)
	for v := 1; v < n; v++ {
		g.join((v-1)/fanout, v, Path{})
	}
	return g, nil
}

// FatTree has k pods. Its edge switches come first, then the aggregation switches, both pod by pod, and then the core.
func FatTree(k int) (*Graph, error) {
	if k%2 != 0 {
		return nil, errors.New("must be even: it is the number of ports of each switch")
	} else if k > MaxSize || k*k*k/2 > MaxSize {
		return nil, ErrTooLarge
	}
	half, layer := k/2, k*k/2
	g := withLeaves(2*layer+half*half, 0, layer)
	for v := range layer {
		for port := range half {
			g.join(v, layer+v/half*half+port, Path{})
			g.join(layer+v, 2*layer+v%half*half+port, Path{})
		}
	}
	return g.sorted(), nil
}

// Internet grows by preferential attachment, which gives the degrees a heavy tail. Each new vertex
// lies at random on a continent, and joins one or two others: each time, the nearer of two that it draws.
func Internet(n int, seed uint64) (*Graph, error) {
	if n > MaxSize/2 {
		return nil, fmt.Errorf("must be at most %d", MaxSize/2)
	}
	g, random := withLeaves(n, 0, n), rand.New(seeds.Stream(seed, "topology"))
	places := make([]place, n)
	for v := range places {
		places[v] = place{latitude: 25 + 30*random.Float64(), longitude: 90 * random.Float64()}
	}
	tickets := []int{0} // a vertex has one for each of its edges
	for v := 1; v < n; v++ {
		older, previous := tickets, -1
		for range 1 + random.IntN(2) {
			peer, other := older[random.IntN(len(older))], older[random.IntN(len(older))]
			if places[v].delayTo(places[other]) < places[v].delayTo(places[peer]) {
				peer = other
			}
			if peer != previous {
				g.join(v, peer, Path{Delay: places[v].delayTo(places[peer])})
				tickets, previous = append(tickets, v, peer), peer
			}
		}
	}
	return g.sorted(), nil
}
