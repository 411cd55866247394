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

// recovery is a connection's SACK-based loss recovery: forward acknowledgement (FACK; Mathis and Mahdavi, 1996) with
// proportional rate reduction (PRR; RFC 6937). Its cost per ACK does not grow with the window.
//
// It replaces netstack's recovery, which walks the whole window several times for each ACK, and tracks at most 100 holes.
// That one never starts on a connection with SACK, because stripSACK removes the blocks before netstack sees them.
type recovery struct {
	scoreboard scoreboard
	phase      phase
	// The phase lasts until end (the recovery point) is acknowledged. The holes before next have been retransmitted.
	end, next seqnum.Value
	// retransmitted has the retransmissions in flight, in the order of sending. lostAgain has those that were lost too.
	retransmitted, lostAgain []retransmission
	cursor                   tcpinternals.Cursor
	// PRR's RecoverFS, prr_delivered and prr_out, in packets: the flight size when recovery began, and what has been delivered and sent since.
	recoverFS, delivered, sent int
}

// A phase is a state of loss recovery. They match Linux's Open, Disorder, Recovery and Loss.
type phase uint8

const (
	open     phase = iota
	disorder       // there is a hole, but too little data after it has been SACKed to call it a loss
	fastRecovery
	rtoRecovery // after a timeout, netstack retransmits the whole window
)

type retransmission struct {
	header.SACKBlock
	// sndNxt is the first new data that was sent after the retransmission.
	sndNxt seqnum.Value
}

// dupThresh is how many packets must overtake one for it to count as lost (RFC 6675).
const dupThresh = 3

