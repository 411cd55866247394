package tcpinternals

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/seqnum"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
)

// A recorder is a congestion control that notes its calls and leaves the window alone.
type recorder struct{ calls []string }

func (r *recorder) HandleLossDetected() { r.calls = append(r.calls, "loss") }
func (r *recorder) PostRecovery()       { r.calls = append(r.calls, "recovered") }
func (r *recorder) HandleRTOExpired()   { r.calls = append(r.calls, "timeout") }

func (r *recorder) Update(packets int, rtt time.Duration) {
	r.calls = append(r.calls, fmt.Sprintf("acked %d in %s", packets, rtt))
}

func (r *recorder) want(t *testing.T, calls ...string) {
	t.Helper()
	if !slices.Equal(r.calls, calls) {
		t.Fatalf("the calls are %q, want %q", r.calls, calls)
	}
	r.calls = nil
}

func record(p *peer) *recorder {
	r := &recorder{}
	p.SetCongestionControl(r)
	return r
}

func TestAConnShowsLiveState(t *testing.T) {
	const size = 3000
	client, server, clock := connect(t)
	start := client.Sender.SndUna
	client.write(size)
	if s := client.Sender; s.SndUna != start || s.SndNxt != start.Add(size) || s.Outstanding != 3 || client.SendBuffer.SndBufUsed != size {
		t.Errorf("with %d bytes in flight, the sender is %+v and its buffer holds %d", size, s, client.SendBuffer.SndBufUsed)
	}
	before := client.RTT.SRTT
	clock.Advance(80 * time.Millisecond)
	exchange(client, server)
	if end := start.Add(size); client.Sender.SndUna != end || server.Receiver.RcvNxt != end || client.SendBuffer.SndBufUsed != 0 {
		t.Errorf("SndUna is %d and RcvNxt %d, want %d; the buffer holds %d", client.Sender.SndUna, server.Receiver.RcvNxt, end, client.SendBuffer.SndBufUsed)
	}
	if rtt := client.RTT; !rtt.SRTTInited || rtt.SRTT <= before || rtt.SRTT > 80*time.Millisecond {
		t.Errorf("after a round trip of 80ms, the estimate has gone from %s to %+v", before, rtt)
	}
	if client.Endpoint.Abort(); client.Sender.SndNxt != start.Add(size) {
		t.Error("the state is gone with the connection")
	} else if after, _ := client.dispatcher.Conn(client.Endpoint); after != client.Conn {
		t.Error("the endpoint has another sender or receiver")
	}
}

func TestASetBufferSizeTurnsAutoTuningOff(t *testing.T) {
	client, _, _ := connect(t)
	for _, byUser := range []bool{false, true} {
		client.Endpoint.SocketOptions().SetSendBufferSize(1<<20, byUser)
		if off := client.SendBuffer.AutoTuneSndBufDisabled.Load() != 0; off != byUser {
			t.Errorf("set by the user: %t; auto-tuning is off: %t", byUser, off)
		}
	}
}

func TestNetstackCallsOurCongestionControl(t *testing.T) {
	client, server, clock := connect(t)
	if _, ours := client.CongestionControl().(*recorder); ours || client.CongestionControl() == nil {
		t.Fatal("a new connection does not have netstack's congestion control")
	}
	r := record(client)
	if client.CongestionControl() != r {
		t.Fatal("the congestion control has not been replaced")
	}
	client.write(2 * client.Sender.MaxPayloadSize)
	clock.Advance(7 * time.Millisecond)
	server.inject(client.sent()...)
	server.dispatcher.Run()
	client.receive(server.sentOne())
	r.want(t, "acked 2 in 7ms")
	if client.Sender.SndCwnd != tcp.InitialCwnd {
		t.Errorf("netstack has changed the congestion window to %d by itself", client.Sender.SndCwnd)
	}
}

// loseFirst sends five packets, and returns the duplicate ACKs that the last four cause.
func loseFirst(client, server *peer) []packet {
	client.write(5 * client.Sender.MaxPayloadSize)
	server.receive(client.sent()[1:]...)
	return server.sent()
}

func TestNetstacksRecoveryStartsOnlyWithSACKBlocks(t *testing.T) {
	client, server, _ := connect(t)
	client.write(1) // netstack has no fast retransmit for a connection's first byte
	exchange(client, server)
	r, acks := record(client), loseFirst(client, server)
	for _, ack := range acks {
		if len(ack.tcp().ParsedOptions().SACKBlocks) == 0 {
			t.Fatal("a duplicate ACK has no SACK block")
		}
		stripped := slices.Clone(ack)
		options := stripped.tcp().Options()
		copy(options, bytes.Repeat([]byte{header.TCPOptionNOP}, len(options)))
		client.receive(stripped)
	}
	if r.want(t); len(client.sent()) > 0 {
		t.Fatal("netstack has retransmitted without SACK blocks")
	}
	client.receive(acks...)
	r.want(t, "loss")
	exchange(client, server)
	if !slices.Contains(r.calls, "recovered") {
		t.Errorf("the calls after the loss are %q", r.calls)
	}
}

