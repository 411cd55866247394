package host

import (
	"encoding/binary"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip"
)

// An option is an entry in a table of socket options. A read-only or write-only option lacks the other function.
type option[S any] struct {
	get func(S) []byte
	set func(S, []byte) unix.Errno
}

func getOption[S any](s S, o option[S]) ([]byte, unix.Errno) {
	if o.get == nil {
		return nil, unix.ENOPROTOOPT
	}
	return o.get(s), 0
}

func setOption[S any](s S, o option[S], value []byte) unix.Errno {
	if o.set == nil {
		return unix.ENOPROTOOPT
	}
	return o.set(s, value)
}

func (s *socket) lookUp(level, name int) option[*socket] {
	if level == unix.IPPROTO_IPV6 && s.family != unix.AF_INET6 {
		return option[*socket]{}
	}
	return socketOptions()[[2]int{level, name}]
}

func (s *socket) option(level, name int) ([]byte, unix.Errno) {
	return getOption(s, s.lookUp(level, name))
}

func (s *socket) setOption(level, name int, value []byte) unix.Errno {
	if level == unix.IPPROTO_IP && len(value) > 0 && len(value) < 4 { // ip(7) takes a byte too
		value = intBytes(int(value[0]))
	}
	if level == unix.IPPROTO_IPV6 && name == unix.IPV6_V6ONLY && s.LocalAddress().Port() != 0 {
		return unix.EINVAL
	}
	return setOption(s, s.lookUp(level, name), value)
}

func intBytes(n int) []byte { return binary.NativeEndian.AppendUint32(nil, uint32(n)) }

func intOf(value []byte) int { return int(int32(binary.NativeEndian.Uint32(value))) }

func boolToInt(b bool) int {
	if b {
		return 1
	}
	return 0
}

// number is an option of type int, within bounds.
func number[S any](least, most int, get func(S) int, set func(S, int) tcpip.Error) option[S] {
	o := option[S]{get: func(s S) []byte { return intBytes(get(s)) }}
	if set != nil {
		o.set = func(s S, value []byte) unix.Errno {
			if len(value) < 4 || intOf(value) < least || intOf(value) > most {
				return unix.EINVAL
			}
			return errnoOf(set(s, intOf(value)))
		}
	}
	return o
}

const anyLeast, anyMost = -1 << 31, 1<<31 - 1

// An owner is a socket of either kind.
type owner interface{ stackEndpoint() tcpip.Endpoint }

func (s *socket) stackEndpoint() tcpip.Endpoint { return s.endpoint }

type settings = tcpip.SocketOptions

func flag[S owner](get func(*settings) bool, set func(*settings, bool)) option[S] {
	return number(anyLeast, anyMost, func(s S) int { return boolToInt(get(s.stackEndpoint().SocketOptions())) }, func(s S, n int) tcpip.Error {
		set(s.stackEndpoint().SocketOptions(), n != 0)
		return nil
	})
}

// plain is an integer option that netstack stores unchanged.
func plain[S owner](name tcpip.SockOptInt, least, most int) option[S] {
	return number(least, most, func(s S) int {
		n, _ := s.stackEndpoint().GetSockOptInt(name)
		return n
	}, func(s S, n int) tcpip.Error { return s.stackEndpoint().SetSockOptInt(name, n) })
}

// hops is a TTL or hop limit option, for which -1 asks for the default.
func hops(name tcpip.SockOptInt, unset int) option[*socket] {
	const usual = 64
	return number(-1, 255, func(s *socket) int {
		if n, _ := s.endpoint.GetSockOptInt(name); n != unset {
			return n
		}
		return usual
	}, func(s *socket, n int) tcpip.Error { return s.endpoint.SetSockOptInt(name, max(n, unset)) })
}

// bufferSize is doubled when it is set, as socket(7) says.
func bufferSize(get func(*settings) int64, set func(*settings, int64, bool)) option[*socket] {
	const least = 4608
	return number(anyLeast, anyMost, func(s *socket) int { return int(get(s.endpoint.SocketOptions())) }, func(s *socket, n int) tcpip.Error {
		set(s.endpoint.SocketOptions(), min(max(2*int64(uint32(n)), least), mostBuffer), true)
		return nil
	})
}

