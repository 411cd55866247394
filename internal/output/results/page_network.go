package results

import (
	"cmp"
	"slices"

	"github.com/vtsandbox/vtsandbox/internal/output/results/chart"
)

const (
	// pageMaxLeaves is how many nodes may hang off one vertex before they are drawn as one.
	pageMaxLeaves = 16
	// pageMaxSingled is how many of such a group are still drawn alone for being in trouble.
	pageMaxSingled = 6
	// pageCrowd is the number of vertices above which even a few leaves are drawn as one.
	pageCrowd = 100
)

// A pageNetwork is the graph to draw.
type pageNetwork struct {
	vertices []pageVertex
	edges    []pageEdge
	folded   bool
}

// A pageVertex is a switch, a node, or a group of nodes whose only links lead to the same place.
type pageVertex struct {
	name    string
	nodes   int
	concern int
	class   string // added to a node's own
}

// A pageEdge is a link, or all the links of a group.
type pageEdge struct {
	ends    [2]int
	link    *Link
	dropped uint64
	// mixed says that a group's links differ in rate or delay.
	mixed bool
}

func (r *Report) pageNetwork() pageNetwork {
	n := r.wholeNetwork()
	n.foldLeaves()
	return n
}

func (r *Report) wholeNetwork() pageNetwork {
	var n pageNetwork
	for _, node := range r.Nodes {
		n.vertices = append(n.vertices, pageVertex{name: node.Name, nodes: 1, concern: pageConcern(node)})
	}
	for _, name := range r.Switches {
		n.vertices = append(n.vertices, pageVertex{name: name})
	}
	index := map[string]int{}
	for i, v := range n.vertices {
		index[v.name] = i
	}
	for i, l := range r.Links {
		a, knownA := index[l.Between[0]]
		b, knownB := index[l.Between[1]]
		if knownA && knownB {
			dropped := pageSum(l.Directions[0].Drops) + pageSum(l.Directions[1].Drops)
			n.edges = append(n.edges, pageEdge{ends: [2]int{a, b}, link: &r.Links[i], dropped: dropped})
		}
	}
	return n
}

type pageLeaf struct{ vertex, edge int }

// leaves returns for each vertex the nodes that are linked to it and to nothing else.
func (n *pageNetwork) leaves() [][]pageLeaf {
	degree := make([]int, len(n.vertices))
	for _, e := range n.edges {
		degree[e.ends[0]]++
		degree[e.ends[1]]++
	}
	leaves := make([][]pageLeaf, len(n.vertices))
	for i, e := range n.edges {
		for side, v := range e.ends {
			if hub := e.ends[1-side]; degree[v] == 1 && n.vertices[v].nodes == 1 {
				leaves[hub] = append(leaves[hub], pageLeaf{v, i})
			}
		}
	}
	return leaves
}

// foldLeaves makes one vertex of each crowd of leaves, but for a few that failed or lost packets.
func (n *pageNetwork) foldLeaves() {
	most := pageMaxLeaves
	if len(n.vertices) > pageCrowd {
		most = 3
	}
	gone := make([]bool, len(n.vertices))
	for _, leaves := range n.leaves() {
		if len(leaves) <= most {
			continue
		}
		slices.SortStableFunc(leaves, func(a, b pageLeaf) int {
			return cmp.Or(cmp.Compare(n.vertices[b.vertex].concern, n.vertices[a.vertex].concern),
				cmp.Compare(n.edges[b.edge].dropped, n.edges[a.edge].dropped))
		})
		for range min(pageMaxSingled, len(leaves)-2) {
			if n.vertices[leaves[0].vertex].concern > 0 || n.edges[leaves[0].edge].dropped > 0 {
				leaves = leaves[1:]
			}
		}
		group, bundle := &n.vertices[leaves[0].vertex], &n.edges[leaves[0].edge]
		for _, leaf := range leaves[1:] {
			e := n.edges[leaf.edge]
			group.nodes++
			bundle.dropped += e.dropped
			bundle.mixed = bundle.mixed || e.link.BitsPerSecond != bundle.link.BitsPerSecond || e.link.DelaySeconds != bundle.link.DelaySeconds
			gone[leaf.vertex] = true
		}
		n.folded = true
	}
	n.remove(gone)
}

func (n *pageNetwork) remove(gone []bool) {
	index := make([]int, len(n.vertices))
	var kept []pageVertex
	for i, v := range n.vertices {
		if !gone[i] {
			index[i], kept = len(kept), append(kept, v)
		}
	}
	n.vertices = kept
	n.edges = slices.DeleteFunc(n.edges, func(e pageEdge) bool { return gone[e.ends[0]] || gone[e.ends[1]] })
	for i, e := range n.edges {
		n.edges[i].ends = [2]int{index[e.ends[0]], index[e.ends[1]]}
	}
}

// label returns the rate and the delay.
func (e pageEdge) label() [2]string {
	if e.mixed {
		return [2]string{"mixed rates", "mixed delays"}
	}
	return [2]string{pageRate(e.link), chart.Seconds.Format(e.link.DelaySeconds)}
}
