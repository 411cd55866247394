package results

import (
	"cmp"
	"math"
	"slices"

	"github.com/vtsandbox/vtsandbox/internal/output/results/chart"
)

const pageMaxCharts = 8

// A pageFlow is one direction of a link.
type pageFlow struct {
	*Direction
	Link    *Link
	Name    string
	Dropped uint64
}

// pageFlows returns the directions that saw a packet: those that dropped most first, then the busiest.
func (r *Report) pageFlows() []pageFlow {
	var flows []pageFlow
	for i := range r.Links {
		l := &r.Links[i]
		for side := range l.Directions {
			d := &l.Directions[side]
			if dropped := pageSum(d.Drops); dropped > 0 || d.Packets > 0 {
				flows = append(flows, pageFlow{d, l, l.Between[side] + " → " + l.Between[1-side], dropped})
			}
		}
	}
	slices.SortStableFunc(flows, func(a, b pageFlow) int {
		return cmp.Or(cmp.Compare(b.Dropped, a.Dropped), cmp.Compare(b.Bytes, a.Bytes), cmp.Compare(b.MaxQueue, a.MaxQueue))
	})
	return flows
}

// resembles says whether the charts of f can stand for those of g.
func (f pageFlow) resembles(g pageFlow) bool {
	return f.Link.BitsPerSecond == g.Link.BitsPerSecond && pageAlike(f.BytesSeries, g.BytesSeries) &&
		pageAlike(f.DropsSeries, g.DropsSeries) && (max(f.MaxQueue, g.MaxQueue) <= 2 || pageAlike(f.QueueSeries, g.QueueSeries))
}

// pageAlike says whether two series differ, interval by interval, by at most a tenth in all.
func pageAlike[N uint32 | uint64](a, b []N) bool {
	var difference, total float64
	for i := range max(len(a), len(b)) {
		x, y := pageValue(a, i), pageValue(b, i)
		difference, total = difference+math.Abs(x-y), total+max(x, y)
	}
	return difference <= total/10
}

// pageValue pads a series with zeros.
func pageValue[N uint32 | uint64](series []N, i int) float64 {
	if i >= len(series) {
		return 0
	}
	return float64(series[i])
}

// pageEnd is where time axes end: with the run, or with the last interval if that lies wholly beyond it.
func (r *Report) pageEnd() float64 {
	longest := 0
	for _, l := range r.Links {
		longest = max(longest, len(l.Directions[0].BytesSeries), len(l.Directions[1].BytesSeries))
	}
	if float64(longest-1)*r.IntervalSeconds >= r.VirtualSeconds {
		return float64(longest) * r.IntervalSeconds
	}
	return r.VirtualSeconds
}

type pageTraffic struct {
	Charts []pageChart
	// LeftOut counts the directions with traffic that no chart stands for.
	LeftOut int
}

type pageChart struct {
	pageFlow
	Settings string
	Alike    []string
	Plots    []pagePlot
	DropPath string
}

// A pagePlot is a quantity over time.
type pagePlot struct {
	Kind, Title string
	Y           chart.Axis
	Path        string
	// Limit is the text of a reference value, and LimitAt its height if it is on the scale.
	Limit, LimitAt string
}

func (r *Report) pageTraffic(time chart.Axis) (t pageTraffic) {
	if r.IntervalSeconds <= 0 {
		return t
	}
	for _, f := range r.pageFlows() {
		if i := slices.IndexFunc(t.Charts, func(c pageChart) bool { return c.resembles(f) }); i >= 0 {
			t.Charts[i].Alike = append(t.Charts[i].Alike, f.Name)
		} else if len(t.Charts) < pageMaxCharts && len(f.BytesSeries) > 0 {
			t.Charts = append(t.Charts, f.chart(time, r.IntervalSeconds))
		} else {
			t.LeftOut++
		}
	}
	return t
}

func (f pageFlow) chart(time chart.Axis, interval float64) pageChart {
	var queue []chart.Step
	var drops []float64
	for i := range len(f.BytesSeries) + 1 {
		from := float64(i) * interval
		if from < time.Max {
			queue = append(queue, chart.Step{From: from, Value: pageValue(f.QueueSeries, i)})
		}
		if pageValue(f.DropsSeries, i) > 0 {
			drops = append(drops, from+interval/2)
		}
	}
	rate := f.Link.BitsPerSecond
	plots := []pagePlot{newPagePlot("rate", "Throughput", time, f.throughput(interval, time.Max), chart.BitsPerSecond, rate)}
	if f.MaxQueue > 0 {
		plots = append(plots, newPagePlot("queue", "Longest queue", time, queue, chart.Quantity{{Size: 1, Name: "packets"}}, float64(f.Link.Queue)))
	}
	return pageChart{pageFlow: f, Settings: pageSettings(f.Link), Plots: plots, DropPath: chart.Rules(time, drops)}
}

// throughput returns the bits per second in each interval before end.
func (f pageFlow) throughput(interval, end float64) []chart.Step {
	var steps []chart.Step
	for i := 0; i <= len(f.BytesSeries) && float64(i)*interval < end; i++ {
		from, bits := float64(i)*interval, 8*pageValue(f.BytesSeries, i)
		width := min(interval, end-from)
		if rate := f.Link.BitsPerSecond; rate > 0 {
			// An interval that the end cuts may count packets that were still on their way.
			width = max(width, min(interval, bits/rate))
		}
		if width < interval/4 && i > 0 {
			// One packet in a sliver of time would be a spike that dwarfs the rest.
			steps[i-1].Value = (steps[i-1].Value*interval + bits) / (interval + width)
			break
		}
		steps = append(steps, chart.Step{From: from, Value: bits / width})
	}
	return steps
}

// newPagePlot scales a plot to show the limit too, unless there is none or it would flatten the curve.
func newPagePlot(kind, title string, time chart.Axis, steps []chart.Step, q chart.Quantity, limit float64) pagePlot {
	var peak float64
	for _, s := range steps {
		peak = max(peak, s.Value)
	}
	if limit <= 4*peak {
		peak = max(peak, limit)
	}
	y := chart.ValueAxis(peak, 1, q)
	p := pagePlot{Kind: kind, Title: title, Y: y, Path: chart.Steps(time, y, steps)}
	if limit > 0 {
		p.Limit = q.Format(limit)
		if limit <= y.Max {
			p.LimitAt = y.At(limit)
		}
	}
	return p
}

func pageRate(l *Link) string {
	if l.BitsPerSecond == 0 {
		return "unlimited"
	}
	return chart.BitsPerSecond.Format(l.BitsPerSecond)
}

// pageSettings describes a link as it started.
func pageSettings(l *Link) string {
	s := pageRate(l) + ", " + chart.Seconds.Format(l.DelaySeconds)
	if l.JitterSeconds > 0 {
		s += ", jitter " + chart.Seconds.Format(l.JitterSeconds)
	}
	if l.Loss > 0 {
		s += ", loss " + chart.Decimal(100*l.Loss, 6) + "%"
	}
	if l.Policy != "" {
		s += ", " + l.Policy
	}
	if l.MTU > 0 {
		s += ", MTU " + chart.Count(l.MTU)
	}
	return s
}