var socketOptions = sync.OnceValue(func() map[[2]int]option[*socket] {
	const sol, ip, ip6 = unix.SOL_SOCKET, unix.IPPROTO_IP, unix.IPPROTO_IPV6
	flag, plain := flag[*socket], plain[*socket]
	sendBuffer := bufferSize((*settings).GetSendBufferSize, (*settings).SetSendBufferSize)
	receiveBuffer := bufferSize((*settings).GetReceiveBufferSize, (*settings).SetReceiveBufferSize)
	pmtuDiscovery := number(unix.IP_PMTUDISC_DONT, unix.IP_PMTUDISC_OMIT, func(s *socket) int { return s.pmtuDiscovery }, func(s *socket, n int) tcpip.Error {
		s.pmtuDiscovery = n
		return nil
	})
	pathMTU := number(0, 0, (*socket).pathMTU, nil)
	return map[[2]int]option[*socket]{
		{sol, unix.SO_ERROR}:        number(0, 0, func(s *socket) int { return int(s.takeError()) }, nil),
		{sol, unix.SO_ACCEPTCONN}:   number(0, 0, func(*socket) int { return 0 }, nil),
		{sol, unix.SO_REUSEADDR}:    flag((*settings).GetReuseAddress, (*settings).SetReuseAddress),
		{sol, unix.SO_REUSEPORT}:    flag((*settings).GetReusePort, (*settings).SetReusePort),
		{sol, unix.SO_KEEPALIVE}:    flag((*settings).GetKeepAlive, (*settings).SetKeepAlive),
		{sol, unix.SO_BROADCAST}:    flag((*settings).GetBroadcast, (*settings).SetBroadcast),
		{sol, unix.SO_SNDBUF}:       sendBuffer,
		{sol, unix.SO_SNDBUFFORCE}:  sendBuffer,
		{sol, unix.SO_RCVBUF}:       receiveBuffer,
		{sol, unix.SO_RCVBUFFORCE}:  receiveBuffer,
		{sol, unix.SO_LINGER}:       {(*socket).linger, (*socket).setLinger},
		{sol, unix.SO_BINDTODEVICE}: {(*socket).device, (*socket).setDevice},

		{ip, unix.IP_TOS}:          plain(tcpip.IPv4TOSOption, anyLeast, anyMost),
		{ip, unix.IP_TTL}:          hops(tcpip.IPv4TTLOption, tcpip.UseDefaultIPv4TTL),
		{ip, unix.IP_MTU}:          pathMTU,
		{ip, unix.IP_MTU_DISCOVER}: pmtuDiscovery,
		{ip, unix.IP_HDRINCL}:      flag((*settings).GetHeaderIncluded, (*settings).SetHeaderIncluded),
		{ip, unix.IP_PKTINFO}:      flag((*settings).GetReceivePacketInfo, (*settings).SetReceivePacketInfo),
		{ip, unix.IP_RECVTOS}:      flag((*settings).GetReceiveTOS, (*settings).SetReceiveTOS),
		{ip, unix.IP_RECVTTL}:      flag((*settings).GetReceiveTTL, (*settings).SetReceiveTTL),

		{ip6, unix.IPV6_V6ONLY}:       flag((*settings).GetV6Only, (*settings).SetV6Only),
		{ip6, unix.IPV6_TCLASS}:       plain(tcpip.IPv6TrafficClassOption, -1, 255),
		{ip6, unix.IPV6_UNICAST_HOPS}: hops(tcpip.IPv6HopLimitOption, tcpip.UseDefaultIPv6HopLimit),
		{ip6, unix.IPV6_MTU}:          pathMTU,
		{ip6, unix.IPV6_MTU_DISCOVER}: pmtuDiscovery,
		{ip6, unix.IPV6_RECVPKTINFO}:  flag((*settings).GetIPv6ReceivePacketInfo, (*settings).SetIPv6ReceivePacketInfo),
		{ip6, unix.IPV6_RECVTCLASS}:   flag((*settings).GetReceiveTClass, (*settings).SetReceiveTClass),
		{ip6, unix.IPV6_RECVHOPLIMIT}: flag((*settings).GetReceiveHopLimit, (*settings).SetReceiveHopLimit),
	}
})

func (s *socket) pathMTU() int {
	const ofLoopback = 65535
	h := s.host
	peer, _ := s.PeerAddress()
	if next, known := h.nextHop(peer.Addr().Unmap()); known && next.port != h.Index {
		return h.port.PathMTU(next.port, h.now())
	}
	return ofLoopback
}

func (s *socket) linger() []byte {
	linger := s.endpoint.SocketOptions().GetLinger()
	return append(intBytes(boolToInt(linger.Enabled)), intBytes(int(linger.Timeout/time.Second))...)
}

func (s *socket) setLinger(value []byte) unix.Errno {
	if len(value) < unix.SizeofLinger {
		return unix.EINVAL
	}
	s.endpoint.SocketOptions().SetLinger(tcpip.LingerOption{Enabled: intOf(value) != 0, Timeout: time.Duration(intOf(value[4:])) * time.Second})
	return 0
}

var deviceNames = [...]string{loopbackID: "lo", interfaceID: "eth0"}

func (s *socket) device() []byte {
	if id := s.endpoint.SocketOptions().GetBindToDevice(); id != 0 {
		return []byte(deviceNames[id] + "\x00")
	}
	return nil
}

func textOf(value []byte) string {
	text, _, _ := strings.Cut(string(value), "\x00")
	return text
}

func (s *socket) setDevice(value []byte) unix.Errno {
	for id, name := range deviceNames {
		if name == textOf(value) {
			return errnoOf(s.endpoint.SocketOptions().SetBindToDevice(int32(id)))
		}
	}
	return unix.ENODEV
}
