package topogen

import (
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// degrees also checks what every graph promises of its edges.
func degrees(t rapid.TB, g *Graph) []int {
	counts := make([]int, len(g.Vertices))
	for i, e := range g.Edges {
		if e.Ends[0] >= e.Ends[1] || i > 0 && slices.Compare(g.Edges[i-1].Ends[:], e.Ends[:]) >= 0 {
			t.Fatalf("edge %v is out of order", e.Ends)
		}
		counts[e.Ends[0]]++
		counts[e.Ends[1]]++
	}
	return counts
}

func TestShapesAreConnectedAndHostsSpreadEvenly(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n, hosts := rapid.IntRange(1, 60).Draw(t, "n"), rapid.IntRange(1, 100).Draw(t, "hosts")
		for _, build := range []func(int) (*Graph, error){
			Chain, Ring,
			func(n int) (*Graph, error) { return Tree(1+n%4, 1+n/10) },
			func(n int) (*Graph, error) { return FatTree(2 + n%4*2) },
			func(n int) (*Graph, error) { return Internet(n, uint64(hosts)) },
		} {
			g, err := build(n)
			if err != nil {
				t.Fatal(err)
			}
			places := make([]*place, len(degrees(t, g)))
			places[0] = new(place)
			if guessPlaces(places, g.Edges) != len(places)-1 {
				t.Fatalf("not connected: %v", g.Edges)
			}
			load := make([]int, len(g.Leaves))
			for h := range hosts {
				load[g.Spread(h, hosts)-g.Leaves[0]]++
				if h > 0 && g.Spread(h, hosts) < g.Spread(h-1, hosts) {
					t.Fatalf("host %d is out of order", h)
				}
			}
			if slices.Max(load)-slices.Min(load) > 1 {
				t.Fatalf("uneven: %v", load)
			}
		}
	})
}

func TestAFatTreeUsesEveryPort(t *testing.T) {
	g, _ := FatTree(6)
	if got := degrees(t, g); !slices.Equal(got, slices.Concat(slices.Repeat([]int{3}, 18), slices.Repeat([]int{6}, 27))) {
		t.Error(got)
	}
}

func TestTheInternetHasHubsAndFollowsItsSeed(t *testing.T) {
	g, _ := Internet(2000, 1)
	again, _ := Internet(2000, 1)
	other, _ := Internet(2000, 2)
	if !reflect.DeepEqual(g, again) || reflect.DeepEqual(g, other) {
		t.Error("the graph does not follow from the seed")
	}
	if d := slices.Sorted(slices.Values(degrees(t, g))); d[1000] > 2 || d[1999] < 40 {
		t.Errorf("the median degree is %d, and the greatest %d", d[1000], d[1999])
	}
}
