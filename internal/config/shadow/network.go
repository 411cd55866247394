package shadow

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/internal/config/topogen"
	"github.com/vtsandbox/vtsandbox/internal/config/topologykey"
	"github.com/vtsandbox/vtsandbox/internal/config/yamltree"
)

const builtInGraph = "1_gbit_switch"

type network struct {
	*topogen.Graph
	at           yamltree.Position
	numberOf     map[string]int // of each vertex, by its id
	shortestPath bool
}

func (n *network) vertex(id string) (int, error) {
	v, ok := n.numberOf[id]
	if !ok {
		return 0, errors.New("is the id of no node of the graph")
	}
	return v, nil
}

func (c *converter) readNetwork(e yamltree.Entry) {
	n := &c.network
	n.at, n.shortestPath, n.numberOf = e.Position, true, map[string]int{}
	c.read(e, "network.", yamltree.Fields{
		"graph":             c.readGraph,
		"use_shortest_path": yamltree.Into(c.Form, &n.shortestPath, units.Bool),
	}, "graph")
	if n.Graph != nil {
		for v, vertex := range n.Vertices {
			n.numberOf[vertex.ID] = v
		}
	}
}

func (c *converter) readGraph(e yamltree.Entry) {
	var kind string
	before, sources := c.Failures, 0
	c.read(e, "network.graph.", yamltree.Fields{
		"type":   yamltree.Into(c.Form, &kind, units.Word("gml", builtInGraph)),
		"inline": func(e yamltree.Entry) { sources++; c.inlineGraph(e) },
		"file":   func(e yamltree.Entry) { sources++; c.graphFile(e) },
	}, "type")
	switch {
	case c.Failures > before:
	case kind == builtInGraph && sources == 0:
		c.network.Graph = &topogen.Graph{Vertices: []topogen.Vertex{{ID: "0", Up: 1e9, Down: 1e9, Loop: topogen.Path{Delay: time.Millisecond}}}}
	case kind == builtInGraph || sources != 1:
		c.Fail(e.Position, "a graph of type gml has either inline or file, and %s has neither", builtInGraph)
	}
}

func (c *converter) inlineGraph(e yamltree.Entry) {
	var err *topogen.Error
	if c.network.Graph, err = topogen.Parse([]byte(c.Text(e))); err != nil {
		c.Fail(e.Value.Position, "line %d of the graph: %s", err.Line, err.Cause)
	}
}

func (c *converter) graphFile(e yamltree.Entry) {
	var path string
	c.read(e, "network.graph.file.", yamltree.Fields{
		"path":        yamltree.Into(c.Form, &path, units.Path),
		"compression": yamltree.Into(c.Form, new(string), units.Word("xz")),
	}, "path")
	if path == "" {
		return
	}
	var err error
	if c.network.Graph, err = topogen.ReadFile(c.resolve(path)); err != nil {
		c.Fail(e.Position, "%v", err)
	}
}

// prepare drops jitter, which Shadow ignores too, and the edges that direct paths between hosts cannot use.
func (c *converter) prepare() {
	n, used := &c.network, map[int]bool{}
	for _, h := range c.hosts {
		used[h.Vertex] = true
	}
	for v := range n.Vertices {
		n.Vertices[v].Loop.Jitter = 0
	}
	for i := range n.Edges {
		n.Edges[i].Jitter = 0
	}
	if !n.shortestPath {
		n.Edges = slices.DeleteFunc(n.Edges, func(e topogen.Edge) bool { return !used[e.Ends[0]] || !used[e.Ends[1]] })
		if len(used) > 2 {
			c.dropped["network.use_shortest_path"] = true
		}
	}
}

// addNetwork makes a switch of each vertex that has a link.
func (c *converter) addNetwork() {
	n, prefix := &c.network, c.switchPrefix()
	c.prepare()
	if len(n.Edges)+len(c.hosts) > topogen.MaxSize {
		c.Fail(n.at, "this network has %d links, and the limit is %d", len(n.Edges)+len(c.hosts), topogen.MaxSize)
		return
	}
	placed, linked := make([]topogen.Host, len(c.hosts)), make([]bool, len(n.Vertices))
	name := func(v int) string {
		linked[v] = true
		return prefix + strconv.Itoa(v)
	}
	for i, h := range c.hosts {
		placed[i] = h.Host
	}
	access, edges, warnings := n.Attach(placed)
	switches, links := n.at.NewList(), n.at.NewList()
	for i, h := range c.hosts {
		links.Items = append(links.Items, topologykey.Link(h.at, h.name, name(h.Vertex), nil, access[i], nil))
	}
	for _, e := range edges {
		links.Items = append(links.Items, topologykey.Link(n.at, name(e.Ends[0]), name(e.Ends[1]), nil, e.Path, nil))
	}
	for v := range linked {
		if linked[v] {
			switches.Items = append(switches.Items, n.at.NewText(name(v)))
		}
	}
	c.file.Set(switches.Under("switches"))
	c.file.Set(links.Under("links"))
	c.warnings = slices.Concat(c.warnings, n.Warnings, warnings)
}

// switchPrefix returns a prefix for the names of switches with which none gets the name of a host.
func (c *converter) switchPrefix() string {
	taken := map[string]bool{}
	for _, h := range c.hosts {
		taken[strings.ToLower(strings.TrimRight(h.name, "0123456789"))] = true
	}
	prefix := "s"
	for taken[prefix] {
		prefix += "w"
	}
	return prefix
}
