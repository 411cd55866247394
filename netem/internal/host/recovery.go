package host

import (
	"slices"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/seqnum"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/vtsandbox/vtsandbox/netem/internal/tcpinternals"
)

// recovery repairs a connection's losses, by forward acknowledgement (Mathis and Mahdavi, 1996) and
// proportional rate reduction (RFC 6937), at a cost per acknowledgement that does not grow with the window.
//
// Netstack's own walks the whole window several times for each, and knows of at most 100 holes.
// It never starts, because the SACK blocks are taken out before netstack sees them.
type recovery struct {
	board scoreboard
	phase phase
	// The phase lasts until end has been acknowledged, and the holes before next have been sent again.
	end, next seqnum.Value
	// resent has those that are on their way, in the order of sending, and again those that were lost once more.
	resent, again []resending
	cursor        tcpinternals.Cursor
	// In packets: the flight when it began, and what has since been delivered and sent.
	flight, delivered, sent int
}

type phase uint8

const (
	open     phase = iota
	doubting       // too little has come after a hole to call it a loss
	repairing
	timedOut // netstack sends everything again
)

type resending struct {
	header.SACKBlock
	// behind is the first new data that was sent after it.
	behind seqnum.Value
}

// reordering is how many packets must overtake one for it to count as lost.
const reordering = 3

// takeSACK returns the blocks of a segment, and overwrites them.
func takeSACK(segment header.TCP) (blocks []header.SACKBlock) {
	options := segment.Options()
	for i := 0; i+1 < len(options) && options[i] != header.TCPOptionEOL; {
		size := int(options[i+1])
		if options[i] == header.TCPOptionNOP {
			size = 1
		} else if size < 2 || i+size > len(options) {
			break
		} else if options[i] == header.TCPOptionSACK {
			blocks = header.ParseTCPOptions(options[i : i+size]).SACKBlocks
			copy(options[i:], slices.Repeat([]byte{header.TCPOptionNOP}, size))
		}
		i += size
	}
	return blocks
}

// segmentOf returns the TCP segment in a packet that may hold anything, or nil.
func segmentOf(packet []byte) (segment header.TCP, ip header.Network) {
	if v4 := header.IPv4(packet); v4.IsValid(len(packet)) && !v4.More() && v4.FragmentOffset() == 0 {
		ip = v4
	} else if v6 := header.IPv6(packet); v6.IsValid(len(packet)) {
		ip = v6
	}
	if ip == nil || ip.TransportProtocol() != header.TCPProtocolNumber {
		return nil, nil
	}
	if segment = ip.Payload(); len(segment) < header.TCPMinimumSize || segment.DataOffset() < header.TCPMinimumSize || int(segment.DataOffset()) > len(segment) {
		return nil, nil
	}
	return segment, ip
}

// lossNews returns the connection that a packet is for, if that has a loss to deal with, and the packet's SACK blocks.
func (h *Host) lossNews(protocol tcpip.NetworkProtocolNumber, packet []byte) (*congestion, []header.SACKBlock) {
	segment, ip := segmentOf(packet)
	if segment == nil {
		return nil, nil
	}
	blocks := takeSACK(segment)
	if len(blocks) == 0 && !h.hasLost {
		return nil, nil
	}
	h.hasLost = true
	id := stack.TransportEndpointID{LocalPort: segment.DestinationPort(), LocalAddress: ip.DestinationAddress(), RemotePort: segment.SourcePort(), RemoteAddress: ip.SourceAddress()}
	endpoint, _ := h.stack.FindTransportEndpoint(protocol, tcp.ProtocolNumber, id, interfaceID).(*tcp.Endpoint)
	if c := h.congestionOf(endpoint); c != nil && (len(blocks) > 0 || c.phase != open) {
		return c, blocks
	}
	return nil, nil
}

