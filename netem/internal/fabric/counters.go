package fabric

// Counters is the traffic that one worker has counted.
type Counters struct {
	// Pipes and Ports are keyed by index, and leave out those whose counters are all zero.
	Pipes map[int]*Traffic
	Ports map[int]PortCounters
}

// Counters returns the counters so far. Those of the pipes are not copies, and change as the fabric runs.
func (f *Fabric) Counters() Counters {
	c := Counters{map[int]*Traffic{}, map[int]PortCounters{}}
	for index := range 2 * len(f.pipes) {
		if p := f.pipe(index); len(p.Series.Samples) > 0 || p.Collisions+p.Retransmissions > 0 {
			c.Pipes[index] = &p.Traffic
		}
	}
	for index := range f.ports {
		if counts := f.ports[index].PortCounters; counts != (PortCounters{}) {
			c.Ports[index] = counts
		}
	}
	return c
}

// SetTotals replaces the fabric's counters with the totals of all workers.
func (f *Fabric) SetTotals(counters []Counters) {
	for index := range f.ports {
		f.ports[index].PortCounters = PortCounters{}
	}
	for _, c := range counters {
		for index, traffic := range c.Pipes {
			// A pipe that has just moved can also appear, with older counts, under its previous owner.
			if p := f.pipe(index); traffic.Packets >= p.Packets {
				p.Traffic = *traffic
			}
		}
		for index, counts := range c.Ports {
			f.ports[index].Add(counts)
		}
	}
}

// PortCounters counts one host's packets.
type PortCounters struct {
	Sent, Received uint64
	// Drops counts the host's packets that were dropped outside any pipe: for lack of a route, or by a network partition.
	Drops Drops
}

// Add adds other to c.
func (c *PortCounters) Add(other PortCounters) {
	c.Sent, c.Received = c.Sent+other.Sent, c.Received+other.Received
	for cause, count := range other.Drops {
		c.Drops[cause] += count
	}
}
