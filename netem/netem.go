// Package netem is an emulated network: links, queues and routes, and a TCP/IP
// stack for each host, all in virtual time. It knows nothing of processes.
//
// It is a part of package sandbox, which is the one to use from other programs.
package netem

import (
	"io"
	"net/netip"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/base/seeds"
	"github.com/vtsandbox/vtsandbox/internal/network/topology"
	"github.com/vtsandbox/vtsandbox/netem/internal/fabric"
	"github.com/vtsandbox/vtsandbox/netem/internal/host"
	"github.com/vtsandbox/vtsandbox/netem/internal/pcap"
	"github.com/vtsandbox/vtsandbox/netem/internal/tap"
)

// A Network is a set of hosts, and the links and switches between them. Different hosts may be driven in parallel.
// NewHost may be called at any time, and the other methods only while no host is being driven.
type Network struct {
	fabric *fabric.Fabric
	shared host.Config
	ports
}

// New returns a network that has no packets in it.
func New(t *topology.Topology) *Network {
	split, ports := splitInterfaces(t)
	n := &Network{fabric.New(split), host.Config{Directory: map[netip.Addr]int{}, Everyone: t.Addresses, Batch: t.Batch, BatchPackets: 64}, ports}
	for index, addresses := range t.Addresses {
		for _, address := range addresses {
			n.shared.Directory[address.Addr()] = index
		}
	}
	// A batch of receive offload gets one ACK, to which the sender responds with a burst of the same size. Every queue must have room for that.
	for _, link := range t.Links {
		for _, state := range link.States {
			n.shared.BatchPackets = min(n.shared.BatchPackets, state.Queue/4)
		}
	}
	return n
}

// A Host is one node's stack.
type Host struct {
	*host.Host
}

// NewHost starts a stack, once for each host. Unless capture is nil, it gets a pcap file whose times count from start.
func (n *Network) NewHost(index int, capture io.Writer, start time.Time, warn func(message string)) (Host, error) {
	config, t := n.shared, n.fabric.Topology
	config.Index, config.Addresses, config.Warn = index, t.Addresses[index], warn
	config.Seed = seeds.Stream(t.Seed, "host "+t.Names[index]).Uint64()
	config.Kernels, config.Capture = n.kernelStations(index), pcap.NewWriter(capture, start, pcap.RawIP)
	h, err := host.New(config, n.fabric.Port(index))
	return Host{h}, err
}

// Taps stand in for the Host of a node with a kernel stack.
type Taps struct {
	*tap.Taps
}

// MTUs returns the MTU of each link of a node with a kernel stack, in order.
func (n *Network) MTUs(index int) (mtus []int) {
	for _, port := range n.of[index] {
		if mtu := n.fabric.Port(port).MTU(); mtu != 0 {
			mtus = append(mtus, mtu)
		}
	}
	return mtus
}

// NewTaps is the counterpart of NewHost for a node with a kernel stack. It takes a non-blocking TAP file descriptor for each link.
func (n *Network) NewTaps(index int, fds []int, capture io.Writer, start time.Time) Taps {
	var interfaces []tap.Interface
	for _, port := range n.of[index][:len(fds)] {
		interfaces = append(interfaces, tap.Interface{Index: port, Port: n.fabric.Port(port), Stations: n.stations[port][0]})
	}
	return Taps{tap.New(interfaces, fds, pcap.NewWriter(capture, start, pcap.Ethernet))}
}

// Busy reports whether any packets are waiting for Step.
func (n *Network) Busy() bool { return n.fabric.Busy() }

// Lookahead returns the least time in which a packet gets from one host to another.
func (n *Network) Lookahead() time.Duration { return n.fabric.Lookahead() }

// Collect takes in what a host has sent. It calls arrived with each host whose next event is now earlier.
func (n *Network) Collect(host int, arrived func(host int)) {
	for _, port := range n.of[host] {
		n.fabric.Collect(port, func(port int) { arrived(n.owner[port]) })
	}
}

// Step forwards one waiting packet, provided that nothing sent at earliestSend or later could overtake it.
// Once it reports false, the hosts know of every packet that arrives within the lookahead of that time.
func (n *Network) Step(earliestSend time.Duration, arrived func(host int)) bool {
	return n.fabric.Step(earliestSend, func(port int) { arrived(n.owner[port]) })
}
