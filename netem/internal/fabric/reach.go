package fabric

import (
	"container/heap"
	"slices"
	"time"
)

// measureReach returns each pipe's reach: the least time in which a packet gets to it from any host, or from the start of one of the
// given pipes. Paths never turn straight back. It also returns the least time in which a packet gets to a host.
func (f *Fabric) measureReach(entrances []*pipe) (reach []time.Duration, atHost time.Duration) {
	reach, atHost = slices.Repeat([]time.Duration{Never}, 2*len(f.pipes)), Never
	open, entered := &labelHeap{}, make([]uint8, len(f.Names))
	enter := func(p *pipe, after time.Duration) {
		if reach[p.index] == Never {
			reach[p.index] = after
			heap.Push(open, label{cost{delay: after + p.transit}, p.to, p})
		}
	}
	for _, p := range append(slices.Concat(f.from[:f.hosts]...), entrances...) {
		enter(p, 0)
	}
	for open.Len() > 0 {
		here := heap.Pop(open).(label)
		if int(here.vertex) < f.hosts {
			atHost = min(atHost, here.delay)
		} else if entered[here.vertex] < 2 { // the two earliest pipes in are enough to reach every pipe out
			entered[here.vertex]++
			for _, out := range f.from[here.vertex] {
				if out != here.pipe.reverse || here.pipe.station != nil { // a medium also sends notices back to the sender
					enter(out, here.delay)
				}
			}
		}
	}
	// All stations of a medium share the least reach among them, so that packets enter the medium in order of time.
	for vertex := range f.Media {
		least := Never
		for _, down := range f.from[vertex] {
			least = min(least, reach[down.reverse.index])
		}
		for _, down := range f.from[vertex] {
			reach[down.reverse.index] = least
		}
	}
	return reach, atHost
}

// measureCut returns the synchronization window for an assignment of owners: the least time that a packet takes from a host,
// or from a pipe where it is imported, until it is due at another worker. It also returns each pipe's reach from those places.
func (f *Fabric) measureCut(owners []int) (window time.Duration, cutReach []time.Duration) {
	var entrances, exits []*pipe
	owner := func(p *pipe) int { return owners[f.hosts+int(p.index)] }
	for vertex, outs := range f.from {
		ins, others := map[int]int{}, map[int]int{} // how many pipes in and out each worker has
		for _, out := range outs {
			ins[owner(out.reverse)]++
			others[owner(out)]++
		}
		for _, out := range outs {
			in, back := out.reverse, 0
			if owner(in) != owner(out) {
				back = 1 // packets never turn straight back, so this pair does not count
			}
			if vertex < f.hosts {
				if owner(in) != owners[vertex] {
					exits = append(exits, in)
				}
				continue
			}
			if len(outs)-ins[owner(out)] > back {
				entrances = append(entrances, out)
			}
			if len(outs)-others[owner(in)] > back {
				exits = append(exits, in)
			}
		}
	}
	cutReach, _ = f.measureReach(entrances)
	window = Never
	for _, p := range exits {
		if cutReach[p.index] != Never {
			window = min(window, cutReach[p.index]+p.transit)
		}
	}
	return window, cutReach
}

// Window returns how far workers with these owners may run ahead of the earliest event, or [Never].
func (f *Fabric) Window(owners []int) time.Duration {
	window, _ := f.measureCut(owners)
	return window
}
