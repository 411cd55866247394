package syscalls

import (
	"encoding/binary"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

func isRouteSocket(f *files.File) bool {
	if f.Family != unix.AF_NETLINK {
		return false
	}
	protocol, err := unix.GetsockoptInt(f.FD, unix.SOL_SOCKET, unix.SO_PROTOCOL)
	return err == nil && protocol == unix.NETLINK_ROUTE
}

// receiveRoutes reads from an rtnetlink(7) socket that is ready. Its lists of links and addresses,
// which getifaddrs(3) asks for, hold times from the host's clock.
func (x *transfer) receiveRoutes() outcome {
	result := x.t.Attempt()
	if wouldSleep(result) {
		return x.wait(x.receive)
	}
	if size := min(result, int64(x.size), chunkSize); size > 0 {
		data := x.buffer[:x.each(x.buffer[:size], tracee.TID.Read)]
		hideHostTimes(data)
		x.each(data, tracee.TID.Write)
	}
	return sched.Continued(result)
}

// hideHostTimes edits rtnetlink messages in place, so that every link and address seems to date from the boot.
func hideHostTimes(data []byte) {
	const (
		addressTimes, linkTime, reachableTime = 8, 4, 8 // offsets in ifa_cacheinfo and ifla_cacheinfo
		usualReachableTime                    = 30_000  // ms; Linux draws it at random around this
	)
	messages, _ := syscall.ParseNetlinkMessage(data)
	for _, m := range messages {
		switch {
		case m.Header.Type == unix.RTM_NEWADDR && len(m.Data) >= unix.SizeofIfAddrmsg:
			if info := attribute(m.Data[unix.SizeofIfAddrmsg:], unix.IFA_CACHEINFO); len(info) >= unix.SizeofIfaCacheinfo {
				clear(info[addressTimes:unix.SizeofIfaCacheinfo])
			}
		case m.Header.Type == unix.RTM_NEWLINK && len(m.Data) >= unix.SizeofIfInfomsg:
			ipv6 := attribute(attribute(m.Data[unix.SizeofIfInfomsg:], unix.IFLA_AF_SPEC), unix.AF_INET6)
			if info := attribute(ipv6, unix.IFLA_INET6_CACHEINFO); len(info) >= reachableTime+4 {
				clear(info[linkTime:reachableTime])
				binary.NativeEndian.PutUint32(info[reachableTime:], usualReachableTime)
			}
		}
	}
}

// attribute returns the value of one in a list of netlink attributes, or nil.
func attribute(list []byte, kind uint16) []byte {
	for len(list) >= unix.SizeofRtAttr {
		size := int(binary.NativeEndian.Uint16(list))
		if size < unix.SizeofRtAttr || size > len(list) {
			break
		}
		if binary.NativeEndian.Uint16(list[2:])&^unix.NLA_F_NESTED == kind {
			return list[unix.SizeofRtAttr:size]
		}
		list = list[min((size+unix.RTA_ALIGNTO-1)&^(unix.RTA_ALIGNTO-1), len(list)):]
	}
	return nil
}
