package host

import (
	"cmp"
	"io"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/network/sockets"
)

// A stream is a TCP socket.
type stream struct {
	socket
	tcp      *tcp.Endpoint
	internal tcpState
	control  congestion
	// settings are the options that the guest has set, which accepted connections inherit.
	settings []setting

	bound  netip.AddrPort // the address given to bind, whose port may be 0
	uncork clock.Timer

	readShut, writeShut bool
	noDelay             bool
	small               int // bytes that Nagle's rule may be holding back
	written, read       uint64
}

func (h *Host) newStream(family int, endpoint tcpip.Endpoint, queue *waiter.Queue) *stream {
	s := &stream{}
	s.reset(h, family, endpoint, queue)
	return s
}

func (s *stream) reset(h *Host, family int, endpoint tcpip.Endpoint, queue *waiter.Queue) {
	s.uncork.Stop()
	*s = stream{socket: socket{host: h, family: family, pmtuDiscovery: unix.IP_PMTUDISC_WANT, events: s.Events, watcher: s.watcher, pendingEvents: s.pendingEvents}, tcp: endpoint.(*tcp.Endpoint), control: congestion{host: h}}
	s.attach(endpoint, queue)
}

// recreate returns the socket to the unconnected state. Netstack cannot do that, so it gets a new endpoint with the same options.
func (s *stream) recreate() {
	settings, bound, queue := s.settings, s.bound, &waiter.Queue{}
	s.endpoint.Abort()
	s.endpoint.Close()
	endpoint, _ := s.host.stack.NewEndpoint(tcp.ProtocolNumber, networkOf(s.family), queue)
	s.reset(s.host, s.family, endpoint, queue)
	s.inherit(settings)
	if bound.IsValid() {
		_ = s.Bind(bound)
	}
}

func (s *stream) inherit(settings []setting) {
	for _, setting := range settings {
		_ = s.SetOption(setting.level, setting.name, setting.value) // some apply only before a connection
	}
}

func (s *stream) Bind(address netip.AddrPort) unix.Errno {
	errno := s.socket.Bind(address)
	if errno == 0 {
		s.bound = address
	}
	return errno
}

// tcpState points at the parts of netstack's state that its API does not expose.
type tcpState struct {
	*tcp.TCPSenderState
	*tcp.TCPSndBufState
	*tcp.TCPReceiverState
}

// state reports false until the handshake is complete. The first call after that installs our congestion control.
func (s *stream) state() (tcpState, bool) {
	if s.internal.TCPSenderState == nil {
		if conn, established := s.host.tcp.Conn(s.tcp); established {
			s.control.install(conn)
			s.internal = tcpState{conn.Sender, conn.SendBuffer, conn.Receiver}
		}
	}
	return s.internal, s.internal.TCPSenderState != nil
}

func (s *stream) Connect(peer netip.AddrPort) unix.Errno {
	if !peer.IsValid() {
		s.recreate()
		return s.done(nil)
	}
	switch s.tcp.EndpointState() {
	case tcp.StateListen:
		return unix.EISCONN
	case tcp.StateError, tcp.StateClose:
		if _, connected := s.state(); connected {
			return unix.EISCONN
		}
		defer s.recreate()
		return cmp.Or(s.takeError(), unix.ECONNABORTED)
	}
	full, errno := s.routeTo(peer)
	if errno != 0 {
		return errno
	}
	if errno = s.done(s.endpoint.Connect(full)); errno == unix.EINPROGRESS {
		s.limitHandshake()
	}
	return errno
}

// limitHandshake applies TCP_SYNCNT and TCP_USER_TIMEOUT, which netstack takes and ignores.
func (s *stream) limitHandshake() {
	var timeout tcpip.TCPUserTimeoutOption
	_ = s.endpoint.GetSockOpt(&timeout)
	tries, _ := s.endpoint.GetSockOptInt(tcpip.TCPSynCountOption)
	if timeout == 0 && tries >= int(tcp.DefaultSynRetries) {
		return
	}
	endpoint := s.tcp
	s.host.clock.AfterFunc(cmp.Or(time.Duration(timeout), (2<<min(tries, 7)-1)*time.Second), func() {
		if endpoint == s.tcp && endpoint.EndpointState() == tcp.StateSynSent {
			s.pending = unix.ETIMEDOUT
			endpoint.Abort()
			s.notify(s.Events())
		}
	})
}