func TestTheCongestionWindowGatesNewData(t *testing.T) {
	client, server, _ := connect(t)
	record(client)
	client.Sender.SndCwnd = 1
	client.write(8 * client.Sender.MaxPayloadSize)
	server.receive(client.sentOne())
	client.Sender.SndCwnd = 0
	if client.receive(server.sentOne()); len(client.sent()) > 0 {
		t.Fatal("an ACK has released data into a window of 0")
	}
	for _, allowed := range []int{3, 2} {
		client.Sender.SndCwnd = client.Sender.Outstanding + allowed
		client.locked(client.SendData)
		if sent := len(client.sent()); sent != allowed {
			t.Errorf("%d packets were sent, want %d", sent, allowed)
		}
	}
}

func TestTheRetransmitTimerCanBeMovedBothWays(t *testing.T) {
	for _, timeout := range []time.Duration{10 * time.Millisecond, 5 * time.Second} {
		client, _, clock := connect(t)
		r := record(client)
		client.write(100)
		lost := client.sentOne()
		client.locked(func() { client.ResetRetransmitTimer(timeout) })
		clock.Advance(timeout - 1)
		r.want(t)
		clock.Advance(1)
		r.want(t, "timeout")
		if again := client.sentOne(); again.tcp().SequenceNumber() != lost.tcp().SequenceNumber() {
			t.Error("the timeout has not sent the lost segment again")
		}
	}
}

func TestNetstackArmsItsTimerWithTheRTOThatWeSet(t *testing.T) {
	const rto = 3 * time.Second
	client, _, clock := connect(t)
	r := record(client)
	client.Sender.RTO = rto
	client.write(100)
	clock.Advance(rto - 1)
	r.want(t)
	clock.Advance(1)
	r.want(t, "timeout")
}

func TestRetransmitSendsAnyRangeOfTheSendQueue(t *testing.T) {
	client, server, _ := connect(t)
	record(client)
	base, mss := client.Sender.SndUna, client.Sender.MaxPayloadSize
	data := client.write(5 * mss)
	originals := client.sent()
	var cursor Cursor
	retransmit := func(offset, size, wantSize int) packet {
		t.Helper()
		start, end := base.Add(seqnum.Size(offset)), seqnum.Value(0)
		client.locked(func() { end = client.Retransmit(&cursor, start, size) })
		p := client.sentOne()
		if s := p.tcp(); s.SequenceNumber() != uint32(start) || !bytes.Equal(s.Payload(), data[offset:offset+wantSize]) || int(start.Size(end)) != wantSize {
			t.Fatalf("from %d, it sent %d bytes from %d and reported %d; want %d", offset, len(s.Payload()), s.SequenceNumber()-uint32(base), start.Size(end), wantSize)
		}
		return p
	}
	retransmit(2*mss, mss, mss)         // a whole segment
	retransmit(3*mss+100, 200, 200)     // forwards, from the middle of one
	retransmit(mss+100, 2*mss, mss-100) // backwards, and no further than the segment's end
	first := retransmit(0, mss, mss)

	// The cursor's segment is acknowledged and freed.
	server.receive(first, originals[1])
	client.receive(server.sent()...)
	server.receive(retransmit(2*mss, mss, mss), originals[3], originals[4])
	exchange(client, server)
	if !bytes.Equal(server.read(), data) {
		t.Error("the data has not arrived intact")
	}
	if s := client.Sender; s.SndUna != s.SndNxt || s.Outstanding != 0 || client.SendBuffer.SndBufUsed != 0 {
		t.Errorf("after the last ACK, the sender is %+v", s)
	}
	if count := client.Endpoint.Stats().(*tcp.Stats).SendErrors.Retransmits.Value(); count != 5 {
		t.Errorf("netstack counts %d retransmissions, want 5", count)
	}
}

func TestAWindowUpdateAdvertisesFreedSpace(t *testing.T) {
	client, server, _ := connect(t)
	client.write(5000)
	exchange(client, server)
	server.read()
	exchange(client, server)
	before := client.Sender.SndWnd
	server.SendWindowUpdate()
	update := server.sentOne()
	if s := update.tcp(); s.Flags() != header.TCPFlagAck || len(s.Payload()) > 0 || s.AckNumber() != uint32(server.Receiver.RcvNxt) {
		t.Errorf("the update has the flags %s and %d bytes, and acknowledges %d", s.Flags(), len(s.Payload()), s.AckNumber())
	}
	if client.receive(update); client.Sender.SndWnd <= before {
		t.Errorf("the peer's window has gone from %d to %d", before, client.Sender.SndWnd)
	}
}
