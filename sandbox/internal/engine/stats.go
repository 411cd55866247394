package engine

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
	"github.com/vtsandbox/vtsandbox/netem"
	"github.com/vtsandbox/vtsandbox/tracer"
)

// Stats are what a worker reports to the coordinator about its shard of the run so far.
type Stats struct {
	Ending  results.Ending
	Problem string
	Now     time.Duration
	Starved bool
	// Nodes is the JSON of its nodes' results by index, since gob would make their empty lists nil.
	Nodes    []byte
	Causes   map[int][]string
	Records  map[int]*schedule.Record
	Counters netem.Counters
	// Files lists its nodes' uses of the host's files since its previous Stats.
	Files []tracer.FileUse

	Jobs                              int
	SetupSeconds                      float64
	Windows, Rounds, Crossings, Moves uint64
}

func (e *engine) stats() *Stats {
	r, shard := &e.Report, e.shard
	s := &Stats{
		Ending: r.Ending, Problem: r.Problem, Now: e.now, Starved: r.Starved, Causes: map[int][]string{}, Counters: e.network.Counters(), Files: e.sharing.Journal(),
		Jobs: r.Jobs, SetupSeconds: r.SetupSeconds, Windows: r.Windows, Rounds: shard.rounds, Crossings: shard.boundary.Crossings, Moves: shard.boundary.Moves,
	}
	s.Records = e.Records()
	nodes := map[int]*results.Node{}
	for _, n := range e.nodes {
		nodes[n.index] = n.result
		if len(e.causes[n.index]) > 0 {
			s.Causes[n.index] = e.causes[n.index]
		}
	}
	var err error
	if s.Nodes, err = json.Marshal(nodes); err != nil {
		s.Ending, s.Problem = results.Failed, err.Error()
	}
	return s
}

// Merge sets the totals to the sum of the workers' latest stats, skipping nil ones. It leaves the run's ending to the caller.
func (t *Totals) Merge(workers []*Stats) error {
	var counters []netem.Counters
	r := &t.Report
	r.Jobs, r.Windows = 0, 0
	for _, s := range workers {
		if s == nil {
			continue
		}
		var nodes map[int]results.Node
		if err := json.Unmarshal(s.Nodes, &nodes); err != nil {
			return fmt.Errorf("read a worker's stats: %w", err)
		}
		for index, node := range nodes {
			node.Schedule = s.Records[index]
			r.Nodes[index], t.causes[index] = node, s.Causes[index]
		}
		counters = append(counters, s.Counters)
		if len(counters) == 1 || s.Now > t.now {
			t.now = s.Now
		}
		r.Starved = r.Starved || s.Starved
		r.Jobs, r.Windows, r.SetupSeconds = r.Jobs+s.Jobs, r.Windows+s.Windows, max(r.SetupSeconds, s.SetupSeconds)
	}
	t.network.SetTotals(counters)
	return nil
}