// stripSACK returns a segment's SACK blocks, and overwrites the option with NOPs.
func stripSACK(segment header.TCP) (blocks []header.SACKBlock) {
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

// segmentOf returns the TCP segment in a packet, or nil. The packet may be malformed.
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

// checkForLoss strips the SACK blocks from an incoming packet. If there were any, or the packet's connection
// is already in recovery, it returns that connection and the blocks. Otherwise it returns nil.
func (h *Host) checkForLoss(protocol tcpip.NetworkProtocolNumber, packet []byte) (*congestion, []header.SACKBlock) {
	segment, ip := segmentOf(packet)
	if segment == nil {
		return nil, nil
	}
	blocks := stripSACK(segment)
	if len(blocks) == 0 && !h.sawLoss {
		return nil, nil
	}
	h.sawLoss = true
	id := stack.TransportEndpointID{LocalPort: segment.DestinationPort(), LocalAddress: ip.DestinationAddress(), RemotePort: segment.SourcePort(), RemoteAddress: ip.SourceAddress()}
	endpoint, _ := h.stack.FindTransportEndpoint(protocol, tcp.ProtocolNumber, id, interfaceID).(*tcp.Endpoint)
	if c := h.congestionOf(endpoint); c != nil && (len(blocks) > 0 || c.phase != open) {
		return c, blocks
	}
	return nil, nil
}

// processAck runs loss recovery for one ACK. It calls handle for netstack to process the ACK, with the congestion window
// closed. Then it updates the scoreboard, and sends the retransmissions and the new data that PRR allows.
func (c *congestion) processAck(blocks []header.SACKBlock, handle func()) {
	s := c.sender
	if c.phase == rtoRecovery {
		handle()
		if c.end.LessThanEq(s.SndUna) {
			c.phase = open
		}
		return
	}
	if c.phase == open {
		c.recovery, c.savedCwnd = recovery{phase: disorder}, s.SndCwnd
	}
	unacknowledged, sacked := s.SndUna, c.scoreboard.bytes
	c.sent, s.SndCwnd = c.sent+c.packetsIn(int(c.countedUpTo.Size(s.SndNxt))), 0 // so that netstack sends nothing yet
	handle()
	if !c.connected() {
		return
	}
	for _, b := range blocks {
		if s.SndUna.LessThan(b.Start) && b.Start.LessThan(b.End) && b.End.InRange(s.SndUna, s.SndNxt+1) {
			c.scoreboard.add(b)
		}
	}
	c.scoreboard.forget(s.SndUna)
	delivered := c.packetsIn(max(int(unacknowledged.Size(s.SndUna))+c.scoreboard.bytes-sacked, 0))
	c.conn.Endpoint.LockUser()
	defer c.conn.Endpoint.UnlockUser()
	if c.phase == fastRecovery && c.end.LessThanEq(s.SndUna) {
		// If little is left in flight, let slow start refill the path rather than send a burst.
		c.phase, c.savedCwnd = disorder, min(s.Ssthresh, max(c.pipe()+2*min(delivered, c.host.BatchPackets), tcp.InitialCwnd))
	}
	switch {
	case c.phase == disorder && len(c.scoreboard.blocks) == 0:
		c.recovery, s.SndCwnd = recovery{}, c.savedCwnd
	case c.phase == disorder && c.scoreboard.bytes <= (dupThresh-1)*s.MaxPayloadSize:
		s.SndCwnd = c.savedCwnd + c.packetsIn(c.scoreboard.bytes) // limited transmit, RFC 3042
	default:
		c.recoverLosses(delivered)
	}
	c.countedUpTo = s.SndNxt
	if delivered > 0 && s.SndUna != s.SndNxt {
		c.conn.ResetRetransmitTimer(s.RTO) // while packets get through, SACKs reveal losses sooner than a timeout would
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

// pipe estimates how many packets are in the network, as RFC 6675 uses the word.
func (c *congestion) pipe() int {
	return c.packetsIn(int(c.scoreboard.highest(c.sender.SndUna).Size(c.sender.SndNxt))) + len(c.retransmitted)
}

// recoverLosses retransmits as much as PRR allows, and opens the window for new data by whatever allowance is left.
func (c *congestion) recoverLosses(delivered int) {
	s, least := c.sender, 0
	if c.phase == disorder {
		s.SndCwnd = c.savedCwnd
		c.HandleLossDetected()
		if c.recoverFS == 0 {
			c.next = s.SndUna
		}
		c.phase, c.end, c.recoverFS, c.delivered, c.sent = fastRecovery, s.SndNxt, max(c.packetsIn(int(s.SndUna.Size(s.SndNxt))), 1), 0, 0
		c.savedCwnd, least = s.Ssthresh, 1
	}
	c.detectLostRetransmissions()
	c.delivered += delivered
	allowed := (c.delivered*s.Ssthresh+c.recoverFS-1)/c.recoverFS - c.sent
	if pipe := c.pipe(); pipe <= s.Ssthresh {
		allowed = min(s.Ssthresh-pipe, max(min(c.delivered-c.sent, c.host.BatchPackets), delivered)+1)
	}
	for allowed = max(allowed, least); allowed > 0 && c.retransmitOne(); allowed-- {
		c.sent++
	}
	s.SndCwnd = s.Outstanding + allowed
}

func (c *congestion) arrived(r retransmission) bool {
	return r.Start.LessThan(c.sender.SndUna) || c.scoreboard.has(r.Start)
}

// detectLostRetransmissions marks a retransmission as lost once enough data that was sent after it has arrived.
func (c *congestion) detectLostRetransmissions() {
	const searchLimit = 64
	highest := c.scoreboard.highest(c.sender.SndUna)
	for len(c.retransmitted) > 0 {
		if first := c.retransmitted[0]; !c.arrived(first) {
			later := c.retransmitted[min(dupThresh, len(c.retransmitted)):min(searchLimit, len(c.retransmitted))]
			if !first.sndNxt.Add(seqnum.Size((dupThresh-1)*c.sender.MaxPayloadSize)).LessThan(highest) && !slices.ContainsFunc(later, c.arrived) {
				return
			}
			c.lostAgain = append(c.lostAgain, first)
		}
		c.retransmitted = c.retransmitted[1:]
	}
}

// retransmitOne sends a lost retransmission again, or else a packet of the next hole. It reports false if there is neither.
func (c *congestion) retransmitOne() bool {
	s := c.sender
	for len(c.lostAgain) > 0 && c.arrived(c.lostAgain[0]) {
		c.lostAgain = c.lostAgain[1:]
	}
	if c.next.LessThan(s.SndUna) {
		c.next = s.SndUna
	}
	hole, found := c.scoreboard.hole(c.next)
	if len(c.lostAgain) > 0 {
		hole, c.lostAgain = c.lostAgain[0].SACKBlock, c.lostAgain[1:]
	} else if !found {
		return false
	}
	hole.End = c.conn.Retransmit(&c.cursor, hole.Start, min(lengthOf(hole), s.MaxPayloadSize))
	if c.next.LessThan(hole.End) {
		c.next = hole.End
	}
	c.retransmitted = append(c.retransmitted, retransmission{hole, s.SndNxt})
	return true
}
