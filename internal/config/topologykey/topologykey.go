// Package topologykey writes out the topology key of an experiment file, as switches and links.
package topologykey

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/internal/config/topogen"
	"github.com/vtsandbox/vtsandbox/internal/config/yamltree"
)

// A topology is that key as it is being read.
type topology struct {
	*yamltree.Form
	dir    string
	groups map[string][]string

	shape                             *yamltree.Entry
	graph                             *topogen.Graph
	seed                              uint64
	prefix                            yamltree.Entry
	hosts, switches                   *yamltree.Entry
	all, access, bottleneck, defaults []yamltree.Entry
}

// Apply returns the file with the switches and links of its topology, if it has one, ahead of its own.
// Groups are those of its nodes, and dir is its folder. The result means nothing if form has gained a mistake.
func Apply(form *yamltree.Form, file *yamltree.Value, groups map[string][]string, dir string) (_ *yamltree.Value, warnings []string) {
	entry, ok := file.Get("topology")
	if !ok {
		return file, nil
	}
	form.OncePerPlace = true
	t := &topology{Form: form, dir: dir, groups: groups, seed: 1, prefix: entry.NewEntry("prefix", "s")}
	t.read(entry)
	if t.Failures > 0 {
		return file, nil
	}
	var nodes []string
	if list, ok := file.Get("nodes"); ok {
		for _, node := range list.Value.Entries {
			nodes = append(nodes, node.Key)
		}
	}
	names, added := t.switchNames(nodes)
	if t.Failures > 0 {
		return file, nil
	}
	links, warnings := t.links(t.placeHosts(nodes, names), names)
	file = file.Without("topology")
	for key, items := range map[string][]*yamltree.Value{"switches": added, "links": links} {
		if own, ok := file.Get(key); ok {
			for _, item := range yamltree.Items(own, key) {
				items = append(items, item.Value)
			}
		}
		file.Set(entry.NewList(items...).Under(key))
	}
	return file, append(t.graph.Warnings, warnings...)
}

func (t *topology) read(entry yamltree.Entry) {
	if v := entry.Value; v.Kind == yamltree.Scalar && shapes[v.Text] != nil {
		entry.Value = v.NewMapping(yamltree.Entry{Position: v.Position, Key: v.Text, Value: &yamltree.Value{Position: v.Position}})
	}
	fields := linkFields(&t.all)
	fields["access"], fields["bottleneck"], fields["defaults"] = t.linkValues(&t.access), t.linkValues(&t.bottleneck), t.linkValues(&t.defaults)
	fields["seed"] = yamltree.Into(t.Form, &t.seed, units.Seed)
	fields["hosts"] = func(e yamltree.Entry) { t.hosts = &e }
	fields["switches"] = func(e yamltree.Entry) { t.switches = &e }
	fields["prefix"] = func(e yamltree.Entry) { t.prefix = e }
	for name := range shapes {
		fields[name] = func(e yamltree.Entry) {
			if t.shape != nil {
				t.Fail(e.Position, "a topology has one shape, and this has %s and %s", t.shape.Key, e.Key)
			}
			t.shape = &e
		}
	}
	t.Read(entry, "{chain: 3, delay: 1ms}", fields)
	if t.Failures > 0 {
		return
	} else if t.shape == nil {
		t.Fail(entry.Position, "topology needs a shape: chain, ring, star, tree, dumbbell, fat_tree, internet or file")
		return
	}
	for _, only := range [][2]string{{"bottleneck", "dumbbell"}, {"seed", "internet"}, {"defaults", "file"}} {
		if e, ok := entry.Value.Get(only[0]); ok && t.shape.Key != only[1] {
			t.Fail(e.Position, "%s goes only with %s", only[0], only[1])
		}
	}
	if e, ok := entry.Value.Get("prefix"); ok && t.switches != nil {
		t.Fail(e.Position, "prefix does not go with switches, whose nodes have their names")
	}
	shapes[t.shape.Key](t, *t.shape)
}

// switchNames returns the name of each vertex, and the switches that the file needs for them.
func (t *topology) switchNames(nodes []string) (names []string, added []*yamltree.Value) {
	if t.switches != nil {
		known := setOf(nodes)
		for _, item := range yamltree.Items(*t.switches, "a switch") {
			names = append(names, t.members(item.Position, t.Text(item), known)...)
			if len(names) > topogen.MaxSize {
				break
			}
		}
		if at := t.switches.Value.Position; len(names) != len(t.graph.Vertices) {
			t.Fail(at, "this topology has %d switches, and switches names %d nodes", len(t.graph.Vertices), len(names))
		} else if len(setOf(names)) < len(names) {
			t.Fail(at, "switches names a node twice")
		}
		return names, nil
	}
	prefix, taken := t.Text(t.prefix), setOf(nodes)
	for v := range t.graph.Vertices {
		name := prefix + strconv.Itoa(v)
		if taken[name] {
			t.Fail(t.prefix.Position, "the switch %s has the name of a node; give the topology another prefix, or use such nodes by switches: GROUP", yamltree.Quote(name))
		}
		names, added = append(names, name), append(added, t.prefix.Value.NewText(name))
	}
	return names, added
}

// links has those of the hosts first, so that on every switch they have the first ports.
func (t *topology) links(hosts []host, names []string) (links []*yamltree.Value, warnings []string) {
	at, placed := t.shape.Position, make([]topogen.Host, len(hosts))
	if n := len(hosts) + len(t.graph.Edges); n > topogen.MaxSize {
		t.Fail(at, "this topology has %d links, and the limit is %d", n, topogen.MaxSize)
		return nil, nil
	}
	for i, h := range hosts {
		placed[i].Vertex = h.vertex
	}
	access, edges, warnings := t.graph.Attach(placed)
	warnings = append(warnings, t.rateWarnings()...)
	for i, h := range hosts {
		links = append(links, Link(at, h.name, names[h.vertex], t.defaults, access[i], slices.Concat(t.all, t.access)))
	}
	for _, e := range edges {
		links = append(links, Link(at, names[e.Ends[0]], names[e.Ends[1]], t.defaults, e.Path, slices.Concat(t.all, t.bottleneck)))
	}
	return links, warnings
}

// rateWarnings is for a graph file that has the rates of only some edges.
func (t *topology) rateWarnings() []string {
	unknown := 0
	for _, e := range t.graph.Edges {
		if e.Rate == 0 {
			unknown++
		}
	}
	if unknown == 0 || unknown == len(t.graph.Edges) || hasKey(t.all, "rate") || hasKey(t.defaults, "rate") {
		return nil
	}
	return []string{fmt.Sprintf("the graph gives no rate for %d of its %d links, so those are unlimited; give the topology defaults: {rate: ...}", unknown, len(t.graph.Edges))}
}