// around has netstack handle an acknowledgement, and then sends what that allows.
func (c *congestion) around(blocks []header.SACKBlock, handle func()) {
	s := c.sender
	if c.phase == timedOut {
		if handle(); c.end.LessThanEq(s.SndUna) {
			c.phase = open
		}
		return
	}
	if c.phase == open {
		c.recovery, c.window = recovery{phase: doubting}, s.SndCwnd
	}
	unacknowledged, sacked := s.SndUna, c.board.bytes
	c.sent, s.SndCwnd = c.sent+c.packetsIn(int(c.granted.Size(s.SndNxt))), 0 // for netstack to send nothing yet
	if handle(); !c.connected() {
		return
	}
	for _, b := range blocks {
		if s.SndUna.LessThan(b.Start) && b.Start.LessThan(b.End) && b.End.InRange(s.SndUna, s.SndNxt+1) {
			c.board.add(b)
		}
	}
	c.board.forget(s.SndUna)
	delivered := c.packetsIn(max(int(unacknowledged.Size(s.SndUna))+c.board.bytes-sacked, 0))
	c.conn.Endpoint.LockUser()
	defer c.conn.Endpoint.UnlockUser()
	if c.phase == repairing && c.end.LessThanEq(s.SndUna) {
		// If the flight has run dry, slow start fills it, and no burst.
		c.phase, c.window = doubting, min(s.Ssthresh, max(c.pipe()+2*min(delivered, c.host.BatchPackets), tcp.InitialCwnd))
	}
	switch {
	case c.phase == doubting && len(c.board.blocks) == 0:
		c.recovery, s.SndCwnd = recovery{}, c.window
	case c.phase == doubting && c.board.bytes <= (reordering-1)*s.MaxPayloadSize:
		s.SndCwnd = c.window + c.packetsIn(c.board.bytes) // limited transmit, RFC 3042
	default:
		c.repair(delivered)
	}
	if c.granted = s.SndNxt; delivered > 0 && s.SndUna != s.SndNxt {
		c.conn.ResetRetransmitTimer(s.RTO) // while packets get through, they will show what is lost
	}
	c.conn.SendData()
}

func (c *congestion) connected() bool {
	state := c.conn.Endpoint.EndpointState()
	return state != tcp.StateClose && state != tcp.StateError && state != tcp.StateTimeWait
}

func (c *congestion) packetsIn(bytes int) int {
	return (bytes + c.sender.MaxPayloadSize - 1) / c.sender.MaxPayloadSize
}

// pipe returns how many packets are in the network.
func (c *congestion) pipe() int {
	return c.packetsIn(int(c.board.highest(c.sender.SndUna).Size(c.sender.SndNxt))) + len(c.resent)
}

// repair sends lost packets again, and leaves the window open for as many new ones as may follow.
func (c *congestion) repair(delivered int) {
	s, least := c.sender, 0
	if c.phase == doubting {
		s.SndCwnd = c.window
		c.HandleLossDetected()
		if c.flight == 0 {
			c.next = s.SndUna
		}
		c.phase, c.end, c.flight, c.delivered, c.sent = repairing, s.SndNxt, max(c.packetsIn(int(s.SndUna.Size(s.SndNxt))), 1), 0, 0
		c.window, least = s.Ssthresh, 1
	}
	c.reviewResent()
	c.delivered += delivered
	allowed := (c.delivered*s.Ssthresh+c.flight-1)/c.flight - c.sent
	if pipe := c.pipe(); pipe <= s.Ssthresh {
		allowed = min(s.Ssthresh-pipe, max(min(c.delivered-c.sent, c.host.BatchPackets), delivered)+1)
	}
	for allowed = max(allowed, least); allowed > 0 && c.resendOne(); allowed-- {
		c.sent++
	}
	s.SndCwnd = s.Outstanding + allowed
}

func (c *congestion) arrived(r resending) bool {
	return r.Start.LessThan(c.sender.SndUna) || c.board.has(r.Start)
}

// reviewResent takes one for lost when what was sent after it has arrived.
func (c *congestion) reviewResent() {
	const lookedAt = 64
	highest := c.board.highest(c.sender.SndUna)
	for len(c.resent) > 0 {
		if first := c.resent[0]; !c.arrived(first) {
			later := c.resent[min(reordering, len(c.resent)):min(lookedAt, len(c.resent))]
			if !first.behind.Add(seqnum.Size((reordering-1)*c.sender.MaxPayloadSize)).LessThan(highest) && !slices.ContainsFunc(later, c.arrived) {
				return
			}
			c.again = append(c.again, first)
		}
		c.resent = c.resent[1:]
	}
}

func (c *congestion) resendOne() bool {
	s := c.sender
	for len(c.again) > 0 && c.arrived(c.again[0]) {
		c.again = c.again[1:]
	}
	if c.next.LessThan(s.SndUna) {
		c.next = s.SndUna
	}
	hole, found := c.board.hole(c.next)
	if len(c.again) > 0 {
		hole, c.again = c.again[0].SACKBlock, c.again[1:]
	} else if !found {
		return false
	}
	if hole.End = c.conn.Retransmit(&c.cursor, hole.Start, min(lengthOf(hole), s.MaxPayloadSize)); c.next.LessThan(hole.End) {
		c.next = hole.End
	}
	c.resent = append(c.resent, resending{hole, s.SndNxt})
	return true
}
