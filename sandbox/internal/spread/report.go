package spread

import (
	"slices"

	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/engine"
)

func (c *coordinator) doubt(cause string) {
	const most = 50
	if len(c.doubts) < most && !slices.Contains(c.doubts, cause) {
		c.doubts = append(c.doubts, cause)
	}
}

func (c *coordinator) gather() error {
	var statements []*engine.Statement
	for _, s := range c.standing {
		statements = append(statements, s.statement)
	}
	return c.Enter(statements)
}

func (c *coordinator) describe() *results.Report {
	c.Fail(c.gather())
	r := c.Describe(c.doubts...)
	if c.members == nil {
		return r
	}
	cluster := &results.Cluster{Partitioner: string(c.division.Method), WindowSeconds: c.division.WindowSeconds(), Efficiency: 1}
	for i, m := range c.members {
		cluster.Workers = append(cluster.Workers, results.Worker{Name: m.Name, Nodes: []string{}})
		if s := c.standing[i].statement; s != nil {
			cluster.Rounds, cluster.Crossings = max(cluster.Rounds, s.Rounds), cluster.Crossings+s.Crossings
			cluster.Bytes, cluster.PipesMoved = cluster.Bytes+c.standing[i].bytes, cluster.PipesMoved+s.Moves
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
