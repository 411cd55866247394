package engine

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/netem"
	"github.com/vtsandbox/vtsandbox/tracer"
)

// A Statement is one worker's account so far.
type Statement struct {
	Ending  results.Ending
	Problem string
	Now     time.Duration
	Starved bool
	// Nodes is the JSON of its nodes' results by index, since gob would make their empty lists nil.
	Nodes  []byte
	Causes map[int][]string
	Ledger netem.Ledger
	// Files has what its nodes have done with the host's files since its last statement.
	Files []tracer.FileUse

	Jobs                              int
	SetupSeconds                      float64
	Windows, Rounds, Crossings, Moves uint64
}

func (e *engine) statement() *Statement {
	r, p := &e.Report, e.part
	s := &Statement{
		Ending: r.Ending, Problem: r.Problem, Now: e.now, Starved: r.Starved, Causes: map[int][]string{}, Ledger: e.network.Ledger(), Files: e.sharing.Journal(),
		Jobs: r.Jobs, SetupSeconds: r.SetupSeconds, Windows: r.Windows, Rounds: p.rounds, Crossings: p.border.Crossings, Moves: p.border.Moves,
	}
	nodes := map[int]*results.Node{}
	for _, n := range e.nodes {
		if nodes[n.index] = n.result; len(e.causes[n.index]) > 0 {
			s.Causes[n.index] = e.causes[n.index]
		}
	}
	var err error
	if s.Nodes, err = json.Marshal(nodes); err != nil {
		s.Ending, s.Problem = results.Failed, err.Error()
	}
	return s
}

// Enter makes the account the sum of the workers' latest statements, but for how the run has ended. Some may be nil.
func (a *Account) Enter(statements []*Statement) error {
	var ledgers []netem.Ledger
	r := &a.Report
	r.Jobs, r.Windows = 0, 0
	for _, s := range statements {
		if s == nil {
			continue
		}
		var nodes map[int]results.Node
		if err := json.Unmarshal(s.Nodes, &nodes); err != nil {
			return fmt.Errorf("read a worker's statement: %w", err)
		}
		for index, node := range nodes {
			r.Nodes[index], a.causes[index] = node, s.Causes[index]
		}
		if ledgers = append(ledgers, s.Ledger); len(ledgers) == 1 || s.Now > a.now {
			a.now = s.Now
		}
		r.Starved = r.Starved || s.Starved
		r.Jobs, r.Windows, r.SetupSeconds = r.Jobs+s.Jobs, r.Windows+s.Windows, max(r.SetupSeconds, s.SetupSeconds)
	}
	a.network.Enter(ledgers)
	return nil
}
