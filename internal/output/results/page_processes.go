package results

import (
	"fmt"

	"github.com/vtsandbox/vtsandbox/internal/output/results/chart"
)

const (
	pageMaxProcesses = 200
	pageMaxUnfolded  = 20
	pageMaxLives     = 30
	pageMaxAwaited   = 30
	pageMaxEvents    = 1000
)

type pageProcesses struct {
	// Folded is behind a click, and More is not on the page.
	Shown, Folded           []pageProcess
	Total, Unexpected, More int
	Awaited                 pageList[Node]
}

type pageProcess struct {
	*Process
	Node string
	Bars []pageBar
}

// A pageBar is a life on the time line.
type pageBar struct {
	From, To string
	End      End
	Title    string
}

func (r *Report) pageProcesses(time chart.Axis) pageProcesses {
	var unexpected, expected []pageProcess
	var awaited []Node
	for _, n := range r.Nodes {
		if len(n.Threads) > 0 {
			awaited = append(awaited, n)
		}
		for i, p := range n.Processes {
			if row := (pageProcess{Process: &n.Processes[i], Node: n.Name}); p.AsExpected {
				expected = append(expected, row)
			} else {
				unexpected = append(unexpected, row)
			}
		}
	}
	shown := pageFirst(pageMaxProcesses, append(unexpected, expected...))
	for i, p := range shown.Rows {
		shown.Rows[i].Bars = pageBars(p.Lives, time)
	}
	fold := min(pageMaxUnfolded, len(shown.Rows))
	return pageProcesses{
		Shown: shown.Rows[:fold], Folded: shown.Rows[fold:], More: shown.More,
		Total: len(unexpected) + len(expected), Unexpected: len(unexpected), Awaited: pageFirst(pageMaxAwaited, awaited),
	}
}

// pageLives is some processes over one time axis.
type pageLives struct {
	Rows  []pageProcess
	Time  chart.Axis
	Marks pageMarks
}

func (v pageView) Lives(rows []pageProcess) pageLives { return pageLives{rows, v.Time, v.Marks} }

func pageBars(lives []Life, time chart.Axis) []pageBar {
	var bars []pageBar
	add := func(from, to float64, end End, what string) {
		bars = append(bars, pageBar{time.At(from), time.At(to), end, pageMoment(from) + " to " + pageMoment(to) + ": " + what})
	}
	if n := len(lives) - pageMaxLives; n > 1 {
		add(lives[0].StartSeconds, lives[n-1].EndSeconds, "many", chart.Count(n)+" earlier lives")
		lives = lives[n:]
	}
	for _, l := range lives {
		what := fmt.Sprintf("exited with status %d", l.ExitStatus)
		switch l.End {
		case Signal:
			what = fmt.Sprintf("ended by signal %d", l.ExitStatus-128)
		case Killed:
			what = "killed by an event"
		case Running:
			what = "still running"
		}
		add(l.StartSeconds, l.EndSeconds, l.End, what)
	}
	return bars
}

// pageMarks is the events as they are drawn over every time axis.
type pageMarks struct {
	Path   string
	Labels []pageMark
}

// A pageMark labels an event, or several that are too close for a label each. It has the room up to the next.
type pageMark struct {
	At, Room    string
	First, Last int
	Text        string
}

func (r *Report) pageMarks(time chart.Axis) pageMarks {
	// A number needs about this percentage of a phone's width.
	const leastRoom = 7
	var times, places []float64
	var labels []pageMark
	for i, e := range r.Events {
		times = append(times, e.AtSeconds)
		at := time.Percent(e.AtSeconds)
		if n := len(labels); n > 0 && at-places[n-1] < leastRoom {
			labels[n-1].Last = i + 1
			continue
		}
		places = append(places, at)
		labels = append(labels, pageMark{At: chart.Decimal(at, 2), First: i + 1, Text: e.Text})
	}
	places = append(places, 100)
	for i := range labels {
		labels[i].Room = chart.Decimal(max(places[i+1]-places[i], 3), 2)
	}
	return pageMarks{chart.Rules(time, times), labels}
}
