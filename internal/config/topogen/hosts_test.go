package topogen

import (
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestHostsAreASelfLoopOrAnEdgeApart(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		path := func(least int) Path {
			n := rapid.IntRange(least, 2*least).Draw(t, "n")
			return Path{Delay: time.Duration(n) * time.Millisecond, Loss: float64(n) / 100}
		}
		g := &Graph{Vertices: []Vertex{{Loop: path(5)}, {Loop: path(5)}}, Edges: []Edge{{[2]int{0, 1}, path(10)}}}
		var hosts []Host
		for _, v := range rapid.SliceOfN(rapid.IntRange(0, 1), 2, 5).Draw(t, "vertices") {
			hosts = append(hosts, Host{Vertex: v})
		}
		access, edges, warnings := g.Attach(hosts)
		between, want := Path{}, g.Vertices[hosts[0].Vertex].Loop
		if hosts[0] != hosts[1] {
			between, want = edges[0].Path, g.Edges[0].Path
		}
		delay, loss := access[0].Delay+between.Delay+access[1].Delay, 1-(1-access[0].Loss)*(1-between.Loss)*(1-access[1].Loss)
		if delay != want.Delay || math.Abs(loss-want.Loss) > 1e-9 || len(warnings) > 0 {
			t.Fatalf("got %v and %v, want %+v; %v", delay, loss, want, warnings)
		}
	})
}
