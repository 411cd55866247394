package netem

import (
	"time"

	"github.com/vtsandbox/vtsandbox/internal/base/series"
	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/netem/internal/fabric"
)

// Report fills in the traffic of a report's nodes and links, for a run that has come so far.
func (n *Network) Report(r *results.Report, elapsed time.Duration) {
	for i := range r.Nodes {
		node, sum := &r.Nodes[i], fabric.PortCounters{}
		for _, index := range n.of[i] {
			sum.Add(n.fabric.Port(index).PortCounters)
		}
		node.PacketsSent, node.PacketsReceived, node.Drops = sum.Sent, sum.Received, sum.Drops.ByName()
	}
	interval := series.IntervalFor(elapsed)
	for i := range r.Links {
		interval = max(interval, n.fabric.Traffic(i, 0).Series.Interval(), n.fabric.Traffic(i, 1).Series.Interval())
	}
	r.IntervalSeconds, r.PacketHops = interval.Seconds(), 0
	for i := range r.Links {
		for end := range r.Links[i].Directions {
			traffic := n.fabric.Traffic(i, end)
			r.Links[i].Directions[end] = directionOf(traffic, traffic.Series.Every(interval, elapsed))
			r.PacketHops += traffic.Packets
		}
	}
}

func directionOf(traffic *fabric.Traffic, samples []fabric.Sample) results.Direction {
	d := results.Direction{
		Packets: traffic.Packets, Bytes: traffic.Bytes, Drops: traffic.Drops.ByName(), MaxQueue: traffic.MaxQueue,
		Collisions: traffic.Collisions, Retransmissions: traffic.Retransmissions,
		BytesSeries: make([]uint64, len(samples)), QueueSeries: make([]uint32, len(samples)), DropsSeries: make([]uint32, len(samples)),
	}
	for i, s := range samples {
		d.BytesSeries[i], d.QueueSeries[i], d.DropsSeries[i] = s.Bytes, s.Queue, s.Drops
	}
	return d
}
