package host

import (
	"net/netip"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/vtsandbox/vtsandbox/internal/network/sockets"
	"github.com/vtsandbox/vtsandbox/netem/internal/fabric"
)

// This file makes a UDP socket a [sockets.Forecaster]. It must not call Events, which may set a timer, or peekError, which moves an error.

// A sending is a destination on another host, and the largest datagram that has gone there. Routes and
// path MTUs never change as the stack sees them, so no datagram up to that size can be refused for its own sake.
type sending struct {
	peer    netip.AddrPort
	largest int
	// queued says that the socket's latest datagram was of these, and is the last in unsent. It was sent at queuedAt.
	queued   bool
	queuedAt time.Duration
}

func (s *sending) include(peer netip.AddrPort, size int) {
	if s.peer != peer {
		*s = sending{peer: peer}
	}
	s.largest = max(s.largest, size)
}

// foreseeable reports whether it is a UDP socket with no error to tell of.
func (d *datagrams) foreseeable() bool {
	return d.isUDP && !d.shutDown && d.pending == 0 && d.endpoint.Readiness(waiter.EventErr)&waiter.EventErr == 0
}

func (d *datagrams) NextEvent() time.Duration { return d.host.Next() }

func (d *datagrams) Room() (sockets.Room, bool) {
	if d.proven.largest == 0 || !d.foreseeable() {
		return sockets.Room{}, false
	}
	room := sockets.Room{Peer: d.proven.peer, Largest: d.proven.largest, Size: d.size(), Used: d.used, Overhead: overhead, Departures: d.unsent}
	if d.proven.queued && len(d.unsent) > 0 { // a datagram that finds the link busy takes room, even if it is dropped
		room.ExactUntil = min(d.unsent[len(d.unsent)-1].At, d.host.port.SteadyUntil(d.proven.queuedAt))
	}
	return room, true
}

func (d *datagrams) Waiting() (count int, ok bool) {
	stats := d.endpoint.Stats().(*tcpip.TransportEndpointStats)
	dropped := stats.ReceiveErrors.ReceiveBufferOverflow.Value() + stats.ReceiveErrors.ClosedReceiver.Value()
	return int(stats.PacketsReceived.Value() - dropped - d.taken), d.foreseeable()
}

func (d *datagrams) Peek(into []byte) (sockets.Datagram, bool) {
	d.peeked = into
	result, err := d.endpoint.Read(&d.peeked, tcpip.ReadOptions{Peek: true, NeedRemoteAddr: true})
	return sockets.Datagram{From: d.guestAddress(result.RemoteAddr), Data: into[:result.Count]}, err == nil && result.Count == result.Total
}

func (d *datagrams) Upcoming(before time.Duration, accept func(sockets.Datagram) bool) time.Duration {
	h := d.host
	before = min(before, h.clock.next())
	room := int(d.endpoint.SocketOptions().GetReceiveBufferSize()) - d.readable()
	var ours stack.TransportEndpointID
	for packet := range h.port.Arrivals() {
		if packet.At >= before {
			break
		}
		network, id, data := h.parseUDP(packet)
		if len(data) == 0 || room <= 0 || id != ours && any(h.stack.FindTransportEndpoint(network, header.UDPProtocolNumber, id, interfaceID)) != any(d.endpoint) ||
			!accept(sockets.Datagram{At: packet.At, From: d.guestAddress(tcpip.FullAddress{Addr: id.RemoteAddress, Port: id.RemotePort}), Data: data}) {
			return packet.At
		}
		ours, room = id, room-len(data)
	}
	return before
}

// parseUDP returns no data unless the packet is a whole datagram from another host's own address to ours, which netstack will find in order.
func (h *Host) parseUDP(packet *fabric.Packet) (network tcpip.NetworkProtocolNumber, id stack.TransportEndpointID, data []byte) {
	frame := packet.Frame
	if packet.TxComplete || frame.Ethernet != nil || frame.MSS != 0 || int(frame.From) == h.Index || int(frame.From) >= len(h.Everyone) {
		return network, id, nil
	}
	var udp header.UDP
	family, size := 0, len(frame.Data)
	switch v4, v6 := header.IPv4(frame.Data), header.IPv6(frame.Data); {
	case v4.IsValid(size) && v4.HeaderLength() == header.IPv4MinimumSize && int(v4.TotalLength()) == size && v4.IsChecksumValid() &&
		!v4.More() && v4.FragmentOffset() == 0 && v4.TransportProtocol() == header.UDPProtocolNumber:
		network, udp, id.LocalAddress, id.RemoteAddress = header.IPv4ProtocolNumber, v4.Payload(), v4.DestinationAddress(), v4.SourceAddress()
	case v6.IsValid(size) && int(v6.PayloadLength()) == size-header.IPv6MinimumSize && v6.TransportProtocol() == header.UDPProtocolNumber:
		network, udp, id.LocalAddress, id.RemoteAddress = header.IPv6ProtocolNumber, v6.Payload(), v6.DestinationAddress(), v6.SourceAddress()
		family = 1
	}
	if len(udp) < header.UDPMinimumSize || int(udp.Length()) != len(udp) || udp.Checksum() == 0 ||
		plainAddress(id.LocalAddress) != h.Addresses[family].Addr() || plainAddress(id.RemoteAddress) != h.Everyone[frame.From][family].Addr() {
		return network, id, nil
	}
	id.LocalPort, id.RemotePort = udp.DestinationPort(), udp.SourcePort()
	return network, id, udp.Payload()
}
