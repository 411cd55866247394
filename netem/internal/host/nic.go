package host

import (
	"cmp"
	"encoding/binary"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/vtsandbox/vtsandbox/netem/internal/ethernet"
	"github.com/vtsandbox/vtsandbox/netem/internal/fabric"
)

// A nic is the host's one interface, however many links it has. It does segmentation offload (GSO):
// it takes TCP segments of up to 64 KB, and splits them into packets without copying them.
type nic struct {
	host       *Host
	dispatcher stack.NetworkDispatcher
	mtu        int
	// drained is when the link that took the latest packet will have sent it.
	drained time.Duration
	// onTxComplete is attached to the next frame. Wi-Fi needs it, since there drained cannot be known in advance.
	onTxComplete func()
}

// setPathMTU makes the interface report the MTU of one path, or with 0, its own again. Netstack asks for
// the MTU whenever it fragments a datagram or sizes a connection's segments.
func (n *nic) setPathMTU(mtu int) { n.mtu = mtu }

func (n *nic) MTU() uint32 {
	const usualMTU = 1500
	if n.mtu == 0 {
		return uint32(cmp.Or(n.host.port.MTU(), usualMTU))
	}
	return uint32(n.mtu)
}

func (n *nic) WritePackets(list stack.PacketBufferList) (int, tcpip.Error) {
	for _, buffer := range list.AsSlice() {
		n.send(buffer)
	}
	return list.Len(), nil
}

func (n *nic) send(buffer *stack.PacketBuffer) {
	h, ip := n.host, buffer.Network()
	next, known := h.nextHop(plainAddress(ip.DestinationAddress()))
	if !known {
		return
	}
	frame := &fabric.Frame{From: int32(h.Index), To: int32(next.port), Data: flatten(buffer)}
	if next.framed {
		frame.Ethernet = ethernet.NewHeader(next.to, h.hardwareAddress(), uint16(buffer.NetworkProtocolNumber))
	}
	frame.Flow, frame.OnTxComplete, n.onTxComplete = flowOf(frame.Data), n.onTxComplete, nil
	if buffer.TransportProtocolNumber == header.TCPProtocolNumber && buffer.GSOOptions.Type != stack.GSONone {
		frame.Header, frame.MSS = buffer.HeaderSize(), cmp.Or(int(buffer.GSOOptions.MSS), len(frame.Data))
	}
	for part := range partsOf(frame) {
		packet := fabric.Packet{Frame: frame, At: h.now(), Part: int16(part)}
		packet.Size = int32(frame.Header + len(payloadOf(packet)))
		h.capture(packet)
		n.drained = h.port.Send(packet)
	}
}

func flatten(buffer *stack.PacketBuffer) []byte {
	data := make([]byte, 0, buffer.Size())
	views, skip := buffer.AsViewList()
	for view := views.Front(); view != nil; view = view.Next() {
		skipped := min(skip, view.Size())
		data, skip = append(data, view.AsSlice()[skipped:]...), skip-skipped
	}
	return data
}

// flowOf hashes a packet's addresses and, unless it is a fragment, its protocol and ports.
func flowOf(packet []byte) (flow uint64) {
	var addresses, transport []byte
	var protocol tcpip.TransportProtocolNumber
	if ip := header.IPv4(packet); isIPv4(packet) {
		if addresses, transport = packet[12:20], packet[ip.HeaderLength():]; !ip.More() && ip.FragmentOffset() == 0 {
			protocol = ip.TransportProtocol()
		}
	} else {
		addresses, transport, protocol = packet[8:40], packet[header.IPv6MinimumSize:], header.IPv6(packet).TransportProtocol()
	}
	for ; len(addresses) > 0; addresses = addresses[8:] {
		flow = fabric.Mix(flow ^ binary.BigEndian.Uint64(addresses))
	}
	if len(transport) >= 4 && (protocol == header.TCPProtocolNumber || protocol == header.UDPProtocolNumber) {
		flow = fabric.Mix(flow ^ uint64(protocol)<<32 ^ uint64(binary.BigEndian.Uint32(transport)))
	}
	return flow
}

func (n *nic) Attach(dispatcher stack.NetworkDispatcher)  { n.dispatcher = dispatcher }
func (n *nic) IsAttached() bool                           { return n.dispatcher != nil }
func (*nic) Capabilities() stack.LinkEndpointCapabilities { return stack.CapabilityRXChecksumOffload }
func (*nic) GSOMaxSize() uint32                           { return largestSegment }
func (*nic) SupportedGSO() stack.SupportedGSO             { return stack.HostGSOSupported }

// The remaining methods of stack.LinkEndpoint matter only to links that have headers and addresses.

func (*nic) SetMTU(uint32)                           {}
func (*nic) MaxHeaderLength() uint16                 { return 0 }
func (*nic) LinkAddress() tcpip.LinkAddress          { return "" }
func (*nic) SetLinkAddress(tcpip.LinkAddress)        {}
func (*nic) ARPHardwareType() header.ARPHardwareType { return header.ARPHardwareNone }
func (*nic) AddHeader(*stack.PacketBuffer)           {}
func (*nic) ParseHeader(*stack.PacketBuffer) bool    { return true }
func (*nic) Wait()                                   {}
func (*nic) Close()                                  {}
func (*nic) SetOnCloseAction(func())                 {}
