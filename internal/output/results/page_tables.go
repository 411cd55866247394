package results

import (
	"maps"
	"slices"

	"github.com/vtsandbox/vtsandbox/internal/output/results/chart"
)

const (
	pageMaxDropRows = 50
	pageMaxNodeRows = 1000
	// pageMaxDilations is about as many steps as a plot has room for.
	pageMaxDilations = 1000
)

type pageTables struct {
	LinkDrops, NodeDrops pageDrops
	Nodes                pageList[Node]
	Dilations            pageList[pagePlot]
	Events               pageList[Event]
}

// pageDrops is a table with a column for each cause that occurred.
type pageDrops struct {
	pageList[pageDropRow]
	Heading string
	Causes  []string
	// All is the sum of the rows, with those left out.
	All pageDropRow
}

type pageDropRow struct {
	Name             string
	Drops            map[string]uint64
	Dropped, Offered uint64
}

// Share is the part of the packets that was dropped.
func (row pageDropRow) Share() string {
	percent := 100 * float64(row.Dropped) / float64(max(row.Offered, row.Dropped, 1))
	if percent < 0.01 {
		return "< 0.01%"
	}
	return chart.Decimal(percent, 2) + "%"
}

func newPageDrops(heading string, rows []pageDropRow) pageDrops {
	rows = slices.DeleteFunc(rows, func(row pageDropRow) bool { return row.Dropped == 0 })
	all := pageDropRow{Drops: map[string]uint64{}}
	for _, row := range rows {
		all.Dropped += row.Dropped
		for cause, n := range row.Drops {
			if n > 0 {
				all.Drops[cause] += n
			}
		}
	}
	rows = pageRanked(rows, func(row pageDropRow) uint64 { return row.Dropped })
	return pageDrops{pageFirst(pageMaxDropRows, rows), heading, slices.Sorted(maps.Keys(all.Drops)), all}
}

func (r *Report) pageTables(time chart.Axis) pageTables {
	var byLink, byNode []pageDropRow
	for _, f := range r.pageFlows() {
		byLink = append(byLink, pageDropRow{f.Name, f.Drops, f.Dropped, f.Packets + f.Dropped})
	}
	nodes := pageRanked(r.Nodes, pageConcern)
	var dilations pageList[pagePlot]
	for _, n := range nodes {
		byNode = append(byNode, pageDropRow{n.Name, n.Drops, pageSum(n.Drops), n.PacketsSent})
		switch {
		case len(n.TDFHistory) < 2:
		case len(dilations.Rows) < pageMaxCharts:
			dilations.Rows = append(dilations.Rows, pageDilation(n, time))
		default:
			dilations.More++
		}
	}
	return pageTables{
		LinkDrops: newPageDrops("Link", byLink),
		NodeDrops: newPageDrops("Sending node", byNode),
		Nodes:     pageFirst(pageMaxNodeRows, nodes),
		Dilations: dilations,
		Events:    pageFirst(pageMaxEvents, r.Events),
	}
}

// pageDilation plots a node's factor; of a long history, the highest in each stretch.
func pageDilation(n Node, time chart.Axis) pagePlot {
	var steps []chart.Step
	var peak float64
	for stretch := range slices.Chunk(n.TDFHistory, len(n.TDFHistory)/pageMaxDilations+1) {
		step := chart.Step{From: stretch[0].Virtual.Seconds()}
		for _, d := range stretch {
			step.Value = max(step.Value, d.TDF)
		}
		steps, peak = append(steps, step), max(peak, step.Value)
	}
	y := chart.ValueAxis(peak, 1e-6, chart.Quantity{{Size: 1, Name: "TDF"}})
	return pagePlot{Kind: "tdf", Title: n.Name, Y: y, Path: chart.Steps(time, y, steps)}
}

// Factors sums up a history of time dilation that is not empty.
func (pageTables) Factors(history TDFHistory) string {
	low, high := history[0].TDF, history[0].TDF
	for _, d := range history {
		low, high = min(low, d.TDF), max(high, d.TDF)
	}
	if low == high {
		return "TDF " + chart.Decimal(low, 3)
	}
	return "TDF " + chart.Decimal(low, 3) + " to " + chart.Decimal(high, 3) + ", " + pagePlural(len(history)-1, "change", "changes")
}
