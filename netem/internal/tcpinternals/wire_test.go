package tcpinternals

import (
	"bytes"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/faketime"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/channel"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"
)

// A peer is a stack that has been taken over, with one TCP endpoint. The test carries its packets by hand.
type peer struct {
	t          *testing.T
	stack      *stack.Stack
	dispatcher *Dispatcher
	link       *channel.Endpoint
	address    tcpip.FullAddress
	Conn
}

func must(t *testing.T, err tcpip.Error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newPeer(t *testing.T, clock tcpip.Clock, number byte) *peer {
	t.Helper()
	p := &peer{t: t, link: channel.New(1000, 1500, ""), address: tcpip.FullAddress{Addr: tcpip.AddrFrom4([4]byte{10, 0, 0, number}), Port: 80}}
	p.stack = stack.New(stack.Options{
		NetworkProtocols: []stack.NetworkProtocolFactory{ipv4.NewProtocol}, TransportProtocols: []stack.TransportProtocolFactory{tcp.NewProtocol}, Clock: clock,
	})
	var err error
	if p.dispatcher, err = TakeOver(p.stack); err != nil {
		t.Fatal(err)
	}
	p.link.LinkEPCapabilities = stack.CapabilityRXChecksumOffload
	must(t, p.stack.SetTransportProtocolOption(tcp.ProtocolNumber, new(tcpip.TCPRecovery(0)))) // no RACK, as in package host
	must(t, p.stack.CreateNIC(1, p.link))
	must(t, p.stack.AddProtocolAddress(1, tcpip.ProtocolAddress{Protocol: ipv4.ProtocolNumber, AddressWithPrefix: p.address.Addr.WithPrefix()}, stack.AddressProperties{}))
	p.stack.AddRoute(tcpip.Route{Destination: header.IPv4EmptySubnet, NIC: 1})
	endpoint, problem := p.stack.NewEndpoint(tcp.ProtocolNumber, ipv4.ProtocolNumber, &waiter.Queue{})
	must(t, problem)
	p.Endpoint = endpoint.(*tcp.Endpoint)
	return p
}

// dial returns a client that has sent its SYN, and a server that listens.
func dial(t *testing.T) (client, server *peer, clock *faketime.ManualClock) {
	t.Helper()
	clock = faketime.NewManualClock()
	clock.Advance(time.Hour) // netstack takes the time 0 to mean "never"
	client, server = newPeer(t, clock, 1), newPeer(t, clock, 2)
	must(t, server.Endpoint.Bind(server.address))
	must(t, server.Endpoint.Listen(10)) // with a backlog of 1 it would use SYN cookies, and so no TCP options
	err := client.Endpoint.Connect(server.address)
	if _, started := err.(*tcpip.ErrConnectStarted); !started {
		t.Fatalf("connect: %v", err)
	}
	return client, server, clock
}

// connect returns the two ends of an established connection.
func connect(t *testing.T) (client, server *peer, clock *faketime.ManualClock) {
	t.Helper()
	client, server, clock = dial(t)
	exchange(client, server)
	accepted, _, err := server.Endpoint.Accept(nil)
	must(t, err)
	server.Endpoint.Close() // or the listener would get the segments that a closed connection leaves
	server.Endpoint = accepted.(*tcp.Endpoint)
	for _, p := range []*peer{client, server} {
		var ok bool
		if p.Conn, ok = p.dispatcher.Conn(p.Endpoint); !ok {
			t.Fatal("an established endpoint has no Conn")
		}
	}
	return client, server, clock
}

// A packet is an IPv4 packet that holds a TCP segment.
type packet []byte

func (p packet) tcp() header.TCP { return header.IPv4(p).Payload() }

// sent takes the packets that the peer has sent since the last call.
func (p *peer) sent() (packets []packet) {
	for b := p.link.Read(); b != nil; b = p.link.Read() {
		view := b.ToView()
		packets = append(packets, view.ToSlice())
		view.Release()
		b.DecRef()
	}
	return packets
}

// sentOne is sent where there must be exactly one packet.
func (p *peer) sentOne() packet {
	p.t.Helper()
	packets := p.sent()
	if len(packets) != 1 {
		p.t.Fatalf("%d packets were sent, want 1", len(packets))
	}
	return packets[0]
}

// inject hands packets to the stack, which only queues them.
func (p *peer) inject(packets ...packet) {
	for _, data := range packets {
		b := stack.NewPacketBuffer(stack.PacketBufferOptions{Payload: buffer.MakeWithData(data)})
		p.link.InjectInbound(ipv4.ProtocolNumber, b)
		b.DecRef()
	}
}

// receive has the stack process packets, one at a time.
func (p *peer) receive(packets ...packet) {
	for _, data := range packets {
		p.inject(data)
		p.dispatcher.Run()
	}
}

// exchange carries packets both ways until there are no more.
func exchange(a, b *peer) {
	for a.link.NumQueued()+b.link.NumQueued() > 0 {
		b.receive(a.sent()...)
		a.receive(b.sent()...)
	}
}

// write writes so many bytes of a pattern, and returns them.
func (p *peer) write(size int) []byte {
	p.t.Helper()
	data := make([]byte, size)
	for i := range data {
		data[i] = byte(i % 251)
	}
	if n, err := p.Endpoint.Write(bytes.NewReader(data), tcpip.WriteOptions{}); err != nil || int(n) != size {
		p.t.Fatalf("wrote %d bytes of %d: %v", n, size, err)
	}
	return data
}

func (p *peer) read() []byte {
	p.t.Helper()
	var data bytes.Buffer
	_, err := p.Endpoint.Read(&data, tcpip.ReadOptions{})
	must(p.t, err)
	return data.Bytes()
}

func (p *peer) locked(f func()) {
	p.Endpoint.LockUser()
	defer p.Endpoint.UnlockUser()
	f()
}

func (p *peer) wantState(want tcp.EndpointState) {
	p.t.Helper()
	if got := p.Endpoint.EndpointState(); got != want {
		p.t.Fatalf("the state is %s, want %s", got, want)
	}
}
