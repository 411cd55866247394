package syscalls

import (
	"encoding/binary"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// kept lists, by level, the options that the placeholder checks and remembers. We read the
// timeouts from it. The others describe the socket, or tune what this network does not have.
var kept = map[int][]int{
	unix.SOL_SOCKET: {
		unix.SO_RCVTIMEO, unix.SO_SNDTIMEO, unix.SO_RCVTIMEO_NEW, unix.SO_SNDTIMEO_NEW, unix.SO_TYPE, unix.SO_DOMAIN, unix.SO_PROTOCOL,
		unix.SO_DEBUG, unix.SO_DONTROUTE, unix.SO_OOBINLINE, unix.SO_NO_CHECK, unix.SO_PRIORITY, unix.SO_MARK, unix.SO_PASSCRED, unix.SO_PEERCRED,
		unix.SO_SNDLOWAT, unix.SO_BUSY_POLL, unix.SO_RXQ_OVFL, unix.SO_PEERSEC,
	},
	unix.IPPROTO_IP: {
		unix.IP_RECVERR, unix.IP_OPTIONS, unix.IP_RECVOPTS, unix.IP_RETOPTS, unix.IP_BIND_ADDRESS_NO_PORT,
		unix.IP_MULTICAST_TTL, unix.IP_MULTICAST_LOOP, unix.IP_MULTICAST_IF, unix.IP_MULTICAST_ALL, unix.IP_ADD_MEMBERSHIP, unix.IP_DROP_MEMBERSHIP,
	},
	unix.IPPROTO_IPV6: {
		unix.IPV6_RECVERR, unix.IPV6_DONTFRAG, unix.IPV6_CHECKSUM, unix.IPV6_2292HOPLIMIT,
		unix.IPV6_MULTICAST_HOPS, unix.IPV6_MULTICAST_LOOP, unix.IPV6_MULTICAST_IF, unix.IPV6_MULTICAST_ALL, unix.IPV6_JOIN_GROUP, unix.IPV6_LEAVE_GROUP,
	},
	unix.IPPROTO_TCP:    {unix.TCP_QUICKACK, unix.TCP_FASTOPEN, unix.TCP_NOTSENT_LOWAT, unix.TCP_THIN_LINEAR_TIMEOUTS},
	unix.IPPROTO_UDP:    {unix.UDP_GRO},
	unix.SOL_RAW:        {unix.ICMP_FILTER},
	unix.IPPROTO_ICMPV6: {unix.ICMPV6_FILTER},
}

func asksForStamps(level, name int) bool {
	return level == unix.SOL_SOCKET && slices.Contains([]int{unix.SO_TIMESTAMP, unix.SO_TIMESTAMPNS, unix.SO_TIMESTAMP_NEW, unix.SO_TIMESTAMPNS_NEW}, name)
}

// getsockopt(2)
func (x *transfer) getVirtualOption() outcome {
	level, name := x.Int(1), x.Int(2)
	if slices.Contains(kept[level], name) || asksForStamps(level, name) || level == unix.SOL_SOCKET && name == unix.SO_RCVLOWAT {
		return sched.Continue
	}
	value, errno := x.virtualSocket().Option(level, name)
	if errno == 0 {
		errno = x.tellSized(x.Addr(3), x.Addr(4), value, true)
	}
	return sched.Fail(errno)
}

// setsockopt(2)
func (x *transfer) setVirtualOption() outcome {
	const longest = 256
	s, level, name := x.virtualSocket(), x.Int(1), x.Int(2)
	if slices.Contains(kept[level], name) {
		return sched.Continue
	} else if x.Int(4) < 0 {
		return invalid
	}
	value := make([]byte, min(x.Int(4), longest))
	if x.t.TID.Read(x.Addr(3), value) < len(value) {
		return fault
	}
	if asksForStamps(level, name) {
		if s.Stamping = 0; len(value) >= 4 && binary.NativeEndian.Uint32(value) != 0 {
			s.Stamping = name
		}
		return sched.Continue
	}
	errno := s.SetOption(level, name, value)
	if errno == unix.ENOPROTOOPT && (level != unix.IPPROTO_IPV6 || s.Family == unix.AF_INET6) && (level != unix.IPPROTO_TCP || s.Type == unix.SOCK_STREAM) {
		x.node.WarnOnce(fmt.Sprintf("%q asked for socket option %d of level %d, which the emulated network does not have", x.t.TID.Stat().Name, name, level))
	}
	return sched.Fail(errno)
}

// ioctl(2), for the requests in the tables
func (x *transfer) ioctlVirtual() outcome {
	s := x.virtualSocket()
	in, out := s.Queued()
	switch request := uint32(x.Args[1]); request {
	case unix.SIOCINQ, unix.SIOCOUTQ, unix.SIOCOUTQNSD:
		if s.Listens() {
			return invalid
		} else if request != unix.SIOCINQ {
			in = out
		}
		return answer(x.call, x.Addr(2), int32(in))
	case unix.SIOCGSTAMP, unix.SIOCGSTAMPNS:
		if s.LastStamp == 0 {
			return sched.Fail(unix.ENOENT)
		}
		return answer(x.call, x.Addr(2), x.stampOf(s, request == unix.SIOCGSTAMP))
	case fioasync:
		if on, _ := tracee.Load[int32](x.t.TID, x.Addr(2)); on != 0 {
			x.node.WarnOnce("a program asked for SIGIO from a socket, which the emulated network does not send")
		}
	}
	return sched.Continue
}
