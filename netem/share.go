package netem

import (
	"time"

	"github.com/vtsandbox/vtsandbox/internal/network/partition"
	"github.com/vtsandbox/vtsandbox/internal/network/reach"
	"github.com/vtsandbox/vtsandbox/netem/internal/fabric"
	"github.com/vtsandbox/vtsandbox/netem/internal/host"
)

// These are for a network that is spread over workers, each of which has a Network of the whole topology.
type (
	// A Share says which part of it a worker has.
	Share = fabric.Share
	// A Border is where that part meets the others.
	Border = fabric.Border
	// A Parcel is what crosses it in a round.
	Parcel = fabric.Parcel
	// A Ledger is the traffic that a worker has counted.
	Ledger = fabric.Ledger
)

// Flows describes the network for cutting it. The busy nodes are those that have processes, and named has those that each is known to talk to.
func (n *Network) Flows(busy []bool, named [][]int) *partition.Network {
	const idleWork = 0.05
	f := n.fabric
	var talkers, namers, all []int
	work := make([]float64, len(n.owner))
	for port, node := range n.owner {
		if all, work[node] = append(all, port), idleWork; busy[node] {
			talkers, work[node] = append(talkers, port), 1
		}
	}
	for node, peers := range named {
		if len(peers) > 0 {
			namers = append(namers, node)
		}
	}
	if len(talkers) < 2 {
		talkers = all
	}
	vertices := len(work) + 2*len(f.Links)
	return &partition.Network{
		Work: work, Vertices: vertices, Uniform: f.Estimate(talkers, func(int) []int { return talkers }),
		Named: f.Estimate(namers, func(node int) []int { return named[node] }), Junctions: f.Junctions(), Delays: f.Delays(), Window: f.Window,
		Tie: func(shortest time.Duration) (reach.Groups, []int) {
			groups := reach.NewGroups(vertices)
			for port, node := range n.owner {
				groups.Join(port, node)
			}
			return groups, f.Tie(groups, shortest)
		},
	}
}

// Divide makes it one worker's. It must have carried nothing yet.
func (n *Network) Divide(share Share) *Border {
	share.Alone = host.Alone
	return n.fabric.Divide(share)
}

// Accept takes in what other workers have handed over. It calls arrived as Collect does.
func (n *Network) Accept(b *Border, parcels []Parcel, arrived func(host int)) {
	b.Accept(parcels, func(port int) { arrived(n.owner[port]) })
}

// Ledger returns what it has counted, which goes on changing with it.
func (n *Network) Ledger() Ledger { return n.fabric.Ledger() }

// Enter replaces its counts with the sum of the workers', for Report.
func (n *Network) Enter(ledgers []Ledger) { n.fabric.Enter(ledgers) }
