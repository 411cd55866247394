// Package host is a node's TCP/IP: gVisor's netstack, on virtual time and attached to the fabric.
//
// One goroutine at a time drives a host, and nothing in it happens in the background.
// Its time moves only in [Host.Step] and [Host.MoveTo].
package host

import (
	"fmt"
	"math/rand"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/loopback"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv6"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/icmp"
	"gvisor.dev/gvisor/pkg/tcpip/transport/raw"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"

	"github.com/vtsandbox/vtsandbox/internal/base/seeds"
	"github.com/vtsandbox/vtsandbox/netem/internal/ethernet"
	"github.com/vtsandbox/vtsandbox/netem/internal/fabric"
	"github.com/vtsandbox/vtsandbox/netem/internal/pcap"
	"github.com/vtsandbox/vtsandbox/netem/internal/tcpinternals"
)

// Config describes a host.
type Config struct {
	Index int
	Seed  uint64
	// Addresses has its IPv4 and its IPv6 address, and Directory the index of every host by those.
	Addresses [2]netip.Prefix
	Directory map[netip.Addr]int
	// Everyone has all hosts' Addresses, and Kernels the kernel stacks' interfaces that it reaches. The first is its gateway.
	Everyone [][2]netip.Prefix
	Kernels  []ethernet.Station
	// Batch and BatchPackets bound what the receiver takes in one piece.
	Batch        time.Duration
	BatchPackets int
	// Capture may be nil.
	Capture *pcap.Writer
	// Warn tells the user of something that they should check.
	Warn func(message string)
}

// A Host implements [sockets.Stack].
type Host struct {
	Config
	port   *fabric.Port
	clock  stackClock
	stack  *stack.Stack
	tcp    *tcpinternals.Dispatcher
	nic    nic
	batch  batcher
	digest uint64
	// hasLost says that some connection has had a loss to recover from.
	hasLost bool
	// changed has the sockets with news for their watchers.
	changed []*socket
	// unread has the datagram sockets that may hold some.
	unread []*datagrams
}

// The interfaces have the numbers that Linux gives them in the node's container.
const loopbackID, interfaceID tcpip.NICID = 1, 2

// New returns a host at time 0.
func New(config Config, port *fabric.Port) (*Host, error) {
	h := &Host{Config: config, port: port}
	h.nic.host, h.batch.host = h, h
	h.nic.fit(0)
	h.stack = stack.New(stack.Options{
		NetworkProtocols:   []stack.NetworkProtocolFactory{ipv4.NewProtocol, ipv6.NewProtocol},
		TransportProtocols: []stack.TransportProtocolFactory{tcp.NewProtocol, udp.NewProtocol, icmp.NewProtocol4, icmp.NewProtocol6},
		RawFactory:         raw.EndpointFactory{}, HandleLocal: true, Clock: &h.clock,
		RandSource: rand.NewSource(int64(seeds.Stream(config.Seed, "stack").Uint64())), SecureRNG: seeds.Stream(config.Seed, "secrets"),
	})
	var err error
	if h.tcp, err = tcpinternals.TakeOver(h.stack); err != nil {
		return nil, err
	}
	if problem := firstOf(h.tune(), h.attach()); problem != nil {
		return nil, fmt.Errorf("set up the network stack: %s", problem)
	}
	return h, nil
}

func firstOf(problems ...tcpip.Error) tcpip.Error {
	for _, problem := range problems {
		if problem != nil {
			return problem
		}
	}
	return nil
}

// Buffers start as Linux's do, and tune themselves up to a size that limits no experiment.
const defaultBuffer, defaultStreamBuffer, mostBuffer = 212992, 128 << 10, 255 << 20

// tune turns RACK off, with which netstack reaches a fraction of a clean link's rate.
func (h *Host) tune() tcpip.Error {
	const least, firstPort, lastPort = 4096, 32768, 60999
	set := func(option tcpip.SettableTransportProtocolOption) tcpip.Error {
		return h.stack.SetTransportProtocolOption(tcp.ProtocolNumber, option)
	}
	return firstOf(
		set(new(tcpip.TCPRecovery(0))),
		set(&tcpip.TCPSendBufferSizeRangeOption{Min: least, Default: defaultStreamBuffer, Max: mostBuffer}),
		set(&tcpip.TCPReceiveBufferSizeRangeOption{Min: least, Default: 8 * defaultStreamBuffer, Max: mostBuffer}),
		h.stack.SetOption(tcpip.SendBufferSizeOption{Min: least, Default: defaultBuffer, Max: mostBuffer}),
		h.stack.SetOption(tcpip.ReceiveBufferSizeOption{Min: least, Default: defaultBuffer, Max: mostBuffer}),
		h.stack.SetPortRange(firstPort, lastPort),
	)
}

