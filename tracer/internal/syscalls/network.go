package syscalls

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/base/realtime"
	"github.com/vtsandbox/vtsandbox/internal/base/seeds"
	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// network keeps the real time and the randomness of Linux's loopback away from the guest.
type network struct {
	unsettled     []*files.File        // TCP sockets used since the clock last jumped, or still connecting
	accepted      bool                 // a listener has made room since then
	timestamps    bool                 // some socket has asked for them
	lowWaterMarks bool                 // some socket has set SO_RCVLOWAT, and may not poll ready though it has data
	realTimers    bool                 // some socket has set a TCP timer that could end a wait
	reusable      map[string]inodes.ID // the latest socket with SO_REUSEPORT at each address
	lastPort      int                  // from firstPort
}

// Linux's default range of ephemeral ports.
const firstPort, portCount = 32768, 28232

func newNetwork(seed uint64) network {
	return network{reusable: map[string]inodes.ID{}, lastPort: rand.New(seeds.Stream(seed, "ports")).IntN(portCount)}
}

func isIP(f *files.File) bool {
	return f.Kind == files.Socket && (f.Family == unix.AF_INET || f.Family == unix.AF_INET6)
}

func (n *network) sentOn(f *files.File) {
	if d := detailsOf(f); !d.sent && !d.outside && isIP(f) && f.Type == unix.SOCK_STREAM {
		if len(n.unsettled) == cap(n.unsettled) {
			n.unsettled = slices.DeleteFunc(n.unsettled, func(f *files.File) bool { return !f.Open() })
		}
		d.sent, n.unsettled = true, append(n.unsettled, f)
	}
}

// settleNetwork keeps the clock from jumping past data that TCP has yet to
// deliver. The container's routes have every segment acknowledged at once, so
// this is rare: a retransmission, a cork, or a full listen queue.
func (s *State) settleNetwork() (waited bool) {
	const patience, pause = 5 * time.Second, time.Millisecond
	n := &s.network
	if len(n.unsettled) == 0 {
		n.accepted = false
		return false
	}
	for start := realtime.Now(); ; time.Sleep(pause) {
		inFlight, connecting := false, false
		n.unsettled = slices.DeleteFunc(n.unsettled, func(f *files.File) bool {
			info, err := unix.GetsockoptTCPInfo(f.FD, unix.IPPROTO_TCP, unix.TCP_INFO)
			switch {
			case err != nil || s.config.Interfaces && !onLoopback(f): // only virtual time can bring its acknowledgement
			case info.State == unix.BPF_TCP_SYN_SENT:
				connecting = true
				return false
			case info.Unacked > 0 && info.State != unix.BPF_TCP_LISTEN && info.State != unix.BPF_TCP_CLOSE && realtime.Now()-start < patience:
				inFlight = true
				return false
			case info.Notsent_bytes > 0 && info.Notsent_bytes < info.Snd_wnd:
				s.pushLater(f)
			}
			detailsOf(f).sent = false
			return true
		})
		if expected := inFlight || connecting && n.accepted; !expected || realtime.Now()-start > patience {
			n.accepted = false
			return waited
		}
		if waited = true; realtime.Now()-start > 100*time.Millisecond {
			s.node.Unrepeatable("TCP had to send a segment again, in real time; raise the server's listen backlog or the socket's buffers")
		}
		events := []unix.PollFd{{Fd: int32(s.Pending()), Events: unix.POLLIN}}
		if files.PollNow(events); !inFlight && events[0].Revents != 0 {
			return true
		}
	}
}

func onLoopback(f *files.File) bool {
	switch address, _ := unix.Getsockname(f.FD); a := address.(type) {
	case *unix.SockaddrInet4:
		return netip.AddrFrom4(a.Addr).IsLoopback()
	case *unix.SockaddrInet6:
		return netip.AddrFrom16(a.Addr).Unmap().IsLoopback()
	}
	return false
}

// mayTimeOut reports whether one of TCP's own timers could end a wait on the socket.
func (n *network) mayTimeOut(f *files.File, events int16) bool {
	if !isIP(f) || f.Type != unix.SOCK_STREAM {
		return false
	}
	if n.realTimers || events&unix.POLLOUT == 0 {
		return n.realTimers
	}
	info, err := unix.GetsockoptTCPInfo(f.FD, unix.IPPROTO_TCP, unix.TCP_INFO)
	return err == nil && info.State == unix.BPF_TCP_SYN_SENT
}

