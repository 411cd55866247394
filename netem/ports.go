package netem

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/vtsandbox/vtsandbox/internal/network/reach"
	"github.com/vtsandbox/vtsandbox/internal/network/topology"
	"github.com/vtsandbox/vtsandbox/netem/internal/ethernet"
)

// ports maps nodes to the fabric's hosts. A node is the host of its own number,
// and one with a kernel stack has a further host for each link after its first.
type ports struct {
	owner []int   // by port
	of    [][]int // by node
	// reaches has, by port, the stations of each network that a link leads to, if there are kernel stacks.
	reaches [][][]ethernet.Station
}

// splitInterfaces returns the topology that has those further hosts.
func splitInterfaces(t *topology.Topology) (*topology.Topology, ports) {
	nodes, p := len(t.Addresses), ports{}
	for node := range nodes {
		p.owner, p.of = append(p.owner, node), append(p.of, []int{node})
	}
	if len(t.Kernel) == 0 {
		return t, p
	}
	split, linked := *t, make([]bool, nodes)
	split.Names, split.Links, split.Partitions = slices.Clone(t.Names[:nodes]), slices.Clone(t.Links), slices.Clone(t.Partitions)
	for i, l := range t.Links {
		for end, node := range l.Ends {
			if t.Kernel[node] && linked[node] {
				split.Links[i].Ends[end] = len(p.owner)
				split.Names = append(split.Names, fmt.Sprintf("%s/eth%d", t.Names[node], len(p.of[node])))
				p.of[node], p.owner = append(p.of[node], len(p.owner)), append(p.owner, node)
			} else if node < nodes {
				linked[node] = true
			}
		}
	}
	added := len(p.owner) - nodes
	split.Names, split.Addresses = append(split.Names, t.Names[nodes:]...), slices.Concat(t.Addresses, make([][2]netip.Prefix, added))
	for i, l := range t.Links {
		for end, vertex := range l.Ends {
			if vertex >= nodes {
				split.Links[i].Ends[end] += added
			}
		}
	}
	split.Media = map[int]topology.Medium{}
	for vertex, medium := range t.Media {
		split.Media[vertex+added] = medium
	}
	for i, partition := range t.Partitions {
		split.Partitions[i].Group = maps.Clone(partition.Group)
		for port, node := range p.owner {
			if group, named := partition.Group[node]; named {
				split.Partitions[i].Group[port] = group
			}
		}
	}
	p.findStations(&split)
	return &split, p
}

func (p *ports) findStations(t *topology.Topology) {
	hosts, switched := len(p.owner), reach.NewGroups(len(t.Names))
	for _, l := range t.Links {
		if min(l.Ends[0], l.Ends[1]) >= hosts {
			switched.Join(l.Ends[0], l.Ends[1])
		}
	}
	station := func(port int) ethernet.Station {
		node := p.owner[port]
		return ethernet.Station{Port: port, Node: node, Address: ethernet.AddressOf(t.Addresses[node][0].Addr(), slices.Index(p.of[node], port)), Kernel: t.Kernel[node]}
	}
	attached, seen := map[int][]ethernet.Station{}, map[[2]int]bool{}
	for _, l := range t.Links {
		if port, other := min(l.Ends[0], l.Ends[1]), max(l.Ends[0], l.Ends[1]); port < hosts && other >= hosts {
			if group := switched.Find(other); !seen[[2]int{port, group}] {
				attached[group], seen[[2]int{port, group}] = append(attached[group], station(port)), true
			}
		}
	}
	p.reaches = make([][][]ethernet.Station, hosts)
	for _, l := range t.Links {
		for end, port := range l.Ends {
			if other := l.Ends[1-end]; port < hosts && other < hosts {
				p.reaches[port] = append(p.reaches[port], []ethernet.Station{station(other)})
			} else if port < hosts {
				p.reaches[port] = append(p.reaches[port], attached[switched.Find(other)])
			}
		}
	}
}

// kernelStations returns those that a port reaches, in the order of its links.
func (p *ports) kernelStations(port int) (found []ethernet.Station) {
	if p.reaches == nil {
		return nil
	}
	for _, stations := range p.reaches[port] {
		for _, s := range stations {
			if s.Kernel {
				found = append(found, s)
			}
		}
	}
	return found
}
