package sched

import (
	"time"

	"golang.org/x/sys/unix"
)

// A processTable is the processes and threads that a node has, and the ids that guests know them by.
type processTable struct {
	first         *Process   // whose end is the node's; nil in an experiment
	processes     []*Process // in order of creation
	byID          map[int]*Thread
	pidNamespaces map[uint64]*PIDNamespace // by inode
}

func newProcessTable() processTable {
	return processTable{byID: map[int]*Thread{}, pidNamespaces: map[uint64]*PIDNamespace{}}
}

// Status returns the wait status of the first process, once it has ended.
func (table *processTable) Status() unix.WaitStatus { return table.first.Status() }

// Processes returns the live processes, in order of creation.
func (table *processTable) Processes() []*Process { return table.processes }

// exited reports whether the first process has ended.
func (table *processTable) exited() bool { return table.first != nil && table.first.ended }

// Threads returns the host's ids of the live threads.
func (table *processTable) Threads() (ids []int) {
	for _, p := range table.processes {
		for _, t := range p.Threads {
			ids = append(ids, int(t.TID))
		}
	}
	return ids
}

// Alone reports whether the node has just one thread.
func (table *processTable) Alone() bool {
	return len(table.processes) == 1 && len(table.processes[0].Threads) == 1
}

// Describe says of each thread what it is doing. An idle node's clock stays behind the
// rest of an experiment until it next runs, and lag is by how much.
func (table *processTable) Describe(lag time.Duration) []string {
	var lines []string
	for _, p := range table.processes {
		for _, t := range p.Threads {
			lines = append(lines, t.Name()+" "+t.activity(lag))
		}
	}
	return lines
}
