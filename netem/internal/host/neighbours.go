package host

import (
	"net/netip"
	"slices"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/vtsandbox/vtsandbox/netem/internal/ethernet"
	"github.com/vtsandbox/vtsandbox/netem/internal/fabric"
)

// This file makes a host look like an Ethernet station to nodes with a kernel stack. It answers their
// ARP requests and neighbour solicitations. It sends none, because it can compute every hardware address.

// A hop is where in the fabric a packet goes first.
type hop struct {
	port int
	// framed says that the port belongs to a kernel stack, so the packet needs an Ethernet header with the destination to.
	framed bool
	to     ethernet.Address
}

// nextHop reports false for an address that belongs to no node, unless there is a kernel-stack gateway that might route it.
func (h *Host) nextHop(to netip.Addr) (hop, bool) {
	node, known := h.Directory[to]
	if len(h.Kernels) == 0 || known && node == h.Index {
		return hop{port: node}, known
	}
	if i := slices.IndexFunc(h.Kernels, func(s ethernet.Station) bool { return known && s.Node == node }); i >= 0 {
		return hop{h.Kernels[i].Port, true, h.Kernels[i].Address}, true
	} else if known && h.port.PathMTU(node, h.now()) != 0 {
		return hop{port: node}, true
	}
	gateway := hop{h.Kernels[0].Port, true, h.Kernels[0].Address}
	if known && (h.Addresses[0].Contains(to) || h.Addresses[1].Contains(to)) {
		gateway.to = ethernet.AddressOf(h.Everyone[node][0].Addr(), 0)
	}
	return gateway, known || to.IsGlobalUnicast()
}

func (h *Host) hardwareAddress() ethernet.Address {
	return ethernet.AddressOf(h.Addresses[0].Addr(), 0)
}

// handleFrame answers ARP and neighbour discovery, and reports whether a kernel's frame holds an IP packet for netstack. The frame may be malformed.
func (h *Host) handleFrame(frame *fabric.Frame) bool {
	to, kind := frame.Ethernet.To(), frame.Ethernet.Type()
	var answer []byte
	switch {
	case to != h.hardwareAddress() && !to.IsGroup():
		return false
	case kind == ethernet.ARP:
		answer = h.answerARP(frame.Data)
	case kind == ethernet.IPv6:
		answer = h.answerSolicitation(frame.Data)
	}
	if answer == nil {
		return !to.IsGroup() && (kind == ethernet.IPv4 || kind == ethernet.IPv6)
	}
	reply := &fabric.Frame{From: int32(h.Index), To: frame.From, Data: answer, Ethernet: ethernet.NewHeader(frame.Ethernet.From(), h.hardwareAddress(), kind)}
	h.port.Send(fabric.Packet{Frame: reply, At: h.now(), Size: int32(len(answer))})
	return false
}

func (h *Host) answerARP(request header.ARP) []byte {
	own, hardware := h.Addresses[0].Addr().AsSlice(), h.hardwareAddress()
	if !request.IsValid() || request.Op() != header.ARPRequest || !slices.Equal(request.ProtocolAddressTarget(), own) {
		return nil
	}
	reply := make(header.ARP, header.ARPSize)
	reply.SetIPv4OverEthernet()
	reply.SetOp(header.ARPReply)
	copy(reply.HardwareAddressSender(), hardware[:])
	copy(reply.ProtocolAddressSender(), own)
	copy(reply.HardwareAddressTarget(), request.HardwareAddressSender())
	copy(reply.ProtocolAddressTarget(), request.ProtocolAddressSender())
	return reply
}

// answerSolicitation returns the neighbour advertisement (RFC 4861) that a request calls for, or nil.
func (h *Host) answerSolicitation(request header.IPv6) []byte {
	if len(request) < header.IPv6MinimumSize+header.ICMPv6NeighborSolicitMinimumSize || request.TransportProtocol() != header.ICMPv6ProtocolNumber {
		return nil
	}
	own, hardware, question := stackAddress(h.Addresses[1].Addr()), h.hardwareAddress(), header.ICMPv6(request[header.IPv6MinimumSize:])
	if question.Type() != header.ICMPv6NeighborSolicit || header.NDPNeighborSolicit(question.MessageBody()).TargetAddress() != own {
		return nil
	}
	const size = header.ICMPv6NeighborAdvertMinimumSize + header.NDPLinkLayerAddressSize
	reply := make(header.IPv6, header.IPv6MinimumSize+size)
	reply.Encode(&header.IPv6Fields{
		PayloadLength: size, TransportProtocol: header.ICMPv6ProtocolNumber, HopLimit: header.NDPHopLimit, SrcAddr: own, DstAddr: request.SourceAddress(),
	})
	message := header.ICMPv6(reply.Payload())
	message.SetType(header.ICMPv6NeighborAdvert)
	advert := header.NDPNeighborAdvert(message.MessageBody())
	advert.SetSolicitedFlag(true)
	advert.SetOverrideFlag(true)
	advert.SetTargetAddress(own)
	advert.Options().Serialize(header.NDPOptionsSerializer{header.NDPTargetLinkLayerAddressOption(tcpip.LinkAddress(hardware[:]))})
	message.SetChecksum(header.ICMPv6Checksum(header.ICMPv6ChecksumParams{Header: message, Src: own, Dst: request.SourceAddress()}))
	return reply
}