func (s *stream) Listen(backlog int) unix.Errno {
	const somaxconn = 4096
	s.readShut = false
	// Linux queues one more than it is asked to.
	return s.done(s.endpoint.Listen(int(min(uint32(backlog), somaxconn)) + 1))
}

func (s *stream) Accept() (sockets.Socket, netip.AddrPort, unix.Errno) {
	var peer tcpip.FullAddress
	endpoint, queue, err := s.endpoint.Accept(&peer)
	if err != nil {
		return nil, netip.AddrPort{}, errnoOf(err)
	}
	accepted := s.host.newStream(s.family, endpoint, queue)
	accepted.inherit(s.settings)
	return accepted, s.guestAddress(peer), 0
}

func (s *stream) Shutdown(how int) unix.Errno {
	connected := s.Events()&unix.POLLHUP == 0 && s.tcp.EndpointState() != tcp.StateListen
	if connected && how >= unix.SHUT_RD && how <= unix.SHUT_RDWR {
		// Netstack would refuse further data, and reset a connection that has some unread.
		s.readShut, s.writeShut = s.readShut || how != unix.SHUT_WR, s.writeShut || how != unix.SHUT_RD
		s.notify(s.Events())
		if how == unix.SHUT_RD {
			return s.done(nil)
		}
		how = unix.SHUT_WR
	} else if s.listening() && how != unix.SHUT_WR {
		s.readShut = true
	}
	return s.shutdown(how)
}

func (s *stream) listening() bool { return s.tcp.EndpointState() == tcp.StateListen && !s.readShut }

// Events follows Linux's tcp_poll.
func (s *stream) Events() (events int16) {
	state := s.tcp.EndpointState()
	switch state {
	case tcp.StateInitial, tcp.StateBound:
		return output | unix.POLLHUP
	case tcp.StateConnecting, tcp.StateSynSent, tcp.StateSynRecv:
		return 0
	case tcp.StateListen:
		if s.readShut {
			return output | unix.POLLHUP
		}
		return int16(s.endpoint.Readiness(waiter.ReadableEvents).ToLinux()) & input
	case tcp.StateClose, tcp.StateError, tcp.StateTimeWait:
		if s.peekError() != 0 {
			events = unix.POLLERR
		}
		return events | input | output | unix.POLLRDHUP | unix.POLLHUP
	}
	if s.readShut || state == tcp.StateCloseWait || state == tcp.StateLastAck || state == tcp.StateClosing {
		if events = input | unix.POLLRDHUP; s.writeShut {
			events |= unix.POLLHUP
		}
	} else if s.endpoint.Readiness(waiter.ReadableEvents)&waiter.EventIn != 0 {
		events = input
	}
	// Netstack notifies when the send buffer falls below half full, so that is the threshold for being writable.
	if conn, _ := s.state(); s.writeShut || int64(conn.SndBufUsed) < s.endpoint.SocketOptions().GetSendBufferSize()/2 {
		events |= output
	}
	return events
}

func (s *stream) Send(data sockets.Payload, _ sockets.Envelope) (int, unix.Errno) {
	if s.pending != 0 {
		return 0, s.takeError()
	}
	s.applyNagle(data.Len())
	s.growBuffer()
	n, err := s.endpoint.Write(data, tcpip.WriteOptions{Atomic: true})
	if s.written += uint64(n); s.endpoint.SocketOptions().GetCorkOption() && s.uncork.Fire == nil {
		s.startCorkTimer()
	}
	return int(n), s.done(err)
}

// growBuffer auto-tunes the send buffer so that half of it holds two congestion windows, as on Linux. With netstack's one window,
// loss recovery has no new data to send, and a whole window goes out in a burst when it ends.
func (s *stream) growBuffer() {
	if conn, connected := s.state(); connected && conn.AutoTuneSndBufDisabled.Load() == 0 {
		options := s.endpoint.SocketOptions()
		options.SetSendBufferSize(max(options.GetSendBufferSize(), min(4*int64(s.control.cwnd()*conn.MaxPayloadSize), mostBuffer)), false)
	}
}

