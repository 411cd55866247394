package results

import (
	"slices"

	"github.com/vtsandbox/vtsandbox/internal/output/results/chart"
	"github.com/vtsandbox/vtsandbox/iosync"
)

type pageDisks struct {
	Table  pageList[pageDisk]
	Charts pageList[pageDisk]
}

type pageDisk struct {
	*iosync.Usage
	Node  string
	Plots []pagePlot
}

// pageDisks has first those that failed most, and then those that were waited for longest.
func (r *Report) pageDisks(time chart.Axis) pageDisks {
	const mostRows = 200
	var disks []pageDisk
	for _, n := range r.Nodes {
		if n.Disk != nil {
			disks = append(disks, pageDisk{Usage: n.Disk, Node: n.Name})
		}
	}
	disks = pageRanked(pageRanked(disks, func(d pageDisk) float64 { return d.WaitSeconds }), func(d pageDisk) int64 { return d.Failures })
	charts := pageFirst(pageMaxCharts, slices.DeleteFunc(slices.Clone(disks), func(d pageDisk) bool { return d.WaitSeconds == 0 || d.IntervalSeconds <= 0 }))
	perSecond := chart.Quantity{{Size: 1, Name: "B/s"}, {Size: 1e3, Name: "kB/s"}, {Size: 1e6, Name: "MB/s"}, {Size: 1e9, Name: "GB/s"}}
	for i := range charts.Rows {
		d := &charts.Rows[i]
		if d.BytesRead > 0 {
			d.Plots = append(d.Plots, newPagePlot("rate", "Read", time, d.rates(d.ReadSeries, time.Max), perSecond, 0))
		}
		if d.BytesWritten > 0 {
			d.Plots = append(d.Plots, newPagePlot("rate", "Written", time, d.rates(d.WriteSeries, time.Max), perSecond, 0))
		}
		d.Plots = append(d.Plots, newPagePlot("queue", "Waiting", time, d.rates(d.WaitSeries, time.Max), chart.Quantity{{Size: 1, Name: "requests, on average"}}, 0))
	}
	return pageDisks{pageFirst(mostRows, disks), charts}
}

// rates divides each step of a series by its length, and ends it with a zero.
func (d *pageDisk) rates(series []float64, end float64) (steps []chart.Step) {
	for i, value := range append(slices.Clip(series), 0) {
		if from := float64(i) * d.IntervalSeconds; from < end {
			steps = append(steps, chart.Step{From: from, Value: value / d.IntervalSeconds})
		}
	}
	return steps
}
