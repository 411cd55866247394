package engine

import (
	"syscall"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/network/topology"
	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/machine"
)

// A Plan is an experiment that has been checked, with every default filled in. It holds no pointers, so gob carries it whole.
type Plan struct {
	// Report has what is known before the run, and every event.
	Report  results.Report
	Network topology.Topology
	Nodes   []Node
	// Env is what every process's environment starts from.
	Env       []string
	StartTime time.Time
	// Duration and WallTimeout are 0 for none.
	Duration, WallTimeout time.Duration
	// Dir is what the working folders start as, or "", less the Hidden paths in it.
	Dir    string
	Hidden []string
	Out    results.Folder
	Jobs   int
}

// Records returns what the nodes that have ended did under chaos, by their index.
func (p *Plan) Records() map[int]*schedule.Record {
	records := map[int]*schedule.Record{}
	for index := range p.Report.Nodes {
		if record := p.Report.Nodes[index].Schedule; record != nil {
			records[index] = record
		}
	}
	return records
}

// A Node is a host of the network, with its machine.
type Node struct {
	machine.Settings
	Skew float64
	Pcap bool
	// Trace is the header of its trace, if it is to have one.
	Trace     []trace.Header
	Processes []Process
	// Events are in order of time.
	Events []Event
}

// A Process is an entry of a node's run list.
type Process struct {
	Args []string
	// Env is added to the plan's.
	Env    []string
	At     time.Duration
	Daemon bool
	// Compound says that it is a shell that runs several commands, all of which a signal is for.
	Compound bool
	Expect   Expectation
}

// An Expectation is how a process should end. Its fields are those of sandbox.Expectation.
type Expectation struct {
	Status       int
	Signal       syscall.Signal
	Running, Any bool
}

// An Event happens to a node.
type Event struct {
	At     time.Duration
	Action Action
	// Process and Signal, Length, Factor or Errno are what the action needs.
	Process int
	Signal  syscall.Signal
	Length  time.Duration
	Factor  float64
	Errno   syscall.Errno
}

// An Action is what an event does.
type Action uint8

// The actions.
const (
	Signal Action = iota
	Kill
	Restart
	Pause
	Step
	Skew
	Dilate
	SlowDisk
	StallDisk
	FailDisk
)