// pushLater does in virtual time what Linux does to corked data, tcp(7).
func (s *State) pushLater(f *files.File) {
	const corkLimit = 200 * time.Millisecond
	timer := &detailsOf(f).uncork
	timer.Fire = func() {
		if before, err := unix.GetsockoptInt(f.FD, unix.IPPROTO_TCP, unix.TCP_NODELAY); err == nil {
			_ = unix.SetsockoptInt(f.FD, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1)
			_ = unix.SetsockoptInt(f.FD, unix.IPPROTO_TCP, unix.TCP_NODELAY, before)
		}
	}
	s.clock.Monotonic.Schedule(timer, s.clock.Monotonic.Now().Add(corkLimit))
}

// bindNext binds our copy of a socket to the address, with the next free ephemeral port in it.
func (n *network) bindNext(f *files.File, address unix.Sockaddr) outcome {
	var err error = unix.EADDRINUSE
	for tries := 0; err == unix.EADDRINUSE && tries < portCount; tries++ {
		n.lastPort = (n.lastPort + 1) % portCount
		switch port := firstPort + n.lastPort; a := address.(type) {
		case *unix.SockaddrInet4:
			a.Port = port
		case *unix.SockaddrInet6:
			a.Port = port
		case *unix.SockaddrUnix:
			a.Name = fmt.Sprintf("@%05x", port) // as in the autobind of unix(7)
		}
		err = unix.Bind(f.FD, address)
	}
	return sched.Fail(errnoOf(err))
}

func (s *State) picksPorts(f *files.File) bool {
	return isIP(f) && !s.config.HostNetwork && (f.Type == unix.SOCK_STREAM || f.Type == unix.SOCK_DGRAM)
}

// choosePort binds a socket that Linux is about to give a random port.
func (s *State) choosePort(f *files.File) {
	if d := detailsOf(f); !d.bound && s.picksPorts(f) {
		d.bound = true
		address, _ := unix.Getsockname(f.FD)
		v4, _ := address.(*unix.SockaddrInet4)
		if v6, _ := address.(*unix.SockaddrInet6); v4 != nil && v4.Port == 0 || v6 != nil && v6.Port == 0 {
			s.network.bindNext(f, address)
		}
	}
}

// listen(2)
func (c call) listen() outcome {
	if x := c.socket(false); x != nil {
		c.changeRole(x.file)
		c.choosePort(x.file)
		c.noteSharedPort(x.file)
	}
	return sched.Continue
}

// bind(2)
func (c call) bind() outcome {
	x := c.socket(false)
	if x == nil {
		return sched.Continue
	}
	c.changeRole(x.file)
	switch f, size := x.file, c.Int(2); {
	case f.Family == unix.AF_UNIX && size == 2:
		return c.network.bindNext(f, &unix.SockaddrUnix{})
	case f.Family == unix.AF_UNIX:
		return c.bindPath(f)
	case isIP(f) && f.Type == unix.SOCK_DGRAM && f.Option(unix.SO_REUSEPORT) != 0 && c.asksForPort():
		return c.ifDone(func(int64) { c.noteSharedPort(f) })
	case !c.picksPorts(f):
	case f.Family == unix.AF_INET && size >= unix.SizeofSockaddrInet4:
		if raw, ok := load[unix.RawSockaddrInet4](c, c.Addr(1)); ok && raw.Family == unix.AF_INET && raw.Port == 0 {
			return c.network.bindNext(f, &unix.SockaddrInet4{Addr: raw.Addr})
		}
	case f.Family == unix.AF_INET6 && size >= unix.SizeofSockaddrInet6:
		if raw, ok := load[unix.RawSockaddrInet6](c, c.Addr(1)); ok && raw.Family == unix.AF_INET6 && raw.Port == 0 {
			return c.network.bindNext(f, &unix.SockaddrInet6{Addr: raw.Addr, ZoneId: raw.Scope_id})
		}
	}
	return sched.Continue
}

// asksForPort reports whether the address of a bind has one. Both families keep it in the same place.
func (c call) asksForPort() bool {
	port, _ := load[uint16](c, c.Addr(1)+2)
	return port != 0
}

// noteSharedPort looks out for sockets that take turns at one address, which Linux picks among by a secret hash.
func (c call) noteSharedPort(f *files.File) {
	if !isIP(f) || f.Option(unix.SO_REUSEPORT) == 0 {
		return
	}
	address, _ := unix.Getsockname(f.FD)
	key := fmt.Sprint(f.Type, address)
	if other, shared := c.network.reusable[key]; shared && other != f.ID && c.isOpenAnywhere(other) {
		c.node.Unrepeatable("several sockets share a port with SO_REUSEPORT, and Linux picks among them at random; let them share one socket")
	}
	c.network.reusable[key] = f.ID
}

