package fabric

import (
	"cmp"
	"fmt"
	"slices"
	"sort"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/base/seeds"
	"github.com/vtsandbox/vtsandbox/internal/network/topology"
)

// A Fabric simulates the links and switches of a topology. Different ports may be used in parallel, each by one
// thread. The Fabric's own methods may be called only while no port is in use.
type Fabric struct {
	*topology.Topology
	hosts            int
	pipes            [][2]*pipe // by link
	from, toSwitches [][]*pipe  // by vertex
	hashSalts        []uint64
	epochs           []*epoch // the current one, and those after it
	allLinksUp       *epoch
	lookahead        time.Duration
	oneMTU           bool

	ports []Port
	// merging has the packets that wait to enter a pipe where paths merge. The key is the time of entry less the pipe's reach:
	// a packet that any host sends after that time cannot get to the pipe first.
	merging packetHeap
	// boundary is nil unless the fabric is divided among workers.
	boundary *Boundary
}

// A Port is where a host meets the fabric.
type Port struct {
	fabric   *Fabric
	host     int32
	outbox   []entry
	inbox    packetHeap
	pathMTUs map[int]int

	PortCounters
}

// New returns a fabric with no packets in it.
func New(t *topology.Topology) *Fabric {
	vertices := len(t.Names)
	f := &Fabric{
		Topology: t, hosts: len(t.Addresses), from: make([][]*pipe, vertices), toSwitches: make([][]*pipe, vertices),
		ports: make([]Port, len(t.Addresses)), oneMTU: true,
	}
	for i := range f.Links {
		link := &f.Links[i]
		var pair [2]*pipe
		for way, from := range link.Ends {
			to := link.Ends[1-way]
			pair[way] = newPipe(link, to, seeds.Stream(f.Seed, fmt.Sprintf("link %s %s", f.Names[from], f.Names[to])))
			f.from[from] = append(f.from[from], pair[way])
			if to >= f.hosts {
				f.toSwitches[from] = append(f.toSwitches[from], pair[way])
			}
		}
		pair[0].reverse, pair[1].reverse, pair[0].index, pair[1].index = pair[1], pair[0], int32(2*i), int32(2*i+1)
		f.pipes, f.oneMTU = append(f.pipes, pair), f.oneMTU && link.MTU == f.Links[0].MTU
	}
	for vertex, name := range f.Names {
		f.hashSalts = append(f.hashSalts, seeds.Stream(f.Seed, "paths "+name).Uint64())
		for _, p := range f.from[vertex] {
			p.merges = vertex >= f.hosts && len(f.from[vertex]) > 2
		}
	}
	for host := range f.ports {
		f.ports[host] = Port{fabric: f, host: int32(host), pathMTUs: map[int]int{}}
	}
	for vertex, settings := range t.Media {
		f.addMedium(vertex, settings)
	}
	f.planEpochs()
	var reach []time.Duration
	reach, f.lookahead = f.measureReach(nil)
	for index, least := range reach {
		f.pipe(index).reach = least
	}
	return f
}

func (f *Fabric) pipe(index int) *pipe { return f.pipes[index/2][index%2] }

// Lookahead returns the least time in which a packet gets from one host to another, or [Never].
func (f *Fabric) Lookahead() time.Duration { return f.lookahead }

// Busy reports whether any packets are waiting for Step.
func (f *Fabric) Busy() bool { return len(f.merging) > 0 }

// Port returns the port of a host.
func (f *Fabric) Port(host int) *Port { return &f.ports[host] }

// Traffic returns the traffic on a link in the direction away from its end 0 or 1.
func (f *Fabric) Traffic(link, end int) *Traffic { return &f.pipes[link][end].Traffic }

// Collect takes in what a host has sent. It calls arrived with each host whose next arrival is now earlier.
func (f *Fabric) Collect(host int, arrived func(host int)) {
	port := &f.ports[host]
	for _, e := range port.outbox {
		f.place(e, arrived)
	}
	clear(port.outbox)
	port.outbox = port.outbox[:0]
}

// Step forwards one waiting packet, provided that nothing sent at earliestSend or later could overtake it.
// Once it reports false, every packet that arrives within the lookahead of that time is at its port.
func (f *Fabric) Step(earliestSend time.Duration, arrived func(host int)) bool {
	if f.merging.first() >= earliestSend {
		if f.boundary == nil {
			f.forgetEpochs(earliestSend)
		}
		return false
	}
	switch e := f.merging.pop(); {
	case f.boundary != nil && f.boundary.holdBack(e):
	case e.next.station != nil:
		f.handleMediumEvent(&e, arrived)
	default:
		f.forward(&e, arrived)
	}
	return true
}

func (f *Fabric) forgetEpochs(before time.Duration) {
	for before != Never && f.epochs[0].until <= before {
		f.epochs[0], f.epochs = nil, f.epochs[1:]
	}
}

