package fabric

import (
	"time"

	"github.com/vtsandbox/vtsandbox/netem/internal/ethernet"
)

// A Boundary is the partition boundary of one worker: where its shard of the fabric meets the other workers' shards.
//
// Every worker has the whole topology, but simulates only its own hosts and pipes. A packet is exported as soon as it
// enters a pipe that leads out of the shard. That is one pipe delay before the next worker needs it, which gives the lookahead.
//
// Workers advance in rounds (conservative synchronization). No packet reaches a worker before the current round's horizon.
type Boundary struct {
	Shard
	fabric *Fabric
	// packetData returns the bytes of one packet, which may be a part of a longer frame.
	packetData func(Packet) []byte
	window     time.Duration
	// cutReach is the least time to each pipe from a host, or from a pipe where packets are imported. Compare pipe.reach.
	cutReach []time.Duration
	horizon  time.Duration
	// held has the packets that a packet from another worker could still overtake. Their keys are based on cutReach.
	held packetHeap

	outgoing []RemotePackets
	earliest time.Duration // the least key, based on cutReach, of any outgoing packet
	cache    map[packetID]*Frame

	// Crossings counts the packets that this worker has exported, and Moves the pipes that it has given to others.
	Crossings, Moves uint64
}

// A Shard says which part of the fabric one worker simulates.
type Shard struct {
	Self, Workers int
	// Owners has the worker of each host, and then of each pipe. The pipes that leave a host, and all pipes of a medium, stay with it.
	Owners []int
	// Caching turns on payload caching: a packet's bytes go straight to the worker of its destination, and only its header follows the path.
	Caching bool
	// Counting turns on the traffic counts that [Boundary.Observed] returns.
	Counting bool
}

// RemotePackets is what one worker sends to another in a round: packets, and any pipes that are changing owner.
type RemotePackets struct {
	Pipes    []movedPipe
	Payloads []payload
	Headers  []header
	// Dropped names dropped packets, whose cached payloads can be freed.
	Dropped []packetID
}

type packetID struct {
	From   int32
	Serial uint64
}

type header struct {
	From, To, Size int32
	// Pipe is the pipe that the packet enters next, or -1 if it has arrived at its destination host.
	Pipe         int32
	Serial, Flow uint64
	At, Spacing  time.Duration
}

type payload struct {
	ID          packetID
	Data        []byte
	Header, MSS int
	Ethernet    *ethernet.Header
}

type movedPipe struct {
	Index int
	State *pipeState
}

// Restrict limits the fabric to one worker's shard. It must be called before any packet is sent.
func (f *Fabric) Restrict(shard Shard, packetData func(Packet) []byte) *Boundary {
	f.boundary = &Boundary{Shard: shard, fabric: f, packetData: packetData, outgoing: make([]RemotePackets, shard.Workers), earliest: Never, cache: map[packetID]*Frame{}}
	f.boundary.applyOwners()
	return f.boundary
}

// applyOwners brings the window and each pipe up to date with Owners.
func (b *Boundary) applyOwners() {
	b.window, b.cutReach = b.fabric.measureCut(b.Owners)
	for index, owner := range b.Owners[b.fabric.hosts:] {
		p := b.fabric.pipe(index)
		p.remote, p.passed = owner != b.Self, nil
		if b.Counting && !p.remote {
			p.passed = map[int32]uint64{}
		}
	}
}

// Window returns [Fabric.Window] for the current Owners. It is the same on all workers.
func (b *Boundary) Window() time.Duration { return b.window }

// Pending returns two lower bounds for the start of the next round: one from the packets that wait only for this worker's
// hosts, and one from those that are held back or outgoing. None of these packets is exported again within a window of its bound.
func (b *Boundary) Pending() (forHosts, forWorkers time.Duration) {
	return b.fabric.merging.first(), min(b.held.first(), b.earliest)
}

// Begin starts a round that runs up to horizon. No worker has an event before start.
func (b *Boundary) Begin(start, horizon time.Duration) {
	b.horizon = horizon
	b.fabric.forgetEpochs(start)
	b.release(horizon)
}

// release returns held packets to the fabric, once no packet from another worker can overtake them.
func (b *Boundary) release(before time.Duration) {
	for b.held.first() < before {
		e := b.held.pop()
		e.key += b.cutReach[e.next.index] - e.next.reach
		b.fabric.merging.push(e)
	}
}

// holdBack keeps a packet for a later round if one from another worker could still overtake it, and reports whether it did.
func (b *Boundary) holdBack(e entry) bool {
	e.key += e.next.reach - b.cutReach[e.next.index]
	if e.key < b.horizon {
		return false
	}
	b.held.push(e)
	return true
}

