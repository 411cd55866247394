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
	// Addresses has the host's IPv4 and IPv6 address. Directory maps every host's addresses to its index.
	Addresses [2]netip.Prefix
	Directory map[netip.Addr]int
	// Everyone has the Addresses of all hosts. Kernels has the interfaces of kernel-stack nodes that this host
	// can reach; the first is its default gateway.
	Everyone [][2]netip.Prefix
	Kernels  []ethernet.Station
	// Batch and BatchPackets limit receive offload: how long it may hold packets back, and how many it may merge.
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
	gro    gro
	digest uint64
	// sawLoss says that some connection has had a loss. Until then, packets without SACK blocks need no lookup of their connection.
	sawLoss bool
	// changed has the sockets whose watchers have yet to be told of events.
	changed []*socket
	// unread has the datagram sockets that may have datagrams queued.
	unread []*datagrams
}

// The interfaces have the numbers that Linux gives them in the node's container.
const loopbackID, interfaceID tcpip.NICID = 1, 2

// New returns a host at time 0.
func New(config Config, port *fabric.Port) (*Host, error) {
	h := &Host{Config: config, port: port}
	h.nic.host, h.gro.host = h, h
	h.nic.setPathMTU(0)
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

// tune sets Linux's buffer sizes and port range. It turns RACK off, because with it netstack reaches only a fraction of a lossless link's rate.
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

// Step advances to the next event and handles it. The caller must know that no earlier packet is still on its way.
func (h *Host) Step() {
	at := h.Next()
	if at < h.now() {
		panic(fmt.Sprintf("causality error: an event at %s has reached a node whose clock is already at %s", at, h.now()))
	}
	h.clock.moveTo(at)
	if h.port.NextArrival() == at {
		h.receive(h.port.Receive())
	}
	h.processPending()
}

// MoveTo moves to a time that is before the next event.
func (h *Host) MoveTo(at time.Duration) { h.clock.moveTo(at) }

// MTU returns the MTU of the host's interface.
func (h *Host) MTU() int { return int(h.nic.MTU()) }

// Digest returns a hash of the times, senders and sizes of the packets that have arrived.
func (h *Host) Digest() uint64 { return h.digest }

func (h *Host) receive(packet fabric.Packet) {
	h.digest = packet.AddTo(h.digest)
	if packet.TxComplete {
		packet.Frame.OnTxComplete()
	} else if packet.Frame.Ethernet == nil || h.handleFrame(packet.Frame) {
		h.capture(packet)
		h.gro.add(packet)
	}
}

// Flush writes out what the capture has buffered.
func (h *Host) Flush() error { return h.Capture.Flush() }

func (h *Host) capture(packet fabric.Packet) {
	if h.Capture != nil {
		h.Capture.Write(h.now(), WireBytes(packet))
	}
}

// processPending processes the TCP segments that a call or an event has queued, and then tells the sockets'
// watchers of their events. Netstack holds its locks while it notifies, so they cannot be told sooner.
func (h *Host) processPending() {
	h.tcp.Run()
	h.nic.setPathMTU(0)
	h.unread = slices.DeleteFunc(h.unread, (*datagrams).notifyArrivals)
	for i := 0; i < len(h.changed); i++ {
		s := h.changed[i]
		events := s.pendingEvents
		s.pendingEvents, h.changed[i] = 0, nil
		if s.watcher != nil {
			s.watcher(events | s.events()&(unix.POLLRDHUP|unix.POLLHUP)) // netstack reports these two only as readability
		}
	}
	h.changed = h.changed[:0]
}

func stackAddress(address netip.Addr) tcpip.Address { return tcpip.AddrFromSlice(address.AsSlice()) }

func plainAddress(address tcpip.Address) netip.Addr {
	plain, _ := netip.AddrFromSlice(address.AsSlice())
	return plain
}
