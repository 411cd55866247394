package host

import (
	"cmp"
	"encoding/binary"
	"io"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/network/sockets"
	"github.com/vtsandbox/vtsandbox/netem/internal/fabric"
)

// datagrams is a UDP, ping or raw socket. As on Linux, what it sends counts against
// its buffer until the link has sent it, so a sender cannot outrun its own link.
type datagrams struct {
	socket
	unsent []sockets.Departure
	used   int
	room   clock.Timer
	// arrived is the count of received datagrams at the last check. listed says that the socket is in Host.unread.
	arrived uint64
	listed  bool
	// proven is the latest sending that worked, if nothing has been set since.
	proven sending
	// taken counts the datagrams that have been received.
	taken           uint64
	isUDP, shutDown bool
	peeked          tcpip.SliceWriter
}

// overhead is roughly what Linux counts for a packet beyond its data.
const overhead = 832

func (h *Host) newDatagrams(family int, isUDP bool, endpoint tcpip.Endpoint, queue *waiter.Queue) *datagrams {
	d := &datagrams{socket: socket{host: h, family: family, pmtuDiscovery: unix.IP_PMTUDISC_WANT}, isUDP: isUDP}
	d.events, d.room.Fire = d.Events, func() { d.notify(output) }
	d.attach(endpoint, queue)
	queue.EventRegister(new(waiter.NewFunctionEntry(waiter.EventIn, func(waiter.EventMask) {
		if !d.listed {
			d.listed, h.unread = true, append(h.unread, d)
		}
	})))
	return d
}

// notifyArrivals raises an event for new datagrams, which edge-triggered epoll needs: netstack notifies only when the queue was empty.
// It reports whether the socket can be removed from Host.unread.
func (d *datagrams) notifyArrivals() bool {
	if arrived := d.endpoint.Stats().(*tcpip.TransportEndpointStats).PacketsReceived.Value(); arrived != d.arrived {
		d.arrived = arrived
		d.notify(input)
	}
	d.listed = d.watcher != nil && d.endpoint.Readiness(waiter.EventIn) != 0
	return !d.listed
}

func (*datagrams) Listen(int) unix.Errno { return unix.EOPNOTSUPP }

func (*datagrams) Accept() (sockets.Socket, netip.AddrPort, unix.Errno) {
	return nil, netip.AddrPort{}, unix.EOPNOTSUPP
}

func (d *datagrams) Shutdown(how int) unix.Errno {
	d.shutDown = true
	return d.shutdown(how)
}

func (d *datagrams) Connect(peer netip.AddrPort) unix.Errno {
	if d.proven = (sending{}); !peer.IsValid() {
		return d.done(d.endpoint.Disconnect())
	}
	full, errno := d.routeTo(peer)
	if errno != 0 {
		return errno
	}
	return d.done(d.endpoint.Connect(full))
}

func (d *datagrams) size() int { return int(d.endpoint.SocketOptions().GetSendBufferSize()) }

// backlog returns how much of the buffer is in use.
func (d *datagrams) backlog() int {
	for len(d.unsent) > 0 && d.unsent[0].At <= d.host.now() {
		d.used, d.unsent = d.used-d.unsent[0].Cost, d.unsent[1:]
	}
	return d.used
}

// release frees the buffer space of a datagram whose Wi-Fi transmission is complete.
func (d *datagrams) release(cost int) {
	if d.used -= cost; d.used < d.size()/2 && d.used+cost >= d.size()/2 {
		d.notify(output)
	}
}

// awaitRoom sets a timer to notify the watcher when half of the send buffer is free.
func (d *datagrams) awaitRoom() {
	left, at := d.used, time.Duration(0)
	for _, packet := range d.unsent {
		// Those that left by different links are out of order, and count until all before them have gone.
		if left, at = left-packet.Cost, max(at, packet.At); left < d.size()/2 {
			d.host.clock.line.Schedule(&d.room, clock.Time(at))
			return
		}
	}
}

func (d *datagrams) Events() (events int16) {
	if d.endpoint.Readiness(waiter.ReadableEvents)&waiter.EventIn != 0 {
		events = input
	}
	if d.peekError() != 0 {
		events |= unix.POLLERR
	}
	if d.backlog() < d.size()/2 {
		return events | output | unix.EPOLLWRBAND
	}
	d.awaitRoom()
	return events
}

func (d *datagrams) Send(data sockets.Payload, envelope sockets.Envelope) (int, unix.Errno) {
	if errno := d.takeError(); errno != 0 {
		return 0, errno
	}
	if d.backlog() >= d.size() {
		d.awaitRoom()
		return 0, unix.EAGAIN
	}
	options := tcpip.WriteOptions{ControlMessages: sendableControl(envelope.Control)}
	peer, unconnected := d.PeerAddress()
	if envelope.Peer.IsValid() {
		full, errno := d.routeTo(envelope.Peer)
		if options.To = &full; errno != 0 {
			return 0, errno
		}
	} else if unconnected == 0 {
		_, _ = d.routeTo(peer) // as at connect, which succeeded
	}
	if d.refusesToFragment(data.Len(), cmp.Or(envelope.Peer, peer).Addr()) {
		d.host.nic.setPathMTU(0)
		return 0, unix.EMSGSIZE
	}
	defer d.applyClass(envelope.Control)()
	nic, cost := &d.host.nic, data.Len()+overhead
	nic.drained, nic.onTxComplete = 0, func() { d.release(cost) }
	n, err := d.endpoint.Write(data, options)
	plain := err == nil && nic.drained > 0 && len(envelope.Control) == 0
	if d.proven.queued = false; plain {
		d.proven.include(envelope.Peer, int(n))
	}
	if nic.onTxComplete = nil; nic.drained > d.host.now() {
		if d.used += cost; nic.drained != fabric.Never {
			d.unsent = append(d.unsent, sockets.Departure{At: nic.drained, Cost: cost})
			d.proven.queued, d.proven.queuedAt = plain, d.host.now()
		}
	}
	return int(n), d.done(err)
}

