package fabric

import (
	"container/heap"
	"math"
	"slices"
	"sort"
	"sync"
	"sync/atomic"
	"time"
)

// An epoch is a stretch of time in which the same links are down. Its routes are
// worked out for a destination when a packet first needs them, on any thread.
type epoch struct {
	from, until      time.Duration
	ignoresDownLinks bool
	tables           func() []atomic.Pointer[table] // by destination
}

// A table is the shortest paths to one host: those of least delay, and among those, of fewest links.
type table struct {
	// Indexed by switch: the cost to the host, the smallest MTU on the way, and where the switch's equal-cost next hops start in choices.
	cost    []cost
	mtu     []int32
	first   []int32
	choices []*pipe
}

type cost struct {
	delay time.Duration
	links int32
}

var unreachable = cost{Never, 0}

func (c cost) via(p *pipe) cost { return cost{c.delay + p.link.States[0].Delay, c.links + 1} }

func (c cost) less(other cost) bool {
	return c.delay < other.delay || c.delay == other.delay && c.links < other.links
}

func (f *Fabric) newEpoch(from, until time.Duration) *epoch {
	return &epoch{from: from, until: until, tables: sync.OnceValue(func() []atomic.Pointer[table] { return make([]atomic.Pointer[table], f.hosts) })}
}

func (f *Fabric) planEpochs() {
	starts := []time.Duration{0, Never}
	for _, link := range f.Links {
		for i, s := range link.States[1:] {
			if s.Down != link.States[i].Down {
				starts = append(starts, s.From)
			}
		}
	}
	slices.Sort(starts)
	starts = slices.Compact(starts)
	for i, until := range starts[1:] {
		f.epochs = append(f.epochs, f.newEpoch(starts[i], until))
	}
	f.allLinksUp = f.newEpoch(0, Never)
	f.allLinksUp.ignoresDownLinks = true
}

func (f *Fabric) epochAt(at time.Duration) *epoch {
	if at < f.epochs[0].until {
		return f.epochs[0]
	}
	return f.epochs[sort.Search(len(f.epochs), func(i int) bool { return at < f.epochs[i].until })]
}

func (e *epoch) usable(p *pipe) bool {
	states := p.link.States
	return e.ignoresDownLinks || !states[sort.Search(len(states), func(i int) bool { return states[i].From > e.from })-1].Down
}

func (f *Fabric) table(e *epoch, to int32) *table {
	slot := &e.tables()[to]
	t := slot.Load()
	if t == nil {
		t = f.shortestPaths(e, to)
		slot.Store(t)
	}
	return t
}

// shortestPaths is Dijkstra's search, backwards from the host.
func (f *Fabric) shortestPaths(e *epoch, to int32) *table {
	count := len(f.Names) - f.hosts
	t := &table{cost: slices.Repeat([]cost{unreachable}, count), mtu: make([]int32, count), first: make([]int32, count+1)}
	choices := make([][]*pipe, count)
	for open := (&labelHeap{{vertex: to}}); open.Len() > 0; {
		here, mtu := heap.Pop(open).(label), int32(math.MaxInt32)
		if s := int(here.vertex) - f.hosts; s >= 0 {
			if mtu = t.mtu[s]; here.cost != t.cost[s] {
				continue
			}
		}
		for _, out := range f.toSwitches[here.vertex] {
			s, through := int(out.to)-f.hosts, here.via(out)
			if !e.usable(out) || t.cost[s].less(through) {
				continue
			}
			if through != t.cost[s] {
				t.cost[s], t.mtu[s], choices[s] = through, math.MaxInt32, nil
				heap.Push(open, label{through, out.to, out})
			}
			t.mtu[s], choices[s] = min(t.mtu[s], mtu, int32(out.link.MTU)), append(choices[s], out.reverse)
		}
	}
	for s, pipes := range choices {
		t.choices = append(t.choices, pipes...)
		t.first[s+1] = int32(len(t.choices))
	}
	return t
}

// exits appends the pipes from a vertex that lie on a shortest path to a host.
func (f *Fabric) exits(e *epoch, vertex, to int32, buffer []*pipe) []*pipe {
	if s := int(vertex) - f.hosts; s >= 0 {
		t := f.table(e, to)
		return t.choices[t.first[s]:t.first[s+1]]
	}
	best := unreachable
	for _, out := range f.from[vertex] {
		rest := unreachable
		if s := int(out.to) - f.hosts; s >= 0 {
			rest = f.table(e, to).cost[s]
		} else if out.to == to {
			rest = cost{}
		}
		if rest == unreachable || best.less(rest.via(out)) || !e.usable(out) {
			continue
		}
		if rest.via(out) != best {
			best, buffer = rest.via(out), buffer[:0]
		}
		buffer = append(buffer, out)
	}
	return buffer
}

// route picks the pipe by which a frame leaves a vertex, or nil. If links that are down leave no path, it picks
// the route that would be used with all links up, so that the drop is counted at the link that is down.
func (f *Fabric) route(vertex int32, frame *Frame, at time.Duration) *pipe {
	return f.routeIn(f.epochAt(at), vertex, frame)
}

func (f *Fabric) routeIn(e *epoch, vertex int32, frame *Frame) *pipe {
	var buffer [4]*pipe
	exits := f.exits(e, vertex, frame.To, buffer[:0])
	if len(exits) == 0 {
		exits = f.exits(f.allLinksUp, vertex, frame.To, buffer[:0])
	}
	switch len(exits) {
	case 0:
		return nil
	case 1:
		return exits[0]
	}
	// ECMP. Each vertex salts the hash, or the switches of the next tier would use only some of their links (hash polarization).
	return exits[Mix(frame.Flow^f.hashSalts[vertex])%uint64(len(exits))]
}

// Mix is the finishing step of SplitMix64, after which every bit depends on all.
func Mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// A label is a vertex that Dijkstra's search has reached, with its cost and the pipe that led there.
type label struct {
	cost
	vertex int32
	pipe   *pipe
}

type labelHeap []label

func (h labelHeap) Len() int           { return len(h) }
func (h labelHeap) Less(i, j int) bool { return h[i].less(h[j].cost) }
func (h labelHeap) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *labelHeap) Push(x any)        { *h = append(*h, x.(label)) }

func (h *labelHeap) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