func (s *State) isOpenAnywhere(id inodes.ID) bool {
	return s.anyDescriptor(func(tid tracee.TID, fd string) bool {
		var st unix.Stat_t
		return unix.Stat(tid.Path("fd/"+fd), &st) == nil && inodes.Of(&st) == id
	})
}

// bindPath notes the file that binding a Unix socket creates.
func (c call) bindPath(f *files.File) outcome {
	return c.run(func(result int64) outcome {
		address, _ := unix.Getsockname(f.FD)
		if named, ok := address.(*unix.SockaddrUnix); ok && result == 0 && named.Name != "" && named.Name[0] != '@' {
			p := place{unix.AT_FDCWD, named.Name}
			c.created(p)
			c.stamp(p.parent(), true, inodes.Write)
		}
		return sched.Return(result)
	})
}

// socket(2), for the families in the table
func (c call) newSocket() outcome {
	if c.Int(0) == unix.AF_VSOCK && !c.config.HostNetwork {
		return sched.Fail(unix.EAFNOSUPPORT) // a network namespace does not confine it
	}
	if c.Int(0) == unix.AF_NETLINK && c.Int(2) != unix.NETLINK_ROUTE && c.Int(2) != unix.NETLINK_AUDIT {
		c.node.Unrepeatable("the program asked the kernel about its sockets or devices, through netlink")
	}
	return sched.Continue
}

// setsockopt(2), for the options in the table
func (c call) setsockopt() outcome {
	n, option := &c.network, uint64(c.Int(2))
	if slices.Contains(timestampOptions, option) {
		n.timestamps = n.timestamps || c.Int(1) == unix.SOL_SOCKET
	} else if c.Int(1) == unix.SOL_SOCKET {
		n.lowWaterMarks = n.lowWaterMarks || option == unix.SO_RCVLOWAT
	} else if c.Int(1) == unix.IPPROTO_TCP && !n.realTimers {
		n.realTimers = true
		c.stub.tables.invalidate()
	}
	return sched.Continue
}

// getsockopt(2), for the options in the table
func (c call) getsockopt() outcome {
	if c.Int(1) == unix.SOL_SOCKET && c.Int(2) == unix.SO_NETNS_COOKIE {
		return c.renumberNamespace(c.Addr(3))
	}
	if c.Int(1) == unix.IPPROTO_TCP && c.Int(2) == unix.TCP_INFO || c.Int(1) == unix.SOL_SOCKET && c.Int(2) == unix.SO_COOKIE {
		c.node.Unrepeatable("the program read a socket's TCP_INFO or SO_COOKIE, which differ from run to run")
	}
	return sched.Continue
}

// restamp replaces the arrival times in a message that has just been received with the present time.
func (c call) restamp(at tracee.Addr) {
	header, _ := load[msghdr](c, at)
	control := c.buffer[:c.t.TID.Read(header.control, c.buffer[:min(header.controlLen, chunkSize)])]
	messages, _ := unix.ParseSocketControlMessage(control)
	for _, m := range messages {
		now := timespec(c.clock.Wall.Now())
		switch kind := m.Header.Type; {
		case m.Header.Level != unix.SOL_SOCKET || len(m.Data) < 16:
			continue
		case kind == unix.SO_TIMESTAMP || kind == unix.SO_TIMESTAMP_NEW:
			now.Nsec /= 1000
		case !slices.Contains(timestampOptions, uint64(kind)):
			continue
		}
		binary.NativeEndian.PutUint64(m.Data, uint64(now.Sec))
		binary.NativeEndian.PutUint64(m.Data[8:], uint64(now.Nsec))
	}
	c.t.TID.Write(header.control, control)
}

var timestampOptions = []uint64{
	unix.SO_TIMESTAMP, unix.SO_TIMESTAMPNS, unix.SO_TIMESTAMPING, unix.SO_TIMESTAMP_NEW, unix.SO_TIMESTAMPNS_NEW, unix.SO_TIMESTAMPING_NEW,
}

// packetTime serves SIOCGSTAMP and SIOCGSTAMPNS, socket(7).
func (c call) packetTime() outcome {
	if result := c.t.Attempt(); result != 0 {
		return sched.Return(result)
	}
	if uint32(c.Args[1]) == unix.SIOCGSTAMP {
		return answer(c, c.Addr(2), timeval(c.clock.Wall.Now()))
	}
	return answer(c, c.Addr(2), timespec(c.clock.Wall.Now()))
}
