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

// ports maps nodes to the fabric's hosts, here called ports. A node's first port has the node's own index.
// A node with a kernel stack has an extra port for each link after its first.
type ports struct {
	owner []int   // by port
	of    [][]int // by node
	// stations has, by port and then by link, the Ethernet stations that can be reached. It is nil if no node has a kernel stack.
	stations [][][]ethernet.Station
}

// splitInterfaces returns a topology in which each extra port is a host of its own.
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
	p.stations = make([][][]ethernet.Station, hosts)
	for _, l := range t.Links {
		for end, port := range l.Ends {
			if other := l.Ends[1-end]; port < hosts && other < hosts {
				p.stations[port] = append(p.stations[port], []ethernet.Station{station(other)})
			} else if port < hosts {
				p.stations[port] = append(p.stations[port], attached[switched.Find(other)])
			}
		}
	}
}

// kernelStations returns the kernel-stack interfaces that a port can reach, in the order of its links.
func (p *ports) kernelStations(port int) (found []ethernet.Station) {
	if p.stations == nil {
		return nil
	}
	for _, stations := range p.stations[port] {
		for _, s := range stations {
			if s.Kernel {
				found = append(found, s)
			}
		}
	}
	return found
}
