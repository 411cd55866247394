package host

import (
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/vtsandbox/vtsandbox/internal/network/sockets"
)

// This file makes a UDP socket a [sockets.Forecaster]. It must not call Events, which may set a timer, or peekError, which moves an error.

// A sending is a destination on another host, and the largest datagram that has gone there. Routes and
// path MTUs never change as the stack sees them, so no datagram up to that size can be refused for its own sake.
type sending struct {
	peer    netip.AddrPort
	largest int
}

func (s *sending) include(peer netip.AddrPort, size int) {
	if s.peer != peer {
		*s = sending{peer: peer}
	}
	s.largest = max(s.largest, size)
}

// foreseeable reports whether it is a UDP socket with no error to tell of.
func (d *datagrams) foreseeable() bool {
	return d.isUDP && d.pending == 0 && d.endpoint.Readiness(waiter.EventErr)&waiter.EventErr == 0
}

func (d *datagrams) Room() sockets.Room {
	if !d.foreseeable() {
		return sockets.Room{}
	}
	return sockets.Room{Peer: d.proven.peer, Largest: d.proven.largest, Bytes: d.size() - d.used, Overhead: overhead}
}

func (d *datagrams) Peek(into []byte) (size int, from netip.AddrPort, ok bool) {
	if !d.listed || !d.foreseeable() {
		return 0, from, false
	}
	d.peeked = into
	result, err := d.endpoint.Read(&d.peeked, tcpip.ReadOptions{Peek: true, NeedRemoteAddr: true})
	return result.Count, d.guestAddress(result.RemoteAddr), err == nil && result.Count == result.Total
}
