package results

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"strings"

	"github.com/vtsandbox/vtsandbox/internal/output/results/chart"
)

// A Partition is what `vtsandbox partition` finds. docs/cluster.md describes its JSON.
type Partition struct {
	Version     int     `json:"version"`
	Partitioner string  `json:"partitioner"`
	Imbalance   float64 `json:"imbalance"`
	Efficiency  float64 `json:"predicted_efficiency"`
	// LookaheadSeconds is 0 if no packet can pass between workers.
	LookaheadSeconds float64 `json:"lookahead_seconds"`
	Workers          []Share `json:"workers"`

	network *Report
	// nodes and pipes give the index of the worker that owns each.
	nodes, pipes []int
}

// A Share lists the nodes and pipes of one worker, and their load.
type Share struct {
	Load  float64  `json:"load"`
	Nodes []string `json:"nodes"`
	// Pipes has each pipe's source and destination.
	Pipes [][2]string `json:"pipes"`
}

// NewPartition takes the owners of a report's nodes, which come first, and of its links' directions, which come last.
func NewPartition(network *Report, owners []int, loads []float64) *Partition {
	p := &Partition{Version: 1, network: network, nodes: owners[:len(network.Nodes)], pipes: owners[len(owners)-2*len(network.Links):]}
	for _, load := range loads {
		p.Workers = append(p.Workers, Share{load, []string{}, [][2]string{}})
	}
	for i, owner := range p.nodes {
		p.Workers[owner].Nodes = append(p.Workers[owner].Nodes, network.Nodes[i].Name)
	}
	for i, owner := range p.pipes {
		ends := network.Links[i/2].Between
		p.Workers[owner].Pipes = append(p.Workers[owner].Pipes, [2]string{ends[i%2], ends[1-i%2]})
	}
	return p
}

// WriteJSON writes it on one line.
func (p *Partition) WriteJSON(w io.Writer) error { return json.NewEncoder(w).Encode(p) }

// A Figure is one of the three by which a partition is judged.
type Figure struct{ Name, Value, Meaning string }

// Figures returns the measures by which a partition is judged.
func (p *Partition) Figures() []Figure {
	lookahead := Figure{"lookahead", chart.Seconds.Format(p.LookaheadSeconds), "the virtual time that workers run before they synchronize"}
	if p.LookaheadSeconds == 0 {
		lookahead.Value, lookahead.Meaning = "no limit", "no packet passes between workers"
	}
	return []Figure{
		{"imbalance", fmt.Sprintf("%.2f", p.Imbalance), "the heaviest load over the mean"},
		{"predicted efficiency", percent(p.Efficiency), "packets sent / (packets sent + packets that cross between workers)"},
		lookahead,
	}
}

func percent(share float64) string { return fmt.Sprintf("%.1f %%", 100*share) }

// Bar returns the length of a worker's bar, where the longest has 100.
func (p *Partition) Bar(worker int) int {
	return int(math.Round(100 * p.Workers[worker].Load * float64(len(p.Workers)) / p.Imbalance))
}

// WriteText writes a table with a bar for each load.
func (p *Partition) WriteText(w io.Writer) error {
	const barWidth, mostNames = 20, 4
	text := fmt.Appendf(nil, "%s, cut by %s\n\nworker   nodes   pipes     load\n", pagePlural(len(p.Workers), "worker", "workers"), p.Partitioner)
	for i, s := range p.Workers {
		names := pageFirst(mostNames, s.Nodes)
		line := fmt.Sprintf("%6d %7d %7d %8s  %-*s  %s", i+1, len(s.Nodes), len(s.Pipes), percent(s.Load), barWidth, strings.Repeat("#", p.Bar(i)*barWidth/100), strings.Join(names.Rows, " "))
		if names.More > 0 {
			line += " ..."
		}
		text = fmt.Appendln(text, strings.TrimRight(line, " "))
	}
	text = append(text, '\n')
	for _, f := range p.Figures() {
		text = fmt.Appendf(text, "%-20s %9s  %s\n", f.Name, f.Value, f.Meaning)
	}
	_, err := w.Write(text)
	return err
}