func (d *datagrams) Receive(to io.Writer, peek bool) (sockets.Received, unix.Errno) {
	if errno := d.takeError(); errno != 0 {
		return sockets.Received{}, errno
	}
	result, err := d.endpoint.Read(to, tcpip.ReadOptions{Peek: peek, NeedRemoteAddr: true})
	switch err.(type) {
	case nil, *tcpip.ErrBadBuffer: // the second, if the writer took nothing
		if !peek {
			d.taken++
		}
	case *tcpip.ErrClosedForReceive:
		return sockets.Received{}, 0
	default:
		return sockets.Received{}, errnoOf(err)
	}
	return sockets.Received{
		Envelope: sockets.Envelope{Peer: d.guestAddress(result.RemoteAddr), Control: receivedControl(&result.ControlMessages)},
		Count:    result.Count, Total: result.Total, Age: d.host.clock.Now().Sub(result.ControlMessages.Timestamp),
	}, 0
}

func (d *datagrams) Queued() (in, out int) { return d.readable(), d.backlog() }

func (d *datagrams) Option(level, name int) ([]byte, unix.Errno) { return d.option(level, name) }

func (d *datagrams) SetOption(level, name int, value []byte) unix.Errno {
	d.proven = sending{}
	return d.setOption(level, name, value)
}

// refusesToFragment reports whether a datagram exceeds the path MTU while the guest forbids fragmentation. Call routeTo first.
func (d *datagrams) refusesToFragment(size int, peer netip.Addr) bool {
	if size += header.IPv4MinimumSize; !peer.Unmap().Is4() {
		size += header.IPv6MinimumSize - header.IPv4MinimumSize
	}
	if d.endpoint.Info().(*stack.TransportEndpointInfo).TransProto == header.UDPProtocolNumber {
		size += header.UDPMinimumSize
	}
	mtu := d.host.nic.mtu
	return mtu > 0 && size > mtu && (d.pmtuDiscovery == unix.IP_PMTUDISC_DO || d.pmtuDiscovery == unix.IP_PMTUDISC_PROBE)
}

// applyClass sets the traffic class that a control message asks for, until the returned function is called.
func (d *datagrams) applyClass(messages []unix.SocketControlMessage) (restore func()) {
	for _, m := range messages {
		if level, name := int(m.Header.Level), int(m.Header.Type); level == unix.IPPROTO_IP && name == unix.IP_TOS || level == unix.IPPROTO_IPV6 && name == unix.IPV6_TCLASS {
			before, _ := d.option(level, name)
			_ = d.setOption(level, name, m.Data)
			return func() { _ = d.setOption(level, name, before) }
		}
	}
	return func() {}
}

// sendableControl leaves out IPv4's choice of a source address, since a host has only one.
func sendableControl(messages []unix.SocketControlMessage) (control tcpip.SendableControlMessages) {
	for _, m := range messages {
		if len(m.Data) < 4 {
			continue
		}
		switch value := int32(binary.NativeEndian.Uint32(m.Data)); {
		case m.Header.Level == unix.IPPROTO_IP && m.Header.Type == unix.IP_TTL:
			control.HasTTL, control.TTL = true, uint8(value)
		case m.Header.Level == unix.IPPROTO_IPV6 && m.Header.Type == unix.IPV6_HOPLIMIT && value >= 0:
			control.HasHopLimit, control.HopLimit = true, uint8(value)
		}
	}
	return control
}

func receivedControl(control *tcpip.ReceivableControlMessages) (messages []unix.SocketControlMessage) {
	add := func(level, kind int32, data []byte) {
		messages = append(messages, unix.SocketControlMessage{Header: unix.Cmsghdr{Level: level, Type: kind}, Data: data})
	}
	if info := &control.PacketInfo; control.HasIPPacketInfo {
		add(unix.IPPROTO_IP, unix.IP_PKTINFO, append(append(intBytes(int(info.NIC)), info.LocalAddr.AsSlice()...), info.DestinationAddr.AsSlice()...))
	}
	if control.HasTTL {
		add(unix.IPPROTO_IP, unix.IP_TTL, intBytes(int(control.TTL)))
	}
	if control.HasTOS {
		add(unix.IPPROTO_IP, unix.IP_TOS, []byte{control.TOS})
	}
	if info := &control.IPv6PacketInfo; control.HasIPv6PacketInfo {
		add(unix.IPPROTO_IPV6, unix.IPV6_PKTINFO, append(info.Addr.AsSlice(), intBytes(int(info.NIC))...))
	}
	if control.HasHopLimit {
		add(unix.IPPROTO_IPV6, unix.IPV6_HOPLIMIT, intBytes(int(control.HopLimit)))
	}
	if control.HasTClass {
		add(unix.IPPROTO_IPV6, unix.IPV6_TCLASS, intBytes(int(control.TClass)))
	}
	return messages
}
