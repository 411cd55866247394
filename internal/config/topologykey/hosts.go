package topologykey

import (
	"maps"
	"slices"

	"github.com/vtsandbox/vtsandbox/internal/base/suggest"
	"github.com/vtsandbox/vtsandbox/internal/config/yamltree"
)

// anywhere stands for the vertex of a host that has not been placed yet.
const anywhere = -1

type host struct {
	name   string
	vertex int
}

func setOf(names []string) map[string]bool {
	set := make(map[string]bool, len(names))
	for _, name := range names {
		set[name] = true
	}
	return set
}

// members returns the nodes that a name stands for.
func (t *topology) members(at yamltree.Position, name string, nodes map[string]bool) []string {
	if group, ok := t.groups[name]; ok {
		return group
	} else if nodes[name] {
		return []string{name}
	}
	if len(t.Mistakes) < t.Limit {
		choices := append(slices.Sorted(maps.Keys(t.groups)), slices.Sorted(maps.Keys(nodes))...)
		t.Fail(at, "there is no node or group %s%s", yamltree.Quote(name), suggest.Hint(name, choices))
	}
	return nil
}

func (t *topology) placeHosts(nodes, switches []string) (hosts []host) {
	if taken := setOf(switches); t.hosts != nil {
		hosts = t.listedHosts(setOf(nodes), switches)
	} else {
		for _, name := range nodes {
			if !taken[name] {
				hosts = append(hosts, host{name, anywhere})
			}
		}
	}
	var free []*host
	for i := range hosts {
		if hosts[i].vertex == anywhere {
			free = append(free, &hosts[i])
		}
	}
	for i, h := range free {
		h.vertex = t.graph.Spread(i, len(free))
	}
	return hosts
}

// listedHosts takes a list of names, or a mapping of names to vertices.
func (t *topology) listedHosts(nodes map[string]bool, switches []string) (hosts []host) {
	entries := t.hosts.Value.Entries
	if t.hosts.Value.Kind != yamltree.Mapping {
		for _, item := range yamltree.Items(*t.hosts, "a host") {
			entries = append(entries, yamltree.Entry{Position: item.Position, Key: t.Text(item), Value: &yamltree.Value{}})
		}
	}
	taken, vertices := setOf(switches), t.vertexIndex(switches)
	for _, entry := range entries {
		vertex := anywhere
		if entry.Value.Kind != yamltree.Null {
			vertex = t.findVertex(entry, vertices, switches)
		}
		for _, name := range t.members(entry.Position, entry.Key, nodes) {
			if taken[name] {
				t.Fail(entry.Position, "node %s is in the topology twice", yamltree.Quote(name))
				break
			}
			taken[name], hosts = true, append(hosts, host{name, vertex})
		}
	}
	return hosts
}

// vertexIndex has the vertices of each label. A switch's name or an id hides a label.
func (t *topology) vertexIndex(switches []string) map[string][]int {
	index := map[string][]int{}
	for v, vertex := range t.graph.Vertices {
		index[vertex.Label] = append(index[vertex.Label], v)
	}
	for v, name := range switches {
		index[name] = []int{v}
	}
	for v, vertex := range t.graph.Vertices {
		index[vertex.ID] = []int{v}
	}
	delete(index, "")
	return index
}

func (t *topology) findVertex(entry yamltree.Entry, index map[string][]int, switches []string) int {
	name, at := t.Text(entry), entry.Value.Position
	switch found := index[name]; {
	case len(found) == 1:
		return found[0]
	case len(found) > 1:
		t.Fail(at, "%d vertices have the label %s; name one by its switch, such as %s or %s", len(found), yamltree.Quote(name), switches[found[0]], switches[found[1]])
	case len(t.Mistakes) < t.Limit:
		t.Fail(at, "there is no switch or vertex %s%s", yamltree.Quote(name), suggest.Hint(name, slices.Sorted(maps.Keys(index))))
	}
	return anywhere
}
