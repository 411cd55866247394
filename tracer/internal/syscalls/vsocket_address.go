package syscalls

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// address reads a struct sockaddr for the call's socket. AF_UNSPEC gives the zero value.
func (x *transfer) address(at tracee.Addr, size int) (netip.AddrPort, unix.Errno) {
	const shortestIPv6 = 24 // RFC 2133 had no scope
	var raw [unix.SizeofSockaddrAny + 16]byte
	if size < 2 || size > len(raw) {
		return netip.AddrPort{}, unix.EINVAL
	} else if x.t.TID.Read(at, raw[:size]) < size {
		return netip.AddrPort{}, unix.EFAULT
	}
	family, port, s := int(binary.NativeEndian.Uint16(raw[:])), binary.BigEndian.Uint16(raw[2:]), x.virtualSocket()
	switch {
	case family == unix.AF_UNSPEC && x.Nr != unix.SYS_BIND:
		return netip.AddrPort{}, 0
	case size < unix.SizeofSockaddrInet4 || s.Family == unix.AF_INET6 && size < shortestIPv6 && (s.Type == unix.SOCK_STREAM || x.Nr == unix.SYS_BIND):
		return netip.AddrPort{}, unix.EINVAL
	case family == unix.AF_INET && (s.Family == family || s.Type == unix.SOCK_DGRAM && x.Nr != unix.SYS_BIND):
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte(raw[4:])), port), 0
	case family == unix.AF_INET6 && s.Family == family && size >= shortestIPv6:
		return netip.AddrPortFrom(netip.AddrFrom16([16]byte(raw[8:])), port), 0
	}
	return netip.AddrPort{}, unix.EAFNOSUPPORT
}

func sockaddr(address netip.AddrPort) []byte {
	family, size, offset := unix.AF_INET6, unix.SizeofSockaddrInet6, 8
	if !address.IsValid() {
		return nil
	} else if address.Addr().Is4() {
		family, size, offset = unix.AF_INET, unix.SizeofSockaddrInet4, 4
	}
	raw := make([]byte, size)
	binary.NativeEndian.PutUint16(raw, uint16(family))
	binary.BigEndian.PutUint16(raw[2:], address.Port())
	copy(raw[offset:], address.Addr().AsSlice())
	return raw
}

// tellSized stores as much of a value as the length at sizeAt has room for. In
// that length it leaves the whole value's, or if cut is set, the stored part's.
func (c call) tellSized(at, sizeAt tracee.Addr, value []byte, cut bool) unix.Errno {
	room, ok := load[int32](c, sizeAt)
	if ok && room < 0 {
		return unix.EINVAL
	}
	part := value[:min(len(value), int(room))]
	if cut {
		value = part
	}
	if !ok || c.t.TID.Write(at, part) < len(part) || !tracee.Store(c.t.TID, sizeAt, int32(len(value))) {
		return unix.EFAULT
	}
	return 0
}

// bind(2)
func (x *transfer) bindVirtual() outcome {
	address, errno := x.address(x.Addr(1), x.Int(2))
	if errno == 0 {
		errno = x.virtualSocket().Bind(address)
	}
	return sched.Fail(errno)
}

// listen(2)
func (x *transfer) listenVirtual() outcome { return sched.Fail(x.virtualSocket().Listen(x.Int(1))) }

// shutdown(2)
func (x *transfer) shutdownVirtual() outcome {
	return sched.Fail(x.virtualSocket().Shutdown(x.Int(1)))
}

// getsockname(2) and getpeername(2)
func (x *transfer) nameVirtual() outcome {
	address, errno := x.virtualSocket().LocalAddress(), unix.Errno(0)
	if x.Nr == unix.SYS_GETPEERNAME {
		address, errno = x.virtualSocket().PeerAddress()
	}
	if errno == 0 {
		errno = x.tellSized(x.Addr(1), x.Addr(2), sockaddr(address), false)
	}
	return sched.Fail(errno)
}

// connect(2)
func (x *transfer) connectVirtual() outcome {
	address, errno := x.address(x.Addr(1), x.Int(2))
	if errno != 0 {
		return sched.Fail(errno)
	}
	x.writes, x.timeout = true, failing(unix.EINPROGRESS)
	return x.connectTo(address)
}

func (x *transfer) connectTo(address netip.AddrPort) outcome {
	errno := x.virtualSocket().Connect(address)
	switch {
	case errno != unix.EINPROGRESS && errno != unix.EALREADY || !x.blocking():
		return sched.Fail(errno)
	case x.file.Poll(unix.POLLOUT) != 0: // over loopback
		return x.connectTo(address)
	}
	return x.wait(func() outcome { return x.connectTo(address) })
}

// accept(2)
func (x *transfer) acceptVirtual() outcome {
	flags, listener := 0, x.virtualSocket()
	if x.Nr == unix.SYS_ACCEPT4 {
		flags = x.Int(3)
	}
	switch events := listener.Events(); {
	case flags&^(unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK) != 0:
		return invalid
	case listener.Type != unix.SOCK_STREAM:
		return sched.Fail(unix.EOPNOTSUPP)
	case !listener.Listens():
		return invalid
	case events == 0 && x.blocking():
		return x.wait(x.acceptVirtual)
	case events == 0:
		x.t.Polled()
		return sched.Fail(unix.EAGAIN)
	case !x.t.CanTake():
		return sched.Continue
	}
	placeholder, err := unix.Socket(listener.Family, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|flags, 0)
	if sched.NeedRoom(placeholder, err); err != nil {
		return sched.Fail(errnoOf(err))
	}
	defer unix.Close(placeholder)
	// The connection is taken only now, so that it stays queued if the guest has no descriptor left.
	fd := x.t.Give(placeholder, flags&unix.SOCK_CLOEXEC != 0)
	if fd < 0 {
		return sched.Return(fd)
	}
	accepted, peer, _ := listener.Accept()
	for _, option := range [...]int{unix.SO_RCVTIMEO, unix.SO_SNDTIMEO} {
		if timeout, err := unix.GetsockoptTimeval(x.file.FD, unix.SOL_SOCKET, option); err == nil && timeout.Nano() != 0 {
			_ = unix.SetsockoptTimeval(placeholder, unix.SOL_SOCKET, option, timeout)
		}
	}
	var st unix.Stat_t
	_ = unix.Fstat(placeholder, &st)
	x.vsockets.Adopt(accepted, inodes.Of(&st), listener.Family, listener.Type).Stamping = listener.Stamping
	if x.call.file(int(fd)); x.Addr(1) != 0 {
		x.tellSized(x.Addr(1), x.Addr(2), sockaddr(peer), false) // Linux would drop the connection at a bad address
	}
	return sched.Return(fd)
}
