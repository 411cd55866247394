package sandbox

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/network/topology"
)

var policies = map[QueuePolicy]topology.Policy{"": topology.DropTail, DropTail: topology.DropTail, RED: topology.RED, CoDel: topology.CoDel}

// topology is given the events in order of time.
func (e *Experiment) topology(events []Event) topology.Topology {
	t := topology.Topology{Seed: *cmp.Or(e.Seed, new(uint64(1))), Addresses: e.addresses(), Batch: *cmp.Or(e.Batch, new(500*time.Microsecond))}
	t.Kernel = map[int]bool{}
	for i, n := range e.Nodes {
		t.Names = append(t.Names, n.Name)
		if n.Stack == KernelStack {
			t.Kernel[i] = true
		}
	}
	t.Names = append(t.Names, e.Switches...)
	t.Media = map[int]topology.Medium{}
	for _, c := range e.WiFi {
		t.Media[len(t.Names)] = c.medium()
		t.Names = append(t.Names, c.Name)
	}
	vertices, links := map[string]int{}, map[[2]string]int{}
	for i, name := range t.Names {
		vertices[name] = i
	}
	for i, l := range e.Links {
		a, b := l.Between[0], l.Between[1]
		links[l.Between], links[[2]string{b, a}] = i, i
		t.Links = append(t.Links, topology.Link{
			Ends: [2]int{vertices[a], vertices[b]}, MTU: cmp.Or(l.MTU, 1500), Policy: policies[l.Policy],
			States: []topology.State{{Rate: l.Rate, Delay: l.Delay, Jitter: l.Jitter, Loss: l.Loss, Queue: cmp.Or(l.Queue, 1000), Down: l.Down, Gain: l.Gain}},
		})
	}
	for _, event := range events {
		if i, changes := links[event.Link]; changes {
			states := t.Links[i].States
			t.Links[i].States = append(states, event.Set.applied(states[len(states)-1], event.At))
		} else if event.Heal || len(event.Partition) > 0 {
			partition := topology.Partition{From: event.At, Group: map[int]int{}}
			for group, names := range event.Partition {
				for _, name := range names {
					partition.Group[vertices[name]] = group + 1
				}
			}
			t.Partitions = append(t.Partitions, partition)
		}
	}
	for _, l := range t.Links {
		if max(l.Ends[0], l.Ends[1]) >= len(e.Nodes)+len(e.Switches) {
			for i := range l.States {
				l.States[i].Rate = cmp.Or(l.States[i].Rate, slices.Max(topology.Rates))
			}
		}
	}
	return t
}

func (c *LinkChange) applied(s topology.State, at time.Duration) topology.State {
	return topology.State{
		From: at, Rate: *cmp.Or(c.Rate, &s.Rate), Delay: *cmp.Or(c.Delay, &s.Delay), Jitter: *cmp.Or(c.Jitter, &s.Jitter),
		Loss: *cmp.Or(c.Loss, &s.Loss), Queue: *cmp.Or(c.Queue, &s.Queue), Down: *cmp.Or(c.Down, &s.Down), Gain: *cmp.Or(c.Gain, &s.Gain),
	}
}

// addresses gives each node those that it lacks. It skips any that ends in 0 or 255, which some programs take for a network's.
func (e *Experiment) addresses() (all [][2]netip.Prefix) {
	taken := map[netip.Addr]bool{}
	for _, n := range e.Nodes {
		all, taken[n.IPv4.Addr()], taken[n.IPv6.Addr()] = append(all, [2]netip.Prefix{n.IPv4, n.IPv6}), true, true
	}
	for family, pool := range [2]netip.Prefix{netip.MustParsePrefix("10.0.0.0/16"), netip.MustParsePrefix("fd00::/64")} {
		next := pool.Addr()
		for i := range all {
			for !all[i][family].IsValid() {
				next = next.Next()
				if !taken[next] && !slices.Contains([]byte{0, 255}, next.As16()[15]) {
					all[i][family] = netip.PrefixFrom(next, pool.Bits())
				}
			}
		}
	}
	return all
}