// exports queues a packet for another worker if it leaves the shard, and reports whether it does.
// A header-only packet that has arrived at a local host gets its payload back.
func (b *Boundary) exports(e *entry) bool {
	frame, owner, next, key := e.Frame, b.Owners[e.Frame.To], int32(-1), e.At
	if e.next != nil {
		next, key = e.next.index, e.At-b.cutReach[e.next.index]
		owner = b.Owners[b.fabric.hosts+int(next)]
	}
	if frame.headerOnly && (owner == b.Self && e.next == nil || owner != b.Self && !b.Caching) {
		e.Frame = b.takePayload(&e.Packet)
	}
	if owner == b.Self {
		return false
	}
	if !e.Frame.headerOnly {
		holder := owner
		if b.Caching {
			holder = b.Owners[frame.To]
		}
		b.storePayload(holder, payload{packetID{frame.From, e.Serial}, b.packetData(e.Packet), e.Frame.Header, e.Frame.MSS, e.Frame.Ethernet})
	}
	b.outgoing[owner].Headers = append(b.outgoing[owner].Headers, header{frame.From, frame.To, e.Size, next, e.Serial, frame.Flow, e.At, e.Spacing})
	b.earliest, b.Crossings = min(b.earliest, key), b.Crossings+1
	return true
}

// storePayload caches a payload here, or sends it to the worker that is to cache it.
func (b *Boundary) storePayload(holder int, p payload) {
	if holder == b.Self {
		b.cache[p.ID] = &Frame{Data: p.Data, Header: p.Header, MSS: p.MSS, Ethernet: p.Ethernet}
	} else {
		b.outgoing[holder].Payloads = append(b.outgoing[holder].Payloads, p)
	}
}

// takePayload removes a header-only packet's payload from the cache, and returns the whole frame.
func (b *Boundary) takePayload(packet *Packet) *Frame {
	id := packetID{packet.Frame.From, packet.Serial}
	frame := b.cache[id]
	if frame == nil {
		panic("a packet's header has arrived, but its payload is not in this worker's cache")
	}
	delete(b.cache, id)
	frame.From, frame.To, frame.Flow = id.From, packet.Frame.To, packet.Frame.Flow
	return frame
}

// dropped frees the cached payload of a dropped packet. The boundary may be nil, since only a shard has header-only packets.
func (b *Boundary) dropped(packet *Packet) {
	if !packet.Frame.headerOnly {
		return
	}
	id := packetID{packet.Frame.From, packet.Serial}
	if holder := b.Owners[packet.Frame.To]; b.Caching && holder != b.Self {
		b.outgoing[holder].Dropped = append(b.outgoing[holder].Dropped, id)
	} else {
		delete(b.cache, id)
	}
}

// Export removes and returns the outgoing packets, indexed by the worker that they are for.
func (b *Boundary) Export() []RemotePackets {
	outgoing := b.outgoing
	b.outgoing, b.earliest = make([]RemotePackets, b.Workers), Never
	return outgoing
}

// Import takes in what the other workers have exported in a round. It calls arrived as [Fabric.Collect] does.
func (b *Boundary) Import(incoming []RemotePackets, arrived func(host int)) {
	f := b.fabric
	for i := range incoming {
		for _, moved := range incoming[i].Pipes {
			f.pipe(moved.Index).pipeState = *moved.State
		}
		for _, p := range incoming[i].Payloads {
			b.storePayload(b.Self, p)
		}
	}
	for i := range incoming {
		for _, id := range incoming[i].Dropped {
			delete(b.cache, id)
		}
		for _, h := range incoming[i].Headers {
			e := entry{key: h.At, Packet: Packet{Frame: &Frame{From: h.From, To: h.To, Flow: h.Flow, headerOnly: true}, At: h.At, Serial: h.Serial, Spacing: h.Spacing, Size: h.Size}}
			if h.Pipe >= 0 {
				e.next = f.pipe(int(h.Pipe))
				e.key -= e.next.reach
			}
			// Packets that reach a pipe with one source at the same time must keep their order, which the heap would not.
			if e.next != nil && !e.next.merges {
				f.forward(&e, arrived)
			} else {
				f.place(e, arrived)
			}
		}
	}
}

// Empty reports whether no packets are waiting to be exported.
func (b *Boundary) Empty() bool { return b.earliest == Never }

// Move repartitions: it gives pipes to their new owners, with their queues and the packets that wait to enter them. Hosts and media never move.
// Every worker must be Empty, call Move with the same owners, and then Export and Import before it does anything else.
func (b *Boundary) Move(owners []int) {
	f := b.fabric
	b.release(Never)
	for index, owner := range owners[f.hosts:] {
		if p := f.pipe(index); !p.remote && owner != b.Self {
			b.outgoing[owner].Pipes = append(b.outgoing[owner].Pipes, movedPipe{index, new(p.pipeState)})
			p.pipeState, b.Moves = pipeState{}, b.Moves+1
		}
	}
	b.Owners = owners
	b.applyOwners()
	waiting := f.merging
	f.merging = nil
	for _, e := range waiting {
		if e.next.remote {
			b.exports(&e)
		} else {
			f.merging.push(e)
		}
	}
}
