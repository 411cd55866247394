package results

import (
	"cmp"
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"net/url"
	"path/filepath"
	"slices"
	"unicode/utf8"

	"github.com/vtsandbox/vtsandbox/internal/output/results/chart"
)

var (
	//go:embed page.html
	pageHTML string
	//go:embed page.css
	pageCSS string
)

// A pageView is a report as the template shows it. Every list in it is bounded, to keep the page of
// a large run small, and the page says what it leaves out.
type pageView struct {
	*Report
	Style     template.CSS
	Time      chart.Axis
	Marks     pageMarks
	Topology  pageTopology
	Processes pageProcesses
	Traffic   pageTraffic
	Disks     pageDisks
	Tables    pageTables
}

// parsePage is left until it is needed, to keep the work out of the start of every container.
func parsePage() (*template.Template, error) {
	return template.New("page").Funcs(template.FuncMap{
		"clip":     pageClip,
		"count":    chart.Count[uint64],
		"number":   chart.Count[int],
		"plural":   pagePlural[int],
		"duration": chart.Seconds.Format,
		"moment":   pageMoment,
		"bytes":    func(n uint64) string { return chart.Bytes.Format(float64(n)) },
		"unsigned": func(n int64) uint64 { return uint64(n) },
		"file":     pageFile,
		"first":    pageFirst[string],
		"inc":      func(i int) int { return i + 1 },
	}).Parse(pageHTML)
}

// WritePage writes report.html, which needs no script and no other file. Equal reports give equal bytes.
func (r *Report) WritePage(w io.Writer) error {
	t, err := parsePage()
	if err != nil {
		return fmt.Errorf("parsing the page's template: %w", err)
	}
	time := chart.TimeAxis(r.pageEnd())
	view := pageView{
		Report:    r,
		Style:     template.CSS(pageCSS),
		Time:      time,
		Marks:     r.pageMarks(time),
		Topology:  r.pageTopology(),
		Processes: r.pageProcesses(time),
		Traffic:   r.pageTraffic(time),
		Disks:     r.pageDisks(time),
		Tables:    r.pageTables(time),
	}
	if err := t.Execute(w, view); err != nil {
		return fmt.Errorf("writing the page: %w", err)
	}
	return nil
}

// Why says in words how the run ended.
func (v pageView) Why() string {
	return cmp.Or(map[Ending]string{
		Exited:      "Every process that is not a daemon has ended.",
		Timeout:     "The experiment's duration has passed.",
		Deadlock:    "Deadlock: nothing more could happen on any node.",
		WallTimeout: "The limit in real time has passed.",
		Interrupted: "The run was interrupted.",
		Failed:      "The run could not go on.",
		Unfinished:  "The run is still under way, or was killed.",
	}[v.Ending], string(v.Ending))
}

// A pageList is the start of a list, and how many more there are.
type pageList[T any] struct {
	Rows []T
	More int
}

func pageFirst[T any](limit int, all []T) pageList[T] {
	n := min(limit, len(all))
	return pageList[T]{all[:n], len(all) - n}
}

// pageRanked returns a copy of all with the highest ranks first, and otherwise in order.
func pageRanked[T any, R cmp.Ordered](all []T, rank func(T) R) []T {
	return slices.SortedStableFunc(slices.Values(all), func(a, b T) int { return cmp.Compare(rank(b), rank(a)) })
}

// pageClip shortens s to at most limit characters.
func pageClip(limit int, s string) string {
	if utf8.RuneCountInString(s) <= limit {
		return s
	}
	return string([]rune(s)[:limit-1]) + "…"
}

func pagePlural[N int | uint64](n N, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return chart.Count(n) + " " + many
}

// pageMoment gives a time exactly enough to find it in a log.
func pageMoment(seconds float64) string { return chart.Decimal(seconds, 6) + " s" }

// pageFile returns the address of a file in the output folder, or nothing if path leads elsewhere.
func pageFile(path string) string {
	if !filepath.IsLocal(path) {
		return ""
	}
	return (&url.URL{Path: "./" + path}).EscapedPath()
}

func pageSum(drops map[string]uint64) (sum uint64) {
	for _, n := range drops {
		sum += n
	}
	return sum
}

// pageConcern ranks a node by how much it has to do with a failure.
func pageConcern(n Node) int {
	switch {
	case slices.ContainsFunc(n.Processes, func(p Process) bool { return !p.AsExpected }):
		return pageNodeFailed
	case len(n.Threads) > 0:
		return pageNodeAwaited
	}
	return 0
}

const (
	pageNodeAwaited = 1 + iota
	pageNodeFailed
)
