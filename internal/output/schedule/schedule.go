// Package schedule describes the order in which a run's threads ran, by how that differs from plain round-robin.
//
// A run under chaos leaves a [Record] of its decisions. Given those as its [Plan], another run takes the same course with
// no random choice. Any of them can be left out, and the rest still describe a run that Linux could have made.
package schedule

import "time"

// A Kind is what a decision does.
type Kind string

// The kinds.
const (
	// Preempt stops a running thread at its point, or Steps instructions after it. It goes to the back of the queue, after Delay.
	Preempt Kind = "preempt"
	// Late keeps a thread that was about to run, and whose latest call is the point, waiting for Delay.
	Late Kind = "late"
	// Pick has thread Next run out of turn, after the thread whose latest call is the point.
	Pick Kind = "pick"
	// Slice makes Delay the length of a timeslice of the thread whose latest call is the point.
	Slice Kind = "slice"
)

// A Point is one visit of a thread to a site. That is exact, and does not depend on where anything lies in memory.
type Point struct {
	// Thread is the id that guests know it by.
	Thread int `json:"thread"`
	// Site is a system call's name, or "start" for a thread that has made none, or an instruction as its file's base name and offset: "app+0x1a2b".
	Site string `json:"site"`
	// Visit counts the thread's visits to the site, from 1. Those to an instruction count from when its process first had two threads.
	Visit int64 `json:"visit"`
}

// A Decision is one departure from round-robin.
type Decision struct {
	Kind Kind `json:"kind"`
	Point
	// Again counts the earlier chances for a decision of this kind at this point.
	Again int           `json:"again,omitempty"`
	Steps int           `json:"steps,omitempty"`
	Delay time.Duration `json:"delay_ns,omitempty"`
	Next  int           `json:"next,omitempty"`
}

// Stops reports whether the decision keeps a thread from running that could, and so counts as a preemption.
func (d Decision) Stops() bool { return d.Kind != Pick }

// A Plan tells one node, or a command, how to schedule under chaos. The zero value draws all from the seed.
type Plan struct {
	// Fixed has the run make Decisions, in whatever order it comes to their points, and no others.
	Fixed     bool
	Decisions []Decision
	// Explain has a fixed run fill in the Story and the Ending of its record. That makes it slower, and changes nothing else.
	Explain bool
	// Near has a run that is not fixed stop threads mostly in the functions of these names.
	Near []string
}

// MostDecisions is the most that a record holds. A run makes no more, and goes on round-robin.
const MostDecisions = 100_000

// A Record is what one node, or a command, did under chaos.
type Record struct {
	// Strategy names the way in which the seed chose. It is empty for a fixed run.
	Strategy string
	// Decisions are those that were made, in order. Those of a fixed plan that are not here were never come to, or could not be made.
	Decisions []Decision
	// Points counts those at which a thread could have been stopped for another; Sites lists their sites, each once, in order.
	Points int64
	Sites  []string
	// Order is a hash of which thread ran up to where, turn by turn. Runs with the same had the same schedule.
	Order uint64

	// Story has an episode for each of the first decisions that stop a thread.
	Story []Episode
	// Ending has the thread that took a fatal signal, or at a deadlock or a timeout, the first few that were left.
	Ending []Sighting
}

// An Episode is a thread's being stopped, and what the others did meanwhile.
type Episode struct {
	// Decision is an index into the record's.
	Decision int
	Stopped  Sighting
	// Resumed is when it ran again, or 0 if it never did.
	Resumed time.Duration
	// Ran lists the threads that ran meanwhile, each once, in order.
	Ran []int
	// Conflict, if one was seen, is where another thread meanwhile touched memory that the stopped one went on to use.
	Conflict *Sighting
}

// A Sighting is a thread at some moment.
type Sighting struct {
	Thread int           `json:"thread"`
	Name   string        `json:"name"` // as in messages: thread 3 "worker" of process 2
	Time   time.Duration `json:"time_ns"`
	// Doing completes "it was about to", as in "write counter", "read 0x4c0010", "call futex", "take SIGABRT" or "wait for a lock".
	Doing string  `json:"doing"`
	Stack []Frame `json:"stack"`
}

// A Frame is one function in a stack, innermost first. What the program's files do not tell is left empty.
type Frame struct {
	Function string `json:"function,omitempty"`
	File     string `json:"file,omitempty"`
	Line     int    `json:"line,omitempty"`
	// Module is the path of the file that the code is mapped from, and Offset the place in that. Generated code has only its address, as Offset.
	Module string `json:"module,omitempty"`
	Offset uint64 `json:"offset"`
	// Runtime says that it belongs to the C library or a language's runtime or standard library, and not to the program.
	Runtime bool `json:"runtime,omitempty"`
}