// startCorkTimer sends what TCP_CORK holds back after 200 ms, as tcp(7) says. Netstack does so only the first time.
func (s *stream) startCorkTimer() {
	s.uncork.Fire = func() {
		if options := s.endpoint.SocketOptions(); options.GetCorkOption() {
			options.SetCorkOption(false)
			options.SetCorkOption(true)
		}
		s.uncork.Fire = nil
	}
	line := &s.host.clock.line
	line.Schedule(&s.uncork, line.Now().Add(200*time.Millisecond))
}

// applyNagle lets netstack hold data back only while there is less than a packet of it.
// Left to itself, it would hold anything short of a whole 64 KB segment for a round trip.
func (s *stream) applyNagle(size int) {
	conn, connected := s.state()
	if !connected {
		return
	}
	if conn.SndUna == conn.SndNxt {
		s.small = 0
	}
	if s.small += size; s.noDelay || s.small >= conn.MaxPayloadSize {
		s.small = 0
	}
	if options, delay := s.endpoint.SocketOptions(), s.small > 0; options.GetDelayOption() != delay {
		options.SetDelayOption(delay)
	}
}

func (s *stream) Receive(to io.Writer, peek bool) (sockets.Received, unix.Errno) {
	if s.pending != 0 && s.readable() == 0 {
		return sockets.Received{}, s.takeError()
	}
	result, err := s.endpoint.Read(to, tcpip.ReadOptions{Peek: peek})
	switch err.(type) {
	case nil:
		if !peek {
			s.read += uint64(result.Count)
			s.endpoint.ModerateRecvBuf(result.Count)
			s.updateWindow()
		}
	case *tcpip.ErrClosedForReceive, *tcpip.ErrBadBuffer: // the second, if the writer took nothing
		err = nil
	case *tcpip.ErrWouldBlock:
		if s.readShut {
			err = nil
		}
	}
	return sockets.Received{Count: result.Count, Total: result.Count}, s.done(err)
}

// updateWindow sends a window update once reading has at least doubled the receive window, as Linux does.
// Netstack can leave the peer waiting for its zero-window probe.
func (s *stream) updateWindow() {
	conn, connected := s.state()
	if !connected || s.tcp.EndpointState() != tcp.StateEstablished && !s.writeShut {
		return
	}
	size := int(s.endpoint.SocketOptions().GetReceiveBufferSize()) / 2
	offered, free := int(conn.RcvNxt.Size(conn.RcvAcc)), size-s.readable()
	if free >= 2*offered && free-offered >= min(conn.MaxPayloadSize, size/2) && s.Events()&unix.POLLRDHUP == 0 {
		s.control.conn.SendWindowUpdate()
	}
}

func (s *stream) Queued() (in, out int) {
	if conn, connected := s.state(); connected {
		out = conn.SndBufUsed
	}
	return s.readable(), out
}

func (s *stream) Option(level, name int) ([]byte, unix.Errno) {
	if level == unix.SOL_SOCKET && name == unix.SO_ACCEPTCONN {
		return intBytes(boolToInt(s.listening())), 0
	} else if level != unix.IPPROTO_TCP {
		return s.option(level, name)
	}
	return getOption(s, tcpOptions()[name])
}

// A setting is the arguments of a setsockopt.
type setting struct {
	level, name int
	value       []byte
}

func (s *stream) SetOption(level, name int, value []byte) (errno unix.Errno) {
	if level != unix.IPPROTO_TCP {
		errno = s.setOption(level, name, value)
	} else {
		errno = setOption(s, tcpOptions()[name], value)
	}
	if state := s.tcp.EndpointState(); errno == 0 && (state == tcp.StateInitial || state == tcp.StateBound || state == tcp.StateListen) {
		s.settings = slices.DeleteFunc(s.settings, func(old setting) bool { return old.level == level && old.name == name })
		s.settings = append(s.settings, setting{level, name, slices.Clone(value)})
	}
	s.host.processPending()
	return errno
}
