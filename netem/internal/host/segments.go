package host

import (
	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/vtsandbox/vtsandbox/netem/internal/fabric"
)

// The packets of a TCP segment share its bytes. These functions give each the headers that it would have on a wire.

// largestSegment leaves room for the IP header in a length of 16 bits.
const largestSegment = 65400

func isIPv4(packet []byte) bool { return header.IPVersion(packet) == header.IPv4Version }

func tcpOf(packet []byte) header.TCP {
	if isIPv4(packet) {
		return packet[header.IPv4(packet).HeaderLength():]
	}
	return packet[header.IPv6MinimumSize:]
}

func partsOf(frame *fabric.Frame) int {
	if frame.MSS == 0 {
		return 1
	}
	return max((len(frame.Data)-frame.Header+frame.MSS-1)/frame.MSS, 1)
}

// payloadOf returns a packet's part of its TCP segment's data. For any other packet, it returns all the bytes.
func payloadOf(packet fabric.Packet) []byte {
	frame := packet.Frame
	if frame.MSS == 0 {
		return frame.Data
	}
	rest := frame.Data[frame.Header+int(packet.Part)*frame.MSS:]
	return rest[:min(len(rest), frame.MSS)]
}

func sequenceOf(packet fabric.Packet) uint32 {
	return tcpOf(packet.Frame.Data).SequenceNumber() + uint32(int(packet.Part)*packet.Frame.MSS)
}

func flagsOf(packet fabric.Packet) header.TCPFlags {
	frame := packet.Frame
	flags := tcpOf(frame.Data).Flags()
	if frame.Header+int(packet.Part+1)*frame.MSS < len(frame.Data) {
		flags &^= header.TCPFlagPsh | header.TCPFlagFin
	}
	return flags
}

// join fills whole with consecutive packets of a stream, under the headers of the last. It leaves TCP's checksum out.
func join(whole []byte, packets ...fabric.Packet) {
	last := packets[len(packets)-1]
	filled := copy(whole, last.Frame.Data[:last.Frame.Header])
	for _, packet := range packets {
		filled += copy(whole[filled:], payloadOf(packet))
	}
	if last.Frame.MSS == 0 {
		return
	}
	if ip := header.IPv4(whole); isIPv4(whole) {
		ip.SetTotalLength(uint16(len(whole)))
		ip.SetChecksum(0)
		ip.SetChecksum(^ip.CalculateChecksum())
	} else {
		header.IPv6(whole).SetPayloadLength(uint16(len(whole) - header.IPv6MinimumSize))
	}
	tcpOf(whole).SetSequenceNumber(sequenceOf(packets[0]))
	tcpOf(whole).SetFlags(uint8(flagsOf(last)))
}

// PacketData returns one packet as a frame of its own, with headers but without the TCP checksum.
func PacketData(packet fabric.Packet) []byte {
	if packet.Frame.MSS == 0 {
		return packet.Frame.Data
	}
	whole := make([]byte, packet.Size)
	join(whole, packet)
	return whole
}

// WireBytes returns a packet as it would be on a wire, with valid checksums.
func WireBytes(packet fabric.Packet) []byte {
	whole := PacketData(packet)
	if packet.Frame.MSS == 0 {
		return whole
	}
	var ip header.Network = header.IPv6(whole)
	if isIPv4(whole) {
		ip = header.IPv4(whole)
	}
	segment := tcpOf(whole)
	segment.SetChecksum(0)
	pseudo := header.PseudoHeaderChecksum(header.TCPProtocolNumber, ip.SourceAddress(), ip.DestinationAddress(), uint16(len(segment)))
	segment.SetChecksum(^checksum.Checksum(segment, pseudo))
	return whole
}
