package host

import (
	"net/netip"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/vtsandbox/vtsandbox/internal/network/sockets"
)

// A socket is the part that stream and datagram sockets have in common. All three types make up for where netstack differs from Linux.
type socket struct {
	host     *Host
	endpoint tcpip.Endpoint
	family   int
	// pmtuDiscovery is the value of IP_MTU_DISCOVER.
	pmtuDiscovery int
	// pending is an error that has been taken from the endpoint, and not yet told to the guest.
	pending unix.Errno

	// events is the Events method of the stream or datagram socket that embeds this one.
	events        func() int16
	watcher       func(events int16)
	pendingEvents int16
}

// Open implements [sockets.Stack].
func (h *Host) Open(family, kind, protocol int) sockets.Socket {
	network, ping := networkOf(family), unix.IPPROTO_ICMP
	if family == unix.AF_INET6 {
		ping = unix.IPPROTO_ICMPV6
	}
	queue, transport := &waiter.Queue{}, tcpip.TransportProtocolNumber(protocol)
	var endpoint tcpip.Endpoint
	var err tcpip.Error = &tcpip.ErrUnknownProtocol{}
	switch {
	case kind == unix.SOCK_STREAM && (protocol == unix.IPPROTO_TCP || protocol == unix.IPPROTO_MPTCP):
		if endpoint, err = h.stack.NewEndpoint(tcp.ProtocolNumber, network, queue); err == nil {
			return h.newStream(family, endpoint, queue)
		}
	case kind == unix.SOCK_DGRAM && (protocol == unix.IPPROTO_UDP || protocol == ping):
		endpoint, err = h.stack.NewEndpoint(transport, network, queue)
	case kind == unix.SOCK_RAW:
		endpoint, err = h.stack.NewRawEndpoint(transport, network, queue, protocol != unix.IPPROTO_RAW)
	}
	if err != nil {
		return nil
	}
	return h.newDatagrams(family, kind == unix.SOCK_DGRAM && protocol == unix.IPPROTO_UDP, endpoint, queue)
}

func networkOf(family int) tcpip.NetworkProtocolNumber {
	if family == unix.AF_INET6 {
		return header.IPv6ProtocolNumber
	}
	return header.IPv4ProtocolNumber
}

func (s *socket) attach(endpoint tcpip.Endpoint, queue *waiter.Queue) {
	s.endpoint = endpoint
	entry := waiter.NewFunctionEntry(waiter.AllEvents, func(events waiter.EventMask) {
		if s.endpoint == endpoint {
			s.notify(int16(events.ToLinux()))
		}
	})
	queue.EventRegister(&entry)
}

func (s *socket) notify(events int16) {
	if s.pendingEvents == 0 {
		s.host.changed = append(s.host.changed, s)
	}
	s.pendingEvents |= events
}

func (s *socket) Watch(changed func(events int16)) { s.watcher = changed }

// done finishes a call that may have sent something.
func (s *socket) done(err tcpip.Error) unix.Errno {
	s.host.processPending()
	return errnoOf(err)
}

func (s *socket) Close() {
	s.watcher = nil
	s.endpoint.Close()
	s.host.processPending()
}

// peekError returns the socket's pending error without clearing it.
func (s *socket) peekError() unix.Errno {
	if s.pending == 0 {
		if s.pending = errnoOf(s.endpoint.LastError()); s.pending != 0 {
			_ = s.endpoint.LastError() // netstack stores a failed connection's error twice
		}
	}
	return s.pending
}

func (s *socket) takeError() unix.Errno {
	errno := s.peekError()
	s.pending = 0
	return errno
}

func fullAddress(address netip.AddrPort) tcpip.FullAddress {
	full := tcpip.FullAddress{Port: address.Port()}
	if ip := address.Addr(); !ip.IsUnspecified() {
		full.Addr = stackAddress(ip)
	}
	return full
}

// guestAddress converts an address to the socket's own family, as the guest expects it.
func (s *socket) guestAddress(full tcpip.FullAddress) netip.AddrPort {
	ip := plainAddress(full.Addr)
	switch v6 := s.family == unix.AF_INET6; {
	case !ip.IsValid() && v6:
		ip = netip.IPv6Unspecified()
	case !ip.IsValid():
		ip = netip.IPv4Unspecified()
	case v6:
		ip = netip.AddrFrom16(ip.As16())
	}
	return netip.AddrPortFrom(ip, full.Port)
}

// routeTo resolves a peer's address, and sets the interface's MTU to that of the path there. It fails if there is no route.
func (s *socket) routeTo(peer netip.AddrPort) (tcpip.FullAddress, unix.Errno) {
	h, ip := s.host, peer.Addr()
	if ip == netip.IPv6Unspecified() {
		ip = netip.IPv6Loopback()
	} else if ip.Unmap().IsUnspecified() {
		ip = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	if s.family == unix.AF_INET6 {
		ip = netip.AddrFrom16(ip.As16())
	}
	next, known := h.nextHop(ip.Unmap())
	switch {
	case ip.Is4In6() && s.endpoint.SocketOptions().GetV6Only():
		return tcpip.FullAddress{}, unix.ENETUNREACH
	case ip.IsLoopback() || known && next.port == h.Index:
	case known:
		mtu := h.port.PathMTU(next.port, h.now())
		if h.nic.setPathMTU(mtu); mtu == 0 {
			return tcpip.FullAddress{}, unix.EHOSTUNREACH
		}
	default:
		if ip = ip.Unmap(); ip.IsMulticast() || ip.Is4() && ip.As4()[3] == 255 {
			h.Warn("a program sent to a multicast or broadcast address, which the emulated network does not carry")
		}
		return tcpip.FullAddress{}, unix.ENETUNREACH
	}
	return fullAddress(netip.AddrPortFrom(ip, peer.Port())), 0
}

func (s *socket) Bind(address netip.AddrPort) unix.Errno {
	return errnoOf(s.endpoint.Bind(fullAddress(address)))
}

func (s *socket) LocalAddress() netip.AddrPort {
	full, _ := s.endpoint.GetLocalAddress()
	return s.guestAddress(full)
}

func (s *socket) PeerAddress() (netip.AddrPort, unix.Errno) {
	full, err := s.endpoint.GetRemoteAddress()
	return s.guestAddress(full), errnoOf(err)
}

func (s *socket) shutdown(how int) unix.Errno {
	flags := [...]tcpip.ShutdownFlags{
		unix.SHUT_RD: tcpip.ShutdownRead, unix.SHUT_WR: tcpip.ShutdownWrite, unix.SHUT_RDWR: tcpip.ShutdownRead | tcpip.ShutdownWrite,
	}
	if how < 0 || how >= len(flags) {
		return unix.EINVAL
	}
	return s.done(s.endpoint.Shutdown(flags[how]))
}

func (s *socket) readable() int {
	size, _ := s.endpoint.GetSockOptInt(tcpip.ReceiveQueueSizeOption)
	return max(size, 0)
}

// Linux always reports these poll events in pairs.
const (
	input  = unix.POLLIN | unix.EPOLLRDNORM
	output = unix.POLLOUT | unix.EPOLLWRNORM
)
