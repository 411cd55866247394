// Package results is what an experiment leaves in its output folder.
package results

import (
	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
	"github.com/vtsandbox/vtsandbox/iosync"
)

// Version changes when a field changes its meaning or goes away. Fields may be added within a version.
const Version = 1

// A Report is report.json, as described in docs/results.md.
type Report struct {
	Version int    `json:"version"`
	Title   string `json:"title"`
	Seed    uint64 `json:"seed"`
	Chaos   bool   `json:"chaos"`

	Ending Ending `json:"ending"`
	// Partial says that the run was cut short, or is still under way.
	Partial bool `json:"partial"`
	// Starved says, at a wall timeout, that the host was too busy to give the run a processor for much of the time.
	Starved bool `json:"starved,omitempty"`
	// Passed says that it is whole, and that every process ended as expected.
	Passed   bool     `json:"passed"`
	Problem  string   `json:"problem,omitempty"`
	Warnings []string `json:"warnings"`

	VirtualSeconds      float64  `json:"virtual_seconds"`
	WallSeconds         float64  `json:"wall_seconds"`
	Digest              string   `json:"digest"`
	Repeatable          bool     `json:"repeatable"`
	UnrepeatableBecause []string `json:"unrepeatable_because"`

	// What the run cost. SetupSeconds is the part of WallSeconds before virtual time began.
	Jobs             int     `json:"jobs"`
	SetupSeconds     float64 `json:"setup_seconds"`
	Windows          uint64  `json:"windows"`
	LookaheadSeconds float64 `json:"lookahead_seconds"`
	PacketHops       uint64  `json:"packet_hops"`

	// Cluster is set if the run was distributed over workers.
	Cluster *Cluster `json:"cluster,omitempty"`

	Nodes    []Node   `json:"nodes"`
	Switches []string `json:"switches"`
	// WiFi names those of the Switches that are channels.
	WiFi   []string `json:"wifi,omitempty"`
	Links  []Link   `json:"links"`
	Events []Event  `json:"events"`
	// IntervalSeconds is the width of each step of the links' series, of which there are at most 256.
	IntervalSeconds float64 `json:"interval_seconds"`
}

// A Cluster is how a run was distributed, and what that cost.
type Cluster struct {
	Partitioner   string   `json:"partitioner"`
	WindowSeconds float64  `json:"window_seconds"` // 0 if no packet can cross
	Workers       []Worker `json:"workers"`
	Rounds        uint64   `json:"rounds"`
	// Crossings counts the packets that were handed from one worker to another, and Bytes all that they sent each other.
	Crossings uint64 `json:"crossings"`
	Bytes     uint64 `json:"bytes"`
	// Efficiency is the packets that nodes sent, over those and the crossings.
	Efficiency float64 `json:"efficiency"`
	PipesMoved uint64  `json:"pipes_moved"`
}

// A Worker is one of a cluster.
type Worker struct {
	Name  string   `json:"name"`
	Nodes []string `json:"nodes"`
}

// An Ending is how a run came to an end.
type Ending string

// The endings of an experiment. Only the first three leave a complete report.
const (
	Exited      Ending = "exited"       // every process that is not a daemon has ended
	Timeout     Ending = "timeout"      // the experiment's duration has passed
	Deadlock    Ending = "deadlock"     // nothing more can happen on any node
	WallTimeout Ending = "wall-timeout" // the limit in real time has passed
	Interrupted Ending = "interrupted"  // by the user
	Failed      Ending = "failed"       // by a full disk, say, or a fault in vtsandbox
	Unfinished  Ending = "unfinished"   // it is under way, or was killed
)

// The endings that only a single command has.
const (
	NotFound      Ending = "not-found"
	NotExecutable Ending = "not-executable"
)

// IsPartial reports whether an experiment that ends so was cut short.
func IsPartial(e Ending) bool { return e != Exited && e != Timeout && e != Deadlock }

// Fail marks the report as that of a run which could not go on, unless it says so already.
func (r *Report) Fail(problem string) {
	if r.Ending != Failed {
		r.Ending, r.Problem, r.Partial, r.Passed, r.Repeatable = Failed, problem, true, false, false
		r.UnrepeatableBecause = []string{CutShort}
	}
}