func (h *Host) attach() tcpip.Error {
	problem := firstOf(
		h.stack.CreateNICWithOptions(loopbackID, loopback.New(), stack.NICOptions{Name: "lo"}),
		h.stack.CreateNICWithOptions(interfaceID, &h.nic, stack.NICOptions{Name: "eth0"}),
	)
	assign := func(nic tcpip.NICID, prefix netip.Prefix) {
		own := tcpip.ProtocolAddress{Protocol: ipv6.ProtocolNumber, AddressWithPrefix: tcpip.AddressWithPrefix{Address: stackAddress(prefix.Addr()), PrefixLen: prefix.Bits()}}
		destination := header.IPv6EmptySubnet
		if prefix.Addr().Is4() {
			own.Protocol, destination = ipv4.ProtocolNumber, header.IPv4EmptySubnet
		}
		if nic == loopbackID {
			destination = own.AddressWithPrefix.Subnet()
		}
		problem = firstOf(problem, h.stack.AddProtocolAddress(nic, own, stack.AddressProperties{}))
		h.stack.AddRoute(tcpip.Route{Destination: destination, NIC: nic})
	}
	assign(loopbackID, netip.MustParsePrefix("127.0.0.1/8"))
	assign(loopbackID, netip.MustParsePrefix("::1/128"))
	for _, prefix := range h.Addresses {
		// With its own prefix, netstack would take another node's address for a broadcast if that were the last in it.
		assign(interfaceID, netip.PrefixFrom(prefix.Addr(), prefix.Addr().BitLen()))
	}
	return problem
}

func (h *Host) now() time.Duration { return time.Duration(h.clock.line.Now()) }

// Next returns the time of the host's next event that is known so far, or [fabric.Never].
func (h *Host) Next() time.Duration { return min(h.port.NextArrival(), h.clock.next()) }

// Step moves to that event and deals with it. No earlier packet may be still on its way.
func (h *Host) Step() {
	at := h.Next()
	if at < h.now() {
		panic(fmt.Sprintf("a packet that arrives at %s has reached a node whose time is %s", at, h.now()))
	}
	if h.clock.moveTo(at); h.port.NextArrival() == at {
		h.receive(h.port.Receive())
	}
	h.settle()
}

// MoveTo moves to a time that is before the next event.
func (h *Host) MoveTo(at time.Duration) { h.clock.moveTo(at) }

// MTU returns that of its interface.
func (h *Host) MTU() int { return int(h.nic.MTU()) }

// Digest sums up the times and origins of the packets that have arrived.
func (h *Host) Digest() uint64 { return h.digest }

func (h *Host) receive(packet fabric.Packet) {
	if h.digest = packet.AddTo(h.digest); packet.Receipt {
		packet.Frame.Left()
	} else if packet.Frame.Ethernet == nil || h.takeFrame(packet.Frame) {
		h.capture(packet)
		h.batch.add(packet)
	}
}

// Flush writes out what the capture has buffered.
func (h *Host) Flush() error { return h.Capture.Flush() }

func (h *Host) capture(packet fabric.Packet) {
	if h.Capture != nil {
		h.Capture.Write(h.now(), OnTheWire(packet))
	}
}

// settle does the work that a call or an event has left, and then tells the sockets'
// watchers. Netstack holds its locks while it notifies, so they could not be told sooner.
func (h *Host) settle() {
	h.tcp.Run()
	h.nic.fit(0)
	h.unread = slices.DeleteFunc(h.unread, (*datagrams).recount)
	for i := 0; i < len(h.changed); i++ {
		s := h.changed[i]
		news := s.news
		if s.news, h.changed[i] = 0, nil; s.watcher != nil {
			s.watcher(news | s.events()&(unix.POLLRDHUP|unix.POLLHUP)) // netstack announces those only as input
		}
	}
	h.changed = h.changed[:0]
}

func stackAddress(address netip.Addr) tcpip.Address { return tcpip.AddrFromSlice(address.AsSlice()) }

func plainAddress(address tcpip.Address) netip.Addr {
	plain, _ := netip.AddrFromSlice(address.AsSlice())
	return plain
}
