package topogen

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/base/units"
)

var meaningful = strings.Fields(`directed id label source target latitude longitude linkspeedraw latency jitter
	packet_loss packetloss host_bandwidth_up host_bandwidth_down bandwidth_up bandwidth_down bandwidthup bandwidthdown`)

func (e *element) set(line int, name, text string) {
	name = strings.ToLower(name)
	if slices.Contains(meaningful, name) {
		e.attributes = append(slices.DeleteFunc(e.attributes, func(a attribute) bool { return a.name == name }), attribute{line, name, text})
	}
}

// get returns an attribute that has one of the names, or else one without text.
func (e *element) get(names ...string) attribute {
	if i := slices.IndexFunc(e.attributes, func(a attribute) bool { return slices.Contains(names, a.name) }); i >= 0 {
		return e.attributes[i]
	}
	return attribute{line: e.line, name: names[0]}
}

// A reading interprets a graph's attributes, and keeps the first mistake.
type reading struct {
	*document
	numberOf map[string]int
	mistake  *Error
}

func (r *reading) fail(line int, format string, args ...any) {
	if r.mistake == nil {
		r.mistake = errorAt(line, format, args...)
	}
}

func valueOf[T any](r *reading, a attribute, parse func(string) (T, error)) (value T) {
	if a.text != "" {
		var err error
		if value, err = parse(a.text); err != nil {
			r.fail(a.line, "%s %.40q %v", a.name, a.text, err)
		}
	}
	return value
}

func (r *reading) number(a attribute, least, most float64) float64 {
	return valueOf(r, a, func(text string) (float64, error) {
		if n, err := strconv.ParseFloat(text, 64); err == nil && n >= least && n <= most {
			return n, nil
		}
		return 0, fmt.Errorf("must be a number from %g to %g", least, most)
	})
}

func (r *reading) time(a attribute) time.Duration {
	d := valueOf(r, a, units.TimeIn(r.timeUnit))
	if d < 0 || d > time.Hour {
		r.fail(a.line, "%s %.40q must be from 0 to 1h", a.name, a.text)
	}
	return d
}

// bandwidth takes Shadow's three spellings, of which the oldest counts KiB a second.
func (r *reading) bandwidth(e element, direction string) float64 {
	return cmp.Or(valueOf(r, e.get("host_bandwidth_"+direction, "bandwidth_"+direction), units.Bandwidth),
		8*1024*r.number(e.get("bandwidth"+direction), 0, 1e11))
}

func (d *document) graph() (*Graph, *Error) {
	if len(d.nodes) == 0 {
		return nil, errorAt(1, "the graph has no node")
	}
	r := &reading{document: d, numberOf: map[string]int{}}
	g, places := withLeaves(len(d.nodes), 0, len(d.nodes)), make([]*place, len(d.nodes))
	for v, e := range d.nodes {
		g.Vertices[v], places[v] = r.vertex(v, e)
	}
	r.addEdges(g)
	if r.mistake != nil {
		return nil, r.mistake
	}
	guessed, measured := guessPlaces(places, g.Edges), false
	for i, e := range g.Edges {
		if a, b := places[e.Ends[0]], places[e.Ends[1]]; e.Delay == 0 && a != nil {
			g.Edges[i].Delay, measured = a.delayTo(*b), true
		}
	}
	if guessed > 0 && measured {
		g.Warnings = append(g.Warnings, fmt.Sprintf("%d of the graph's %d vertices have no coordinates; each is taken to be at the nearest that has", guessed, len(places)))
	}
	return g.sorted(), nil
}

func (r *reading) vertex(number int, e element) (Vertex, *place) {
	id := e.get("id")
	if other, taken := r.numberOf[id.text]; id.text == "" {
		r.fail(e.line, "the node has no id")
	} else if taken {
		r.fail(id.line, "the id %.40q is taken by the node on line %d", id.text, r.nodes[other].line)
	}
	r.numberOf[id.text] = number
	v := Vertex{ID: id.text, Label: e.get("label").text, Up: r.bandwidth(e, "up"), Down: r.bandwidth(e, "down")}
	if north, east := e.get("latitude"), e.get("longitude"); north.text != "" && east.text != "" {
		return v, &place{r.number(north, -90, 90), r.number(east, -360, 360)}
	}
	return v, nil
}

func (r *reading) end(a attribute) int {
	v, ok := r.numberOf[a.text]
	if a.text == "" {
		r.fail(a.line, "the edge has no %s", a.name)
	} else if !ok {
		r.fail(a.line, "the %s %.40q is the id of no node", a.name, a.text)
	}
	return v
}

// addEdges merges parallel edges by adding their rates, and the two directions of an edge by taking their mean.
func (r *reading) addEdges(g *Graph) {
	paths := map[[2]int]Path{}
	for _, e := range r.edges {
		ends := [2]int{r.end(e.get("source")), r.end(e.get("target"))}
		if !r.directed {
			slices.Sort(ends[:])
		}
		p := Path{
			Rate: r.number(e.get("linkspeedraw"), 0, 1e15), Loss: r.number(e.get("packet_loss", "packetloss"), 0, 1),
			Delay: r.time(e.get("latency")), Jitter: r.time(e.get("jitter")),
		}
		if other, parallel := paths[ends]; parallel {
			sum := p.Rate + other.Rate
			if other.Delay <= p.Delay {
				p = other
			}
			p.Rate = sum
		}
		paths[ends] = p
	}
	uneven := 0
	for ends, p := range paths {
		back, both := paths[[2]int{ends[1], ends[0]}]
		switch {
		case ends[0] == ends[1]:
			g.Vertices[ends[0]].Loop = p
			continue
		case both && ends[0] > ends[1]:
			continue
		case r.directed && (!both || back != p):
			uneven++
		}
		if both {
			p = Path{math.Round((p.Rate + back.Rate) / 2), (p.Loss + back.Loss) / 2, (p.Delay + back.Delay) / 2, (p.Jitter + back.Jitter) / 2}
		}
		g.join(ends[0], ends[1], p)
	}
	if uneven > 0 {
		g.Warnings = append(g.Warnings, fmt.Sprintf("the two directions differ on %d of the graph's links; each carries both, with their mean", uneven))
	}
}
