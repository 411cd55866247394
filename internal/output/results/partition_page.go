package results

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
)

//go:embed partition.html
var partitionHTML string

// WritePage draws the partition, in a page that needs no other file.
func (p *Partition) WritePage(w io.Writer) error {
	t, err := parsePage()
	if err == nil {
		t, err = t.New("partition").Funcs(template.FuncMap{"percent": percent}).Parse(partitionHTML)
	}
	if err != nil {
		return err
	}
	style := pageCSS
	for i := range p.Workers {
		hue := (215 + 137*i) % 360 // the golden angle keeps any number of them apart
		style += fmt.Sprintf("body .w%d.w%[1]d { --tone: hsl(%d 70%% 45%%); --tint: hsl(%[2]d 70%% 45%% / .2); --wire: var(--tone); }\n", i, hue)
	}
	return t.Execute(w, struct {
		*Partition
		Title    string
		Style    template.CSS
		Topology pageTopology
	}{p, p.network.Title, template.CSS(style), p.draw()})
}

// draw gives each half of a link the colour of the pipe that starts there.
func (p *Partition) draw() pageTopology {
	d := pageDrawing{pageNetwork: p.network.wholeNetwork()}
	for i, owner := range p.nodes {
		d.vertices[i].class = fmt.Sprint(" w", owner)
	}
	d.place()
	d.drawVertices()
	edges := pageFirst(pageMaxEdges, d.edges)
	if edges.More > 0 {
		d.note("%s not drawn.", pagePlural(edges.More, "link is", "links are"))
	}
	for i, e := range edges.Rows {
		middle := d.at[e.ends[0]].Add(d.at[e.ends[1]]).Div(2)
		for end, vertex := range e.ends {
			owner := p.pipes[2*i+end]
			title := fmt.Sprintf("%s to %s: worker %d; %s", e.link.Between[end], e.link.Between[1-end], owner+1, pageSettings(e.link))
			d.Edges = append(d.Edges, pageShape{fmt.Sprint("link w", owner), pageCurve{d.at[vertex], middle, 0}.path(), title})
		}
	}
	d.Edges = pageMerged(d.Edges)
	return d.pageTopology
}
