package fabric

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/base/seeds"
	"github.com/vtsandbox/vtsandbox/internal/network/partition"
	"github.com/vtsandbox/vtsandbox/internal/network/reach"
)

// This file gives the flow graph of Yocum et al. (2003). Its vertices are the hosts and then the pipes.

func (f *Fabric) vertexOf(p *pipe) int { return f.hosts + int(p.index) }

func (p *pipe) count(e *entry) {
	if p.passed != nil && e.next != nil {
		p.passed[e.next.index]++
	} else if p.passed != nil {
		p.passed[-1]++
	}
}

// Observed returns how many packets have gone along each edge from the shard's pipes since the last call.
func (b *Boundary) Observed() partition.Traffic {
	f, traffic := b.fabric, partition.Traffic{}
	for index := range 2 * len(f.pipes) {
		p := f.pipe(index)
		for next, packets := range p.passed {
			if next >= 0 {
				traffic[[2]int{f.vertexOf(p), f.hosts + int(next)}] = float64(packets)
			} else {
				traffic[[2]int{f.vertexOf(p), int(p.to)}] = float64(packets)
			}
			if from := int(p.reverse.to); from < f.hosts {
				traffic[[2]int{from, f.vertexOf(p)}] += float64(packets)
			}
		}
		clear(p.passed)
	}
	return traffic
}

// Estimate predicts the traffic if each host exchanges data with its peers at the bottleneck rate of the path between them,
// with every link up. If there are many hosts, it uses a sample of them.
func (f *Fabric) Estimate(hosts []int, peers func(host int) []int) partition.Traffic {
	const budget, fewest, most, unlimited = 8e6, 16, 1000, 100e9
	hosts, traffic := slices.Clone(hosts), partition.Traffic{}
	random := rand.New(seeds.Stream(1, "estimate"))
	random.Shuffle(len(hosts), func(i, j int) { hosts[i], hosts[j] = hosts[j], hosts[i] })
	var there, back []int
	for _, to := range hosts[:min(len(hosts), max(budget/(1+2*len(f.pipes)), fewest), most)] {
		routes, sources := f.newEpoch(0, Never), peers(to) // an epoch of its own, so that its table is not kept
		routes.ignoresDownLinks = true
		for _, from := range sources[:min(len(sources), most)] {
			if len(sources) > most {
				from = sources[random.IntN(len(sources))]
			}
			frame, rate := &Frame{To: int32(to), Flow: random.Uint64()}, unlimited
			if from == to || len(f.exits(routes, int32(from), frame.To, nil)) == 0 {
				continue
			}
			there, back = append(there[:0], from), append(back[:0], from)
			for at := int32(from); at != frame.To; {
				p := f.routeIn(routes, at, frame)
				there, back = append(there, f.vertexOf(p)), append(back, f.vertexOf(p.reverse))
				at, rate = p.to, min(rate, cmp.Or(p.link.States[0].Rate, unlimited))
			}
			there, back = append(there, to), append(back, to)
			for i := range there[1:] {
				traffic[[2]int{there[i], there[i+1]}] += rate
				traffic[[2]int{back[i+1], back[i]}] += rate
			}
		}
	}
	return traffic
}

// Junctions returns pairs of vertices that meet at a host or a switch: not all pairs, but enough to connect each such group.
func (f *Fabric) Junctions() (pairs [][2]int) {
	for vertex, outs := range f.from {
		for i, out := range outs {
			next := vertex
			if vertex >= f.hosts {
				next = f.vertexOf(outs[(i+1)%len(outs)])
			}
			pairs = append(pairs, [2]int{f.vertexOf(out.reverse), next}, [2]int{f.vertexOf(out), next})
		}
	}
	return pairs
}

// Delays returns the distinct least transit times of the pipes that a partition may cut, in rising order.
func (f *Fabric) Delays() (delays []time.Duration) {
	for _, pair := range f.pipes {
		if cmp.Or(pair[0].station, pair[1].station) == nil {
			delays = append(delays, pair[0].transit)
		}
	}
	slices.Sort(delays)
	return slices.Compact(delays)
}

// Colocate joins the vertices that must be on the same worker, given that no pipe faster than shortest may lead to another worker.
// It returns one vertex from each group that can never move, because it has a host or a medium.
func (f *Fabric) Colocate(groups reach.Groups, shortest time.Duration) (fixed []int) {
	for vertex, outs := range f.from {
		_, medium := f.Media[vertex]
		hub, tight := vertex, vertex < f.hosts || medium
		if vertex >= f.hosts && len(outs) > 0 {
			hub = f.vertexOf(outs[0])
		}
		if tight && (vertex < f.hosts || len(outs) > 0) {
			fixed = append(fixed, hub)
		}
		for _, out := range outs {
			// The pipe from a medium to a station has no delay, and a Wi-Fi sender needs its transmit completions, so neither can be cut.
			if in := out.reverse; medium || out.station != nil || in.transit < shortest {
				groups.Join(f.vertexOf(in), hub)
				tight = true
			}
		}
		for i := 0; tight && i < len(outs); i++ {
			groups.Join(f.vertexOf(outs[i]), hub)
		}
	}
	return fixed
}
