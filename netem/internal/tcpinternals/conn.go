package tcpinternals

import (
	"math"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/seqnum"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
)

// CongestionControl mirrors netstack's unexported interface of that name. Netstack calls it with the endpoint locked.
type CongestionControl interface {
	// HandleLossDetected is called when netstack enters its own fast recovery, and PostRecovery when it leaves it.
	HandleLossDetected()
	PostRecovery()
	// HandleRTOExpired is called at a retransmission timeout, before netstack sends from SndUna again.
	HandleRTOExpired()
	// Update is called for each ACK of new data. The round-trip time is in whole milliseconds.
	Update(packetsAcked int, rtt time.Duration)
}

// A Conn gives access to a TCP endpoint that has completed its handshake. Its fields point at netstack's live state.
type Conn struct {
	Endpoint   *tcp.Endpoint
	Sender     *tcp.TCPSenderState
	SendBuffer *tcp.TCPSndBufState
	Receiver   *tcp.TCPReceiverState
	RTT        *tcp.TCPRTTState

	layout *layout
	sender *sender
}

// Conn reports false until the endpoint has completed its handshake. A Conn's fields stay valid after the connection ends.
func (d *Dispatcher) Conn(e *tcp.Endpoint) (Conn, bool) {
	l := d.layout
	snd, rcv := *l.sender.of(e), *l.receiver.of(e)
	if snd == nil || rcv == nil {
		return Conn{}, false
	}
	return Conn{e, l.senderState.of(snd), l.sendBuffer.of(e), l.receiverState.of(rcv), l.rtt.of(snd), l, snd}, true
}

// CongestionControl returns the algorithm that the connection uses, which is netstack's own until one is set.
func (c *Conn) CongestionControl() CongestionControl { return *c.layout.congestionControl.of(c.sender) }

// SetCongestionControl replaces the connection's algorithm.
func (c *Conn) SetCongestionControl(control CongestionControl) {
	*c.layout.congestionControl.of(c.sender) = control
}

// keepWindowOpen makes the next advertised receive window follow the free buffer space. The endpoint must be connected.
//
// Netstack does not advance the window while small segments pile up unread, and sends no window
// update once they are read, so the peer would stall until its zero-window probe.
func (l *layout) keepWindowOpen(e *tcp.Endpoint) { *l.prevBufUsed.of(*l.receiver.of(e)) = math.MaxInt }

// SendWindowUpdate sends an ACK that advertises the free buffer space. The endpoint must not be locked.
func (c *Conn) SendWindowUpdate() {
	c.Endpoint.LockUser()
	defer c.Endpoint.UnlockUser()
	c.layout.keepWindowOpen(c.Endpoint)
	sendAck(c.sender)
}

// SendData sends as much new data as the congestion and receive windows allow. The endpoint must be locked.
func (c *Conn) SendData() { sendData(c.sender) }

// ResetRetransmitTimer makes the retransmission timer expire after d. The endpoint must be locked.
func (c *Conn) ResetRetransmitTimer(d time.Duration) {
	enableTimer(c.layout.resendTimer.of(c.sender), d)
}

// A Cursor remembers where [Conn.Retransmit] last was in the send queue, so that it need not search from the front.
// The zero value is ready to use.
type Cursor struct {
	segment *segment // netstack frees it once it is acknowledged, so it is used only while start is not
	start   seqnum.Value
}

// Retransmit sends one segment of up to size bytes from start again, and returns the sequence number after it.
// The data at start must have been sent and not acknowledged, and so must some after it. The endpoint must be locked.
func (c *Conn) Retransmit(cursor *Cursor, start seqnum.Value, size int) (end seqnum.Value) {
	l := c.layout
	s := *l.firstSegment.of(c.sender)
	if cursor.segment != nil && l.sequenceNumber.of(s).LessThanEq(cursor.start) {
		s = cursor.segment
	}
	for start.LessThan(*l.sequenceNumber.of(s)) {
		s = *l.previous.of(s)
	}
	for l.sequenceNumber.of(s).Add(logicalLen(s)).LessThanEq(start) {
		s = *l.next.of(s)
	}
	if before := int(l.sequenceNumber.of(s).Size(start)); before > 0 {
		splitSeg(c.sender, s, before)
		s = *l.next.of(s)
	}
	splitSeg(c.sender, s, size)
	_ = sendSegment(c.sender, s) // a failure is one more loss, which the retransmission timer covers
	*cursor = Cursor{s, start}
	return start.Add(logicalLen(s))
}
