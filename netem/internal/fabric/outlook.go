package fabric

import (
	"iter"
	"sort"
	"time"
)

// Arrivals lists the packets that are known to be coming, in the order of Receive. It leaves them where they are.
func (p *Port) Arrivals() iter.Seq[*Packet] {
	return func(yield func(*Packet) bool) {
		if len(p.inbox) == 0 {
			return
		}
		// The next is always a child in the heap of one that has been listed.
		var space [64]int
		for frontier := append(space[:0], 0); len(frontier) > 0; {
			first := 0
			for i, place := range frontier {
				if p.inbox[place].before(&p.inbox[frontier[first]]) {
					first = i
				}
			}
			place, last := frontier[first], len(frontier)-1
			if !yield(&p.inbox[place].Packet) {
				return
			}
			frontier[first], frontier = frontier[last], frontier[:last]
			for child := 2*place + 1; child <= 2*place+2 && child < len(p.inbox); child++ {
				frontier = append(frontier, child)
			}
		}
	}
}

// SteadyUntil returns the first time after since at which the host's link or a network partition changes.
// It is 0 for a host whose packets do not all go through one wired link.
func (p *Port) SteadyUntil(since time.Duration) time.Duration {
	f, until := p.fabric, Never
	if len(f.from[p.host]) != 1 || f.from[p.host][0].station != nil {
		return 0
	}
	states := f.from[p.host][0].link.States
	if next := sort.Search(len(states), func(i int) bool { return states[i].From > since }); next < len(states) {
		until = states[next].From
	}
	if next := sort.Search(len(f.Partitions), func(i int) bool { return f.Partitions[i].From > since }); next < len(f.Partitions) {
		until = min(until, f.Partitions[next].From)
	}
	return until
}
