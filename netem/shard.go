package netem

import (
	"time"

	"github.com/vtsandbox/vtsandbox/internal/network/partition"
	"github.com/vtsandbox/vtsandbox/internal/network/reach"
	"github.com/vtsandbox/vtsandbox/netem/internal/fabric"
	"github.com/vtsandbox/vtsandbox/netem/internal/host"
)

// These types are for a network that is divided among workers. Each worker has a Network of the whole topology, and simulates a part of it.
type (
	// A Shard says which hosts and pipes one worker simulates.
	Shard = fabric.Shard
	// A Boundary is the partition boundary between one worker's shard and the others.
	Boundary = fabric.Boundary
	// RemotePackets is what one worker sends to another in a round.
	RemotePackets = fabric.RemotePackets
	// Counters is the traffic that one worker has counted.
	Counters = fabric.Counters
)

// Flows returns the flow graph for the partitioner. By node, busy says whether it has processes, and named lists the peers that it is known to talk to.
func (n *Network) Flows(busy []bool, named [][]int) *partition.Network {
	const idleWork = 0.05
	f := n.fabric
	var active, withPeers, all []int
	work := make([]float64, len(n.owner))
	for port, node := range n.owner {
		if all, work[node] = append(all, port), idleWork; busy[node] {
			active, work[node] = append(active, port), 1
		}
	}
	for node, peers := range named {
		if len(peers) > 0 {
			withPeers = append(withPeers, node)
		}
	}
	if len(active) < 2 {
		active = all
	}
	vertices := len(work) + 2*len(f.Links)
	return &partition.Network{
		Work: work, Vertices: vertices, Uniform: f.Estimate(active, func(int) []int { return active }),
		Named: f.Estimate(withPeers, func(node int) []int { return named[node] }), Junctions: f.Junctions(), Delays: f.Delays(), Window: f.Window,
		Colocate: func(shortest time.Duration) (reach.Groups, []int) {
			groups := reach.NewGroups(vertices)
			for port, node := range n.owner {
				groups.Join(port, node)
			}
			return groups, f.Colocate(groups, shortest)
		},
	}
}

// Restrict limits the network to one worker's shard. It must be called before any packet is sent.
func (n *Network) Restrict(shard Shard) *Boundary {
	return n.fabric.Restrict(shard, host.PacketData)
}

// Import takes in the packets that other workers have exported. It calls arrived as Collect does.
func (n *Network) Import(b *Boundary, incoming []RemotePackets, arrived func(host int)) {
	b.Import(incoming, func(port int) { arrived(n.owner[port]) })
}

// Counters returns the traffic counted so far. It is not a copy, and changes as the network runs.
func (n *Network) Counters() Counters { return n.fabric.Counters() }

// SetTotals replaces the network's counters with the totals of all workers, for Report.
func (n *Network) SetTotals(counters []Counters) { n.fabric.SetTotals(counters) }
