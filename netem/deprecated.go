package netem

import (
	"time"

	"github.com/vtsandbox/vtsandbox/netem/internal/fabric"
)

// This file keeps the names of earlier releases working.

// A Share says which hosts and pipes one worker simulates.
//
// Deprecated: Use [Shard].
type Share struct {
	Self, Workers     int
	Owners            []int
	Caching, Counting bool
	// Alone is ignored.
	Alone func(fabric.Packet) []byte
}

// A Border is the partition boundary between one worker's shard and the others.
//
// Deprecated: Use [Boundary].
type Border struct {
	Share
	*Boundary
}

// A Parcel is what one worker sends to another in a round.
//
// Deprecated: Use [RemotePackets].
type Parcel RemotePackets

// A Ledger is the traffic that one worker has counted.
//
// Deprecated: Use [Counters].
type Ledger Counters

func convert[To, From Parcel | RemotePackets](from []From) []To {
	to := make([]To, len(from))
	for i := range from {
		to[i] = To(from[i])
	}
	return to
}

// Divide limits the network to one worker's shard.
//
// Deprecated: Use [Network.Restrict].
func (n *Network) Divide(share Share) *Border {
	return &Border{share, n.Restrict(Shard{Self: share.Self, Workers: share.Workers, Owners: share.Owners, Caching: share.Caching, Counting: share.Counting})}
}

// Accept takes in the packets that other workers have exported.
//
// Deprecated: Use [Network.Import].
func (n *Network) Accept(b *Border, parcels []Parcel, arrived func(host int)) {
	n.Import(b.Boundary, convert[RemotePackets](parcels), arrived)
}

// Ledger returns the traffic counted so far.
//
// Deprecated: Use [Network.Counters].
func (n *Network) Ledger() Ledger { return Ledger(n.Counters()) }

// Enter replaces the network's counters with the totals of all workers.
//
// Deprecated: Use [Network.SetTotals].
func (n *Network) Enter(ledgers []Ledger) {
	counters := make([]Counters, len(ledgers))
	for i, l := range ledgers {
		counters[i] = Counters(l)
	}
	n.SetTotals(counters)
}

// Parcels removes and returns the outgoing packets.
//
// Deprecated: Use the Export method of [Boundary].
func (b *Border) Parcels() []Parcel { return convert[Parcel](b.Export()) }

// Accept takes in the packets that other workers have exported.
//
// Deprecated: Use the Import method of [Boundary].
func (b *Border) Accept(parcels []Parcel, arrived func(host int)) {
	b.Import(convert[RemotePackets](parcels), arrived)
}

// Move gives pipes to their new owners, and keeps the embedded Share up to date.
//
// Deprecated: Use the Move method of [Boundary].
func (b *Border) Move(owners []int) {
	b.Boundary.Move(owners)
	b.Owners = owners
}

// Nudge adds an event at which the interfaces are read.
//
// Deprecated: Use ScheduleDrain.
func (t Taps) Nudge(at time.Duration) { t.ScheduleDrain(at) }
