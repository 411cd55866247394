// Package topology describes an emulated network, with every default filled in.
package topology

import (
	"net/netip"
	"time"
)

// A Topology is a network, with every change that is scheduled for it.
type Topology struct {
	Seed uint64
	// Names has the hosts and then the switches. Only switches forward.
	Names []string
	// Addresses has each host's IPv4 and IPv6 address.
	Addresses [][2]netip.Prefix
	// Kernel has the hosts that use the kernel's stack, with an interface for each link.
	Kernel map[int]bool
	// Media has the switches that are Wi-Fi channels. A link to one is a station's radio.
	Media map[int]Medium
	// Batch is the longest that a host's receive offload may hold back packets of a fast TCP stream.
	Batch time.Duration
	Links []Link
	// Partitions are in order of time.
	Partitions []Partition
}

// A Medium is an 802.11a channel.
type Medium struct {
	// SNR is in decibels, between two stations that have no gain. BER is added to what that gives.
	SNR, BER float64
}

// Rates are the bits a second at which a radio can send.
var Rates = []float64{6e6, 9e6, 12e6, 18e6, 24e6, 36e6, 48e6, 54e6}

// A Link joins two of the Names.
type Link struct {
	Ends   [2]int
	MTU    int
	Policy Policy
	// States are in order of time, and the first is from 0.
	States []State
}

// A State is a link's settings from some time on.
type State struct {
	From          time.Duration
	Rate          float64 // bits a second, or 0 for no limit
	Delay, Jitter time.Duration
	Loss          float64
	Gain          float64 // of a radio, in decibels
	Queue         int
	Down          bool
}

// A Policy is a queue discipline. It decides which packets a queue drops before it is full.
type Policy uint8

// The policies.
const (
	DropTail Policy = iota
	RED
	CoDel
)

// A Partition keeps hosts of different groups apart, until the next one. Those that it leaves out are in group 0.
type Partition struct {
	From  time.Duration
	Group map[int]int
}
