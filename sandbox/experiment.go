package sandbox

import (
	"net/netip"
	"syscall"
	"time"
)

// An Experiment is many nodes and the network between them. It holds what an
// experiment file does, and docs/experiments.md describes both. The zero value
// of a field gives the file's default. Times count from the start of the run.
type Experiment struct {
	// Seed is the source of all randomness. Nil means 1.
	Seed *uint64
	// Duration limits the run in virtual time.
	Duration time.Duration
	// StartTime is what the wall clocks read at the start: by default, 2035-01-01T00:00:00Z.
	StartTime time.Time
	// Dir is the folder that each node's working folder starts as. If it is empty, those start empty.
	Dir string
	// Env is added to the caller's environment, for every process.
	Env map[string]string
	// Batch is the longest that a receiver holds back the middle of a fast TCP stream, to take it in one piece. Nil means 500 µs.
	Batch *time.Duration

	Nodes    []Node
	Switches []string
	WiFi     []Channel
	Links    []Link
	Events   []Event

	fileWarnings []string // about what the file says that an Experiment cannot represent
}

// A Node is a machine: a container, a clock and a network stack.
type Node struct {
	// Name is its host name, which resolves on every node.
	Name string
	Run  []Process
	// IPv4 and IPv6 are its addresses. One that is not given is assigned.
	IPv4, IPv6 netip.Prefix
	// Env is added to the experiment's.
	Env map[string]string
	// Stack is what serves its sockets: by default, [VirtualStack].
	Stack Stack
	// Pcap records the packets that it sends and receives.
	Pcap bool
	// Skew is how much faster its wall clock runs than true time: 1e-4 is 100 ppm.
	Skew float64

	// These are as in [Command].
	StartTime   time.Time
	Clock       Clock
	CPUSpeed    float64
	Counter     Counter
	TDF         float64
	AdaptiveTDF bool
	Disk        string
	Quantum     time.Duration
	CPUs        int
	Chaos       bool
	Root        string
	KeepCode    bool
	NoFastPath  bool
}

// A Stack is a node's TCP/IP.
type Stack string

// The stacks.
const (
	VirtualStack Stack = "virtual" // in virtual time, and repeatable
	KernelStack  Stack = "kernel"  // Linux's, with a real interface for each link, for software switches and routers
)

// A Process is a command that a node runs. It has either a Script or Args.
type Process struct {
	// Script goes to /bin/sh -c.
	Script string
	// Args is a program and its arguments.
	Args []string
	// At is when it starts.
	At time.Duration
	// Daemon says that the run does not wait for it.
	Daemon bool
	// Env is added to the node's.
	Env    map[string]string
	Expect Expectation
}

// An Expectation is how a process should end; at most one field is set. The zero
// value is status 0, or for a daemon also to be still running. To be ended by an
// event's own signal is always as expected.
type Expectation struct {
	Status  int
	Signal  syscall.Signal
	Running bool // still, when the run ends
	Any     bool
}

// A Link joins two nodes or switches. Every value applies to each direction.
type Link struct {
	Between [2]string
	// Rate is in bits of IP packets a second. Zero is no limit.
	Rate float64
	// Each packet takes Delay, give or take up to Jitter, but does not overtake another.
	Delay, Jitter time.Duration
	// Loss is the share of packets that are lost, from 0 to 1.
	Loss float64
	// MTU is the largest packet: by default, 1500 bytes.
	MTU int
	// Queue is how many packets can wait: by default, 1000.
	Queue int
	// Policy says which of them are dropped: by default, [DropTail].
	Policy QueuePolicy
	// Down says that it starts cut.
	Down bool
	// Gain is in decibels, for a link to a [Channel]. There, Rate is by default 54 Mbit/s.
	Gain float64
}

// A QueuePolicy decides which packets a link's queue drops.
type QueuePolicy string

// The policies.
const (
	DropTail QueuePolicy = "drop-tail" // those that find it full
	RED      QueuePolicy = "red"       // at random, as its average length grows
	CoDel    QueuePolicy = "codel"     // when packets have long waited more than 5 ms
)

// An Event changes something at a set time. It does exactly one thing: to a
// Link, to the whole network, or to a Node. Those of one time happen in order.
type Event struct {
	At time.Duration

	// Link names the ends of the link to which Set applies.
	Link [2]string
	Set  LinkChange

	// Partition lets nodes reach only those in their own group, in place of any
	// earlier partition. The nodes that it does not name form one more group.
	Partition [][]string
	// Heal ends a partition.
	Heal bool

	// Node is what the rest applies to.
	Node string
	// Process narrows Signal, Kill or Restart to that entry of the node's Run.
	Process *int
	Signal  syscall.Signal
	// Kill ends a process and all that it has started. Restart does that and starts it again.
	Kill, Restart bool
	// Pause keeps the node's processes from running for so long. Its clock and its network stack go on.
	Pause time.Duration
	// Step moves the node's wall clock.
	Step time.Duration
	// Skew and TDF replace the node's. An event may set both.
	Skew *float64
	TDF  float64
	// Disk is a fault of the node's.
	Disk DiskFault
}

// A DiskFault affects the disk requests that are made from then on. An event may set several fields.
type DiskFault struct {
	// Slow has them take so many times as long as the disk should; 1 ends that.
	Slow float64
	// Stall keeps them from starting for so long.
	Stall time.Duration
	// Fail points to EIO for all that need the device, to ENOSPC for all that make a file longer, or to 0 to end that.
	Fail *syscall.Errno
}

// A LinkChange replaces those of a [Link]'s values that are not nil.
type LinkChange struct {
	Rate          *float64
	Delay, Jitter *time.Duration
	Loss          *float64
	Queue         *int
	Down          *bool
	Gain          *float64
}
