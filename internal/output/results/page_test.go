package results

import (
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/vtsandbox/vtsandbox/internal/output/results/chart"
)

func pageOf(t *testing.T, r *Report) string {
	t.Helper()
	var page strings.Builder
	if err := r.WritePage(&page); err != nil {
		t.Fatal(err)
	}
	return page.String()
}

// pageWants checks that the page has the texts, in that order.
func pageWants(t *testing.T, page string, texts ...string) {
	t.Helper()
	for _, text := range texts {
		var found bool
		_, page, found = strings.Cut(page, text)
		if !found {
			t.Fatalf("the page lacks %q, or has it too early", text)
		}
	}
}

func TestPageIsPureAndSelfContained(t *testing.T) {
	// html/template writes ZgotmplZ for a value that it will not put where it stands.
	forbidden := regexp.MustCompile(`NaN|\bInf\b|ZgotmplZ|%!|://|<script|<link|src=|url\(|@import|href="[^#.]`)
	untouched := pageSamples()
	for name, r := range pageSamples() {
		t.Run(name, func(t *testing.T) {
			page := pageOf(t, r)
			if !reflect.DeepEqual(r, untouched[name]) {
				t.Error("the report was changed")
			}
			if page != pageOf(t, r) {
				t.Error("a second page differs")
			}
			r.VirtualSeconds = 0
			page += pageOf(t, r)
			r.IntervalSeconds = 0
			if found := forbidden.FindString(page + pageOf(t, r)); found != "" {
				t.Errorf("the page has %q", found)
			}
		})
	}
}

func TestPageVerdict(t *testing.T) {
	pageWants(t, pageOf(t, pageDumbbell()), "<title>Passed", `"verdict passed"`)
	pageWants(t, pageOf(t, pageEtcd()), "<title>Failed", `"verdict failed"`, "1 of 4 processes did not end as expected")
	r := pagePartial()
	pageWants(t, pageOf(t, r), "<title>PARTIAL", `"verdict partial"`, r.Problem, r.UnrepeatableBecause[0], r.Warnings[0],
		`<path class="node awaited"`, "never started", r.Nodes[1].Threads[1], "TDF 1 to 4, 2 changes")
}

// pagePoison appends text to every string in v.
func pagePoison(v reflect.Value, text string) {
	switch v.Kind() {
	case reflect.String:
		v.SetString(v.String() + text)
	case reflect.Struct:
		for i := range v.NumField() {
			pagePoison(v.Field(i), text)
		}
	case reflect.Slice, reflect.Array:
		for i := range v.Len() {
			pagePoison(v.Index(i), text)
		}
	case reflect.Map:
		if !v.IsNil() {
			v.SetMapIndex(reflect.ValueOf(text), reflect.ValueOf(uint64(1)))
		}
	}
}

func TestPageKeepsTextAsText(t *testing.T) {
	for _, r := range []*Report{pageDumbbell(), pageEtcd(), pagePartial()} {
		pagePoison(reflect.ValueOf(r).Elem(), `<x>"y='</title></style>{{.}}`)
		page := pageOf(t, r)
		pageWants(t, page, "&lt;x&gt;&#34;y=&#39;")
		if strings.Contains(page, "<x") || strings.Contains(page, `"y=`) {
			t.Errorf("%s: text became markup", r.Title)
		}
	}
}

func TestPageLinksStayInTheFolder(t *testing.T) {
	for path, want := range map[string]string{
		"a/0.stdout": "./a/0.stdout", "a#b?/1 %.txt": "./a%23b%3F/1%20%25.txt", "javascript:x": "./javascript:x",
		`\\host`: "./%5C%5Chost", "//host/x": "", "../x": "", "": "",
	} {
		if got := pageFile(path); got != want {
			t.Errorf("%q: got %q, want %q", path, got, want)
		}
	}
}

