package results

import (
	"fmt"
	"image"
	"maps"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/vtsandbox/vtsandbox/internal/output/results/chart"
	"github.com/vtsandbox/vtsandbox/internal/output/results/graphdraw"
)

// Lengths are in the drawing's pixels.
const (
	// pageMaxLabelled is the size above which a drawing, shrunk to the page, could not be read.
	pageMaxLabelled = 1700
	pageSketchSize  = 1000
	pageUnit        = 60
	pageRadius      = 13
	pageCharWidth   = 7.3
	pageMaxName     = 16
	// pageMaxTitled is how many shapes of one class get an element and a tooltip of their own.
	pageMaxTitled = 1000
	pageMaxEdges  = 40000
	// pageMaxAllLabels is the number of edges above which the commonest label is given only once.
	pageMaxAllLabels = 9
)

type pageTopology struct {
	Size          image.Point
	Labelled      bool
	Edges, Shapes []pageShape
	Labels        []pageLabel
	Notes         []string
	// Plates hide the edges behind their labels.
	Plates []image.Rectangle
}

type pageShape struct{ Class, Path, Title string }

type pageLabel struct {
	image.Point
	Class, Text string
}

// A pageDrawing is a topology in the making.
type pageDrawing struct {
	pageTopology
	pageNetwork
	at []image.Point
	// radius is half the height of a vertex.
	radius int
	// taken is where there is text.
	taken []image.Rectangle
}

func (r *Report) pageTopology() pageTopology {
	d := pageDrawing{pageNetwork: r.pageNetwork()}
	if d.folded {
		d.note("Nodes whose only link leads to the same place are drawn as one, but for a few that failed or lost packets.")
	}
	d.place()
	d.drawVertices()
	d.drawEdges()
	return d.pageTopology
}

func (d *pageDrawing) note(format string, args ...any) {
	d.Notes = append(d.Notes, fmt.Sprintf(format, args...))
}

func (v pageVertex) text() string {
	if v.nodes > 1 {
		return chart.Count(v.nodes) + " nodes"
	}
	return pageClip(pageMaxName, v.name)
}

func (v pageVertex) halfWidth() int { return max(pageRadius, pageTextWidth(v.text())/2+9) }

func pageTextWidth(s string) int { return int(pageCharWidth * float64(utf8.RuneCountInString(s))) }

// place scales the layout so that names fit, or else to the page and without them.
func (d *pageDrawing) place() {
	isHost, ends := make([]bool, len(d.vertices)), make([][2]int, len(d.edges))
	for i, v := range d.vertices {
		isHost[i] = v.nodes > 0
	}
	for i, e := range d.edges {
		ends[i] = e.ends
	}
	points, size := graphdraw.Place(isHost, ends)
	extent := max(size.X, size.Y)
	unit, margin := graphdraw.Point{X: pageUnit, Y: pageUnit}, image.Pt(40, 30)
	d.Labelled = extent*pageUnit <= pageMaxLabelled
	if d.Labelled {
		d.radius, unit.X = pageRadius, d.unitForNames(points)
		for _, v := range d.vertices {
			margin.X = max(margin.X, v.halfWidth()+8)
		}
	} else {
		// Paths have whole coordinates, so a dense drawing needs more of them.
		u := max(5, pageSketchSize/extent)
		d.radius = max(min(int(u*0.4), 7), int(u*extent/700))
		unit, margin = graphdraw.Point{X: u, Y: u}, image.Pt(4*d.radius, 4*d.radius)
		d.note("There is no room for names and labels.")
	}
	scaled := func(p graphdraw.Point) image.Point {
		return margin.Add(image.Pt(int(math.Round(p.X*unit.X)), int(math.Round(p.Y*unit.Y))))
	}
	for _, p := range points {
		d.at = append(d.at, scaled(p))
	}
	d.Size = scaled(size).Add(margin)
}

// unitForNames returns how wide a unit of the layout must be for vertices that lie side by side to
// clear each other, with room for a label if they are linked.
func (d *pageDrawing) unitForNames(points []graphdraw.Point) float64 {
	unit := float64(pageUnit)
	separate := func(a, b, gap int) {
		if math.Abs(points[a].Y-points[b].Y)*pageUnit < 2*pageRadius+4 && a != b {
			unit = max(unit, float64(d.vertices[a].halfWidth()+d.vertices[b].halfWidth()+gap)/math.Abs(points[a].X-points[b].X))
		}
	}
	for a := range points {
		for b := range a {
			separate(a, b, 8)
		}
	}
	if len(d.edges) <= pageMaxAllLabels {
		for _, e := range d.edges {
			separate(e.ends[0], e.ends[1], 96)
		}
	}
	return unit
}

func (d *pageDrawing) drawVertices() {
	for i, v := range d.vertices {
		at, r, half := d.at[i], d.radius, d.radius
		if d.Labelled {
			half = v.halfWidth()
			d.Labels = append(d.Labels, pageLabel{at, "name", v.text()})
			d.taken = append(d.taken, image.Rect(at.X-half, at.Y-r, at.X+half, at.Y+r))
		} else if v.concern > 0 {
			r, half = 2*r, 2*r
		}
		s := pageShape{Class: "switch", Title: "switch " + v.name}
		if v.nodes == 0 {
			s.Path = fmt.Sprintf("M%d %dh%dv%dh%dz", at.X-half, at.Y-r, 2*half, 2*r, -2*half)
		} else {
			s.Class, s.Title = "node"+v.class, v.name
			s.Path = fmt.Sprintf("M%d %dh%da1 1 0 0 1 0 %dh%da1 1 0 0 1 0 %dz", at.X-half+r, at.Y-r, 2*(half-r), 2*r, 2*(r-half), -2*r)
		}
		if v.nodes > 1 {
			s.Class, s.Title = "node group", v.name+" and "+chart.Count(v.nodes-1)+" more"
		}
		switch v.concern {
		case pageNodeFailed:
			s.Class, s.Title = s.Class+" failed", s.Title+": a process did not end as expected"
		case pageNodeAwaited:
			s.Class, s.Title = s.Class+" awaited", s.Title+": the run was waiting for it"
		}
		d.Shapes = append(d.Shapes, s)
	}
	d.Shapes = pageMerged(d.Shapes)
}

// pageMerged joins the shapes of each class that has too many into one path, without tooltips.
func pageMerged(shapes []pageShape) []pageShape {
	paths := map[string][]string{}
	for _, s := range shapes {
		paths[s.Class] = append(paths[s.Class], s.Path)
	}
	var merged []pageShape
	for _, class := range slices.Sorted(maps.Keys(paths)) {
		if len(paths[class]) > pageMaxTitled {
			merged = append(merged, pageShape{Class: class, Path: strings.Join(paths[class], "")})
		}
	}
	return append(merged, slices.DeleteFunc(shapes, func(s pageShape) bool { return len(paths[s.Class]) > pageMaxTitled })...)
}
