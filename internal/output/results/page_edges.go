package results

import (
	"cmp"
	"fmt"
	"image"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/vtsandbox/vtsandbox/internal/output/results/chart"
)

func (d *pageDrawing) drawEdges() {
	edges := pageFirst(pageMaxEdges, pageRanked(d.edges, func(e pageEdge) uint64 { return e.dropped }))
	if edges.More > 0 {
		d.note("%s not drawn.", pagePlural(edges.More, "link is", "links are"))
	}
	usual := d.usualLabel()
	unlabelled := map[[2]string]int{}
	parallel := map[[2]int]int{}
	for _, e := range edges.Rows {
		pair := [2]int{min(e.ends[0], e.ends[1]), max(e.ends[0], e.ends[1])}
		c := pageCurve{d.at[pair[0]], d.at[pair[1]], parallel[pair]}
		parallel[pair]++
		s := pageShape{"link", c.path(), e.link.Between[0] + " – " + e.link.Between[1] + ": " + pageSettings(e.link)}
		links := max(1, d.vertices[pair[0]].nodes, d.vertices[pair[1]].nodes)
		if links > 1 {
			s.Title = chart.Count(links) + " links, such as " + s.Title
		}
		var lines []string
		if label := e.label(); label != usual {
			lines = label[:]
		}
		if e.dropped > 0 {
			drops := pagePlural(e.dropped, "drop", "drops")
			s.Class, s.Title, lines = "link lossy", s.Title+"; "+drops, append(lines, drops)
		}
		d.Edges = append(d.Edges, s)
		if labelled := d.Labelled && len(lines) > 0 && d.labelEdge(c, lines, e.dropped > 0); !labelled || e.label() == usual {
			unlabelled[e.label()] += links
		}
	}
	// Links with drops are labelled first, but painted last.
	slices.Reverse(d.Edges)
	d.Edges = pageMerged(d.Edges)
	d.noteUnlabelled(unlabelled)
}

// noteUnlabelled gives the commonest of the labels that are not in the drawing.
func (d *pageDrawing) noteUnlabelled(counts map[[2]string]int) {
	var kinds []string
	labels := slices.SortedFunc(maps.Keys(counts), func(a, b [2]string) int {
		return cmp.Or(counts[b]-counts[a], slices.Compare(a[:], b[:]))
	})
	shown := pageFirst(4, labels)
	for _, label := range shown.Rows {
		kinds = append(kinds, fmt.Sprintf("%s of %s, %s", chart.Count(counts[label]), label[0], label[1]))
	}
	if shown.More > 0 {
		kinds = append(kinds, pagePlural(shown.More, "other kind", "other kinds"))
	}
	if len(kinds) > 0 {
		d.note("Links that show no rate: %s.", strings.Join(kinds, "; "))
	}
}

// usualLabel returns the commonest label among many edges, if any repeats.
func (d *pageDrawing) usualLabel() (usual [2]string) {
	if len(d.edges) <= pageMaxAllLabels {
		return usual
	}
	counts := map[[2]string]int{usual: 1}
	for _, e := range d.edges {
		label := e.label()
		counts[label]++
		if counts[label] > counts[usual] && !e.mixed {
			usual = label
		}
	}
	return usual
}

// labelEdge writes lines as near the middle of an edge as there is room, and says whether there was.
func (d *pageDrawing) labelEdge(c pageCurve, lines []string, lossy bool) bool {
	const lineHeight = 13
	half := image.Pt(0, len(lines)*lineHeight/2)
	for _, line := range lines {
		half.X = max(half.X, pageTextWidth(line)*9/20)
	}
	for _, t := range []float64{0.5, 0.4, 0.6, 0.3, 0.7} {
		at := c.point(t)
		box := image.Rectangle{at.Sub(half), at.Add(half)}
		if slices.ContainsFunc(d.taken, box.Overlaps) || !box.In(image.Rectangle{Max: d.Size}) {
			continue
		}
		d.taken = append(d.taken, box)
		d.Plates = append(d.Plates, box)
		for i, line := range lines {
			label := pageLabel{image.Pt(at.X, box.Min.Y+i*lineHeight+lineHeight/2), "value", line}
			if lossy && i == len(lines)-1 {
				label.Class = "value bad"
			}
			d.Labels = append(d.Labels, label)
		}
		return true
	}
	return false
}

// A pageCurve is the nth edge between two points. The first is straight; others bow to each side in turn.
type pageCurve struct {
	from, to image.Point
	nth      int
}

func (c pageCurve) point(t float64) image.Point {
	dx, dy := float64(c.to.X-c.from.X), float64(c.to.Y-c.from.Y)
	bow := 0.0
	if c.nth > 0 {
		bow = 4 * t * (1 - t) * 26 / max(1, math.Hypot(dx, dy)) / float64((c.nth+1)/2*(c.nth%2*2-1))
	}
	return c.from.Add(image.Pt(int(t*dx-bow*dy), int(t*dy+bow*dx)))
}

func (c pageCurve) path() string {
	if c.nth == 0 {
		return fmt.Sprintf("M%d %dL%d %d", c.from.X, c.from.Y, c.to.X, c.to.Y)
	}
	control := c.point(0.5).Mul(2).Sub(c.from.Add(c.to).Div(2))
	return fmt.Sprintf("M%d %dQ%d %d %d %d", c.from.X, c.from.Y, control.X, control.Y, c.to.X, c.to.Y)
}