// CutShort is why a partial run does not repeat.
const CutShort = "the run was cut short in real time"

// A Node is one machine.
type Node struct {
	Name   string `json:"name"`
	IPv4   string `json:"ipv4"`
	IPv6   string `json:"ipv6"`
	Clock  string `json:"clock"`
	Stack  string `json:"stack"`
	Digest string `json:"digest"`
	// These apply under some clocks.
	Counter      string     `json:"counter,omitempty"`
	Instructions uint64     `json:"instructions,omitempty"`
	TDFHistory   TDFHistory `json:"tdf_history,omitempty"`

	PacketsSent     uint64 `json:"packets_sent"`
	PacketsReceived uint64 `json:"packets_received"`
	// Drops counts the packets that it sent and that were dropped by no link: for "no-route" or "partition".
	Drops map[string]uint64 `json:"drops"`
	// Pcap is its capture, from the output folder.
	Pcap string `json:"pcap,omitempty"`

	// Disk is what its disk has done, if it has one.
	Disk *iosync.Usage `json:"disk,omitempty"`

	// HostChanges has the first few paths at which it has left the host's files changed.
	HostChanges []string `json:"host_changes,omitempty"`

	Processes []Process `json:"processes"`
	// Threads says what each thread was doing, if the run ended while waiting for this node.
	Threads []string `json:"threads,omitempty"`

	// Schedule is what it did under chaos, if the caller has asked for that. It is not saved.
	Schedule *schedule.Record `json:"-"`
}

// A Process is an entry of a node's run list.
type Process struct {
	Command string `json:"command"`
	Daemon  bool   `json:"daemon"`
	// Lives has an entry for its start and for each restart; none if its time never came.
	Lives []Life `json:"lives"`
	// Outcome and Expected are in words, such as "status 1" and "status 0".
	Outcome    string `json:"outcome"`
	Expected   string `json:"expected"`
	AsExpected bool   `json:"as_expected"`
	// Stdout and Stderr are its files, from the output folder.
	Stdout string `json:"stdout"`
	Stderr string `json:"stderr"`
}

// A Life is a process from a start to the end of it, or of the run.
type Life struct {
	StartSeconds float64 `json:"start_seconds"`
	EndSeconds   float64 `json:"end_seconds"`
	End          End     `json:"end"`
	// ExitStatus is as a shell gives it: 128 plus a fatal signal; 126 or 127 if it could not be run.
	ExitStatus int `json:"exit_status"`
}

// An End is how a life ended.
type End string

// The ends.
const (
	Exit    End = "exited"
	Signal  End = "signalled"
	Killed  End = "killed" // by an event
	Running End = "running"
)

// A Link has the values with which it started.
type Link struct {
	Between       [2]string `json:"between"`
	BitsPerSecond float64   `json:"bits_per_second"` // 0 for no limit
	DelaySeconds  float64   `json:"delay_seconds"`
	JitterSeconds float64   `json:"jitter_seconds"`
	Loss          float64   `json:"loss"`
	MTU           int       `json:"mtu"`
	Queue         int       `json:"queue"`
	Policy        string    `json:"policy"`
	// Directions has first the one from Between[0].
	Directions [2]Direction `json:"directions"`
}

// A Direction is the traffic one way over a link.
type Direction struct {
	// Packets and Bytes count what it carried to the other end.
	Packets uint64 `json:"packets"`
	Bytes   uint64 `json:"bytes"`
	// Drops counts the rest: for "queue-full", "red", "codel", "loss", "down", "mtu" or "retries".
	Drops    map[string]uint64 `json:"drops"`
	MaxQueue int               `json:"max_queue"`
	// These count a Wi-Fi station's frames.
	Collisions      uint64 `json:"collisions,omitempty"`
	Retransmissions uint64 `json:"retransmissions,omitempty"`
	// The series have, for each interval from time 0, the bytes carried, the longest queue in
	// packets and the packets dropped. They are equally long, and end after the last packet.
	BytesSeries []uint64 `json:"bytes_series"`
	QueueSeries []uint32 `json:"queue_series"`
	DropsSeries []uint32 `json:"drops_series"`
}

// An Event is one whose time came.
type Event struct {
	AtSeconds float64 `json:"at_seconds"`
	Text      string  `json:"text"`
}