func TestPageShowsTroubleFirst(t *testing.T) {
	pageWants(t, pageOf(t, pageEtcd()), `id="processes"`, "status 1, expected status 0", `href="./client/0.stderr"`,
		"killed by an event", "ended by signal 11", `id="drops"`, "etcd1", "412", "etcd2", "96", "All", "508")
	pageWants(t, pageOf(t, pageDumbbell()), `"link lossy"`, "18 drops", `id="traffic"`, "<h3>Left → Right", "<h3>client1 → Left")
	pageWants(t, pageOf(t, pageStar(1000)), "998 nodes", `id="processes"`, "peer999", "peer0", "Left out: 800 more",
		"more directions with traffic")
}

func TestPageChartsAChainOnceEachWay(t *testing.T) {
	r := pageChain()
	time := chart.TimeAxis(r.VirtualSeconds)
	if got := r.pageTraffic(time); len(got.Charts) != 2 || len(got.Charts[0].Alike) != 40 || got.LeftOut != 0 {
		t.Errorf("there are %d charts, and %d left out", len(got.Charts), got.LeftOut)
	}
	odd := &r.Links[20].Directions[0]
	odd.Drops["loss"], odd.DropsSeries[7] = 1, 1
	if got := r.pageTraffic(time).Charts; len(got) != 3 || got[0].Name != "S20 → S21" || got[0].Alike != nil {
		t.Errorf("the link with a drop does not stand alone, first of three")
	}
}

func TestPageThroughputAtTheEndOfARun(t *testing.T) {
	for name, c := range map[string]struct {
		bytes         []uint64
		seconds, rate float64
		want          []float64
	}{
		"short series":     {[]uint64{100}, 5, 0, []float64{800, 0}},
		"cut interval":     {[]uint64{100, 50}, 1.5, 0, []float64{800, 800}},
		"still on its way": {[]uint64{100, 75}, 1.5, 800, []float64{800, 800}},
		"sliver":           {[]uint64{100, 125}, 1.125, 0, []float64{1600}},
		"beyond the end":   {[]uint64{100, 100, 25}, 1.5, 0, []float64{800, 800, 200}},
	} {
		d := Direction{Packets: 1, BytesSeries: c.bytes}
		r := Report{VirtualSeconds: c.seconds, IntervalSeconds: 1, Links: []Link{{BitsPerSecond: c.rate, Directions: [2]Direction{d}}}}
		var got []float64
		for _, step := range r.pageFlows()[0].throughput(1, r.pageEnd()) {
			got = append(got, step.Value)
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestPageKeepsLongNames(t *testing.T) {
	r := pageFatTree()
	pagePoison(reflect.ValueOf(r).Elem(), "-with-a-long-name")
	d := pageDrawing{pageNetwork: r.pageNetwork()}
	d.place()
	d.drawVertices()
	if len(d.taken) != 36 {
		t.Fatalf("%d of 36 vertices are named", len(d.taken))
	}
	for i, box := range d.taken {
		if slices.ContainsFunc(d.taken[:i], box.Overlaps) {
			t.Errorf("%s overlaps another", d.vertices[i].name)
		}
	}
}

func TestPageOfALargeRunIsSmall(t *testing.T) {
	troubled := pageSample{pageMesh(100)}
	for i := range troubled.Nodes {
		troubled.fail(i)
		n := &troubled.Nodes[i]
		n.Threads, n.TDFHistory = make([]string, 60), make(TDFHistory, 3)
		n.Processes[0].Lives = slices.Repeat(n.Processes[0].Lives, 40)
		troubled.Events = append(troubled.Events, Event{float64(i) / 2000, "kill " + n.Name})
		troubled.Warnings = append(troubled.Warnings, n.Name)
		troubled.steady(&troubled.Links[i].Directions[0], float64(i)*1e3)
	}
	for _, r := range []*Report{pageStar(10000), troubled.Report} {
		page := pageOf(t, r)
		if len(page) > 2<<20 {
			t.Errorf("%s: the page has %d bytes", r.Title, len(page))
		}
		pageWants(t, page, "10,000 nodes", "Left out: 9,800 more", "Left out: 9,000 more")
	}
}
