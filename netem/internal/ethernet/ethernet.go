// Package ethernet is what nodes with a kernel stack and those with a virtual one must agree on.
package ethernet

import (
	"encoding/binary"
	"net/netip"
)

// An Address is a hardware address.
type Address [6]byte

// AddressOf returns the hardware address of a node's interface ethN. The container's second stage must assign the same one.
func AddressOf(node netip.Addr, n int) Address {
	ip := node.As4()
	return Address{2, byte(n), ip[0], ip[1], ip[2], ip[3]}
}

// IsGroup reports whether it is a broadcast or multicast address.
func (a Address) IsGroup() bool { return a[0]&1 != 0 }

// HeaderSize bytes of each frame do not count towards a link's rate or MTU.
const HeaderSize = 14

// A Header comes before a frame's data.
type Header [HeaderSize]byte

// The EtherTypes.
const (
	IPv4 = 0x0800
	ARP  = 0x0806
	IPv6 = 0x86dd
)

// NewHeader returns an Ethernet II header.
func NewHeader(to, from Address, kind uint16) *Header {
	var h Header
	copy(h[:], to[:])
	copy(h[6:], from[:])
	binary.BigEndian.PutUint16(h[12:], kind)
	return &h
}

// To returns the destination.
func (h *Header) To() Address { return Address(h[:6]) }

// From returns the source.
func (h *Header) From() Address { return Address(h[6:12]) }

// Type returns the EtherType.
func (h *Header) Type() uint16 { return binary.BigEndian.Uint16(h[12:]) }

// A Station is an interface that frames can reach over links and switches alone.
type Station struct {
	// Port is its number in the fabric, and Node that of the node that has it.
	Port, Node int
	Address    Address
	// Kernel says that it may forward frames, or answer to other addresses too.
	Kernel bool
}
