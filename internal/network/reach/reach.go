// Package reach finds nodes that look connected but cannot reach each other, since only switches forward.
package reach

import "math/big"

// Gaps returns one such pair for each connected part of a network that has any.
// The ends of links are numbered with the nodes first and the switches after them.
func Gaps(nodes, switches int, links [][2]int) (pairs [][2]int) {
	parts, fabrics := NewGroups(nodes+switches), NewGroups(nodes+switches)
	for _, l := range links {
		if parts.Join(l[0], l[1]); l[0] >= nodes && l[1] >= nodes {
			fabrics.Join(l[0], l[1])
		}
	}
	// Sets of nodes are bits, so that a full mesh costs no more than a word for each 64 nodes and link.
	inPart, onFabric, reached := make([]big.Int, nodes+switches), make([]big.Int, nodes+switches), make([]big.Int, nodes)
	add := func(set *big.Int, node int) { set.SetBit(set, node, 1) }
	for node := range nodes {
		add(&inPart[parts.Find(node)], node)
		add(&reached[node], node)
	}
	var attached [][2]int
	for _, l := range links {
		if node, other := min(l[0], l[1]), max(l[0], l[1]); other < nodes {
			add(&reached[node], other)
			add(&reached[other], node)
		} else if node < nodes {
			add(&onFabric[fabrics.Find(other)], node)
			attached = append(attached, [2]int{node, fabrics.Find(other)})
		}
	}
	for _, a := range attached {
		reached[a[0]].Or(&reached[a[0]], &onFabric[a[1]])
	}
	var missed big.Int
	for node := range nodes {
		if part := &inPart[parts.Find(node)]; missed.AndNot(part, &reached[node]).Sign() != 0 {
			pairs = append(pairs, [2]int{node, int(missed.TrailingZeroBits())})
			part.SetInt64(0)
		}
	}
	return pairs
}

// Groups is a disjoint-set forest.
type Groups []int

// NewGroups returns n groups of one.
func NewGroups(n int) Groups {
	g := make(Groups, n)
	for i := range g {
		g[i] = i
	}
	return g
}

// Find returns the representative of i's group.
func (g Groups) Find(i int) int {
	for ; g[i] != i; i = g[i] {
		g[i] = g[g[i]]
	}
	return i
}

// Join merges the groups of a and b.
func (g Groups) Join(a, b int) { g[g.Find(a)] = g.Find(b) }
