// Package fabric is a discrete-event simulation of the links and switches between hosts.
//
// Each direction of a link is a pipe, as in dummynet and ModelNet. A pipe is first in, first out, and all of its
// future settings are known. So whether a packet is dropped, and when it arrives, can be computed as
// it enters, provided that packets enter each pipe in order of time.
//
// Where a pipe has only one source of packets, they are already in that order, and a
// packet is carried through at once, on its sender's thread. Only where paths merge
// does it wait in the fabric's heap, until no host can send a packet that would get there earlier.
package fabric

import (
	"time"

	"github.com/vtsandbox/vtsandbox/netem/internal/ethernet"
)

// A Frame is an IP packet as its sender's stack made it. A long TCP segment travels as several Packets.
type Frame struct {
	From, To int32
	// Flow is the same for all of a connection's packets, which therefore take one path.
	Flow uint64
	Data []byte
	// Header is the length of a TCP segment's headers, and MSS that of the data in each of its packets but the last.
	Header, MSS int
	// OnTxComplete, if set, is returned to a Wi-Fi sender in a TxComplete packet once its radio is done with the frame.
	OnTxComplete func()
	// Ethernet is set if a kernel stack is at either end. Data then need not be IP.
	Ethernet *ethernet.Header
	// headerOnly says that only From, To and Flow are set. The rest is in some worker's payload cache.
	headerOnly bool
}

// A Packet is what a link carries.
type Packet struct {
	Frame *Frame
	// At is when it reaches the next switch or host.
	At time.Duration
	// Serial numbers the packets of one sender.
	Serial uint64
	// Spacing is the packet's longest serialization delay on any link so far, which is the gap between packets of a burst.
	Spacing time.Duration
	Size    int32
	// Part is its index among the Frame's packets.
	Part int16
	// TxComplete marks a transmit-completion notice for the sender, which is not a real packet.
	TxComplete bool
}

// AddTo returns a digest that also covers the packet's time, origin and size.
func (p *Packet) AddTo(digest uint64) uint64 {
	return Mix(Mix(Mix(digest^uint64(p.At))^(uint64(p.Frame.From)<<32|uint64(p.Size))) ^ p.Serial)
}

// A Cause is why a packet was dropped.
type Cause uint8

// NoRoute and Partitioned are counted at the sender's port, and the others at the pipe.
const (
	QueueFull Cause = iota
	DroppedByRED
	DroppedByCoDel
	Lost
	LinkDown
	TooBig
	RetryLimit
	NoRoute
	Partitioned
	causes
)

// Drops counts packets by Cause.
type Drops [causes]uint64

// ByName returns the counts that are not zero, under the names that reports use.
func (d *Drops) ByName() map[string]uint64 {
	named := map[string]uint64{}
	for cause, name := range [causes]string{"queue-full", "red", "codel", "loss", "down", "mtu", "retries", "no-route", "partition"} {
		if d[cause] > 0 {
			named[name] = d[cause]
		}
	}
	return named
}
