package cluster

import (
	"slices"

	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/engine"
)

func (c *coordinator) addNondeterminism(cause string) {
	const most = 50
	if len(c.nondeterminism) < most && !slices.Contains(c.nondeterminism, cause) {
		c.nondeterminism = append(c.nondeterminism, cause)
	}
}

func (c *coordinator) gather() error {
	var stats []*engine.Stats
	for _, s := range c.states {
		stats = append(stats, s.stats)
	}
	return c.Merge(stats)
}

func (c *coordinator) describe() *results.Report {
	c.Fail(c.gather())
	r := c.Describe(c.nondeterminism...)
	if c.members == nil {
		return r
	}
	cluster := &results.Cluster{Partitioner: string(c.division.Method), WindowSeconds: c.division.WindowSeconds(), Efficiency: 1}
	for i, m := range c.members {
		cluster.Workers = append(cluster.Workers, results.Worker{Name: m.Name, Nodes: []string{}})
		if s := c.states[i].stats; s != nil {
			cluster.Rounds, cluster.Crossings = max(cluster.Rounds, s.Rounds), cluster.Crossings+s.Crossings
			cluster.Bytes, cluster.PipesMoved = cluster.Bytes+c.states[i].bytes, cluster.PipesMoved+s.Moves
		}
	}
	var sent uint64
	for i, n := range r.Nodes {
		w := &cluster.Workers[c.division.Owners[i]]
		w.Nodes, sent = append(w.Nodes, n.Name), sent+n.PacketsSent
	}
	if cluster.Crossings > 0 {
		cluster.Efficiency = float64(sent) / float64(sent+cluster.Crossings)
	}
	r.Cluster = cluster
	return r
}