func (f *Fabric) forward(e *entry, arrived func(host int)) {
	if f.travel(e) {
		f.place(*e, arrived)
	} else {
		f.boundary.dropped(&e.Packet)
	}
}

// place puts a packet where it has to wait: in the export queue, in the heap of merging packets, or in its destination's inbox.
func (f *Fabric) place(e entry, arrived func(host int)) {
	if f.boundary != nil && f.boundary.exports(&e) {
		return
	}
	if e.next != nil {
		f.merging.push(e)
		return
	}
	inbox := &f.ports[e.Frame.To].inbox
	earlier := e.key < inbox.first()
	inbox.push(e)
	if earlier {
		arrived(int(e.Frame.To))
	}
}

// travel carries a packet through e.next and the pipes after it, until it reaches a pipe where paths merge, another
// worker's pipe, or its destination (e.next is then nil). It reports false if the packet is dropped.
func (f *Fabric) travel(e *entry) bool {
	for e.next.carry(&e.Packet) {
		if going, waits := f.nextHop(e.next, e); waits || !going {
			return waits
		}
	}
	return false
}

// nextHop routes a packet that has come through p. The packet can either go on through e.next at once,
// or has to wait in a heap. If neither result is true, it has been dropped.
func (f *Fabric) nextHop(p *pipe, e *entry) (going, waits bool) {
	if p.to == e.Frame.To {
		e.key, e.next = e.At, nil
		p.count(e)
		return false, !f.partitionDrops(e.Frame, e.At)
	}
	// A packet is not turned back when routes change: it could then reach a host sooner than the lookahead.
	if e.next = f.route(p.to, e.Frame, e.At); e.next == nil || e.next == p.reverse {
		f.ports[e.Frame.From].Drops[NoRoute]++
		return false, false
	}
	p.count(e)
	e.key, waits = e.At-e.next.reach, e.next.merges || e.next.remote
	return !waits, waits
}

// partitionDrops reports whether a network partition separates the frame's sender from its destination, and if so counts the drop.
func (f *Fabric) partitionDrops(frame *Frame, at time.Duration) bool {
	next := sort.Search(len(f.Partitions), func(i int) bool { return f.Partitions[i].From > at })
	if next == 0 || f.Partitions[next-1].Group[int(frame.From)] == f.Partitions[next-1].Group[int(frame.To)] {
		return false
	}
	f.ports[frame.From].Drops[Partitioned]++
	return true
}

// Send sends a packet at packet.At, which must not be earlier than the previous packet's. It returns the time at which
// the host's own link will have emptied its queue, by sending or by going down. For Wi-Fi that is unknown, and it returns [Never].
func (p *Port) Send(packet Packet) (drained time.Duration) {
	p.Sent++
	packet.Serial = p.Sent
	if p.fabric.partitionDrops(packet.Frame, packet.At) {
		return 0
	}
	first := p.fabric.route(p.host, packet.Frame, packet.At)
	if first == nil {
		p.Drops[NoRoute]++
		return 0
	}
	if first.station != nil {
		p.outbox = append(p.outbox, entry{packet.At, packet, first})
		return Never
	}
	if e := (entry{Packet: packet, next: first}); p.fabric.travel(&e) {
		p.outbox = append(p.outbox, e)
	}
	return min(first.Free, first.DownAt)
}

// NextArrival returns the time of the first packet that is known to be coming, or [Never].
func (p *Port) NextArrival() time.Duration { return p.inbox.first() }

// Receive removes and returns the packet that arrives first.
func (p *Port) Receive() Packet {
	packet := p.inbox.pop().Packet
	if !packet.TxComplete {
		p.Received++
	}
	return packet
}

// MTU returns the largest MTU among the host's links, or 0 if it has none.
func (p *Port) MTU() (mtu int) {
	for _, out := range p.fabric.from[p.host] {
		mtu = max(mtu, out.link.MTU)
	}
	return mtu
}

// PathMTU returns the largest packet that fits every current or future path to a host, since switches
// send no ICMP errors when a path changes. It is 0 if no links lead there.
func (p *Port) PathMTU(to int, at time.Duration) int {
	mtu, known := p.pathMTUs[to]
	if known {
		return mtu
	}
	f := p.fabric
	epochs := []*epoch{f.allLinksUp}
	if !f.oneMTU {
		epochs = append(epochs, f.epochs[slices.Index(f.epochs, f.epochAt(at)):]...)
	}
	for _, e := range epochs {
		for _, out := range f.exits(e, p.host, int32(to), nil) {
			if mtu = min(cmp.Or(mtu, out.link.MTU), out.link.MTU); int(out.to) >= f.hosts {
				mtu = min(mtu, int(f.table(e, int32(to)).mtu[int(out.to)-f.hosts]))
			}
		}
	}
	p.pathMTUs[to] = mtu
	return mtu
}
