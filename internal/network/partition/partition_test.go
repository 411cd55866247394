package partition

import (
	"flag"
	"os"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/vtsandbox/vtsandbox/internal/network/reach"
)

func TestMain(m *testing.M) {
	_, _ = flag.Set("rapid.seed", "1"), flag.Set("rapid.checks", "50")
	os.Exit(m.Run())
}

func needMETIS(t *testing.T) {
	if _, notice := METIS.Available(); notice != "" {
		t.Skip(notice)
	}
}

// plain returns a network with no ties, whose hosts cannot move.
func plain(hosts, vertices int, traffic Traffic) *Network {
	return &Network{
		Work: slices.Repeat([]float64{1}, hosts), Vertices: vertices, Uniform: traffic, Window: func([]int) time.Duration { return time.Millisecond },
		Colocate: func(time.Duration) (reach.Groups, []int) {
			fixed := make([]int, hosts)
			for i := range fixed {
				fixed[i] = i
			}
			return reach.NewGroups(vertices), fixed
		},
	}
}

func TestEveryMethodGivesEveryVertexAWorker(t *testing.T) {
	needMETIS(t)
	rapid.Check(t, func(r *rapid.T) {
		vertices, workers, traffic := rapid.IntRange(1, 40).Draw(r, "vertices"), rapid.IntRange(1, 9).Draw(r, "workers"), Traffic{}
		for range rapid.IntRange(0, 80).Draw(r, "edges") {
			end := rapid.IntRange(0, vertices-1)
			traffic[[2]int{end.Draw(r, "from"), end.Draw(r, "to")}] = rapid.Float64Range(1e-3, 1e12).Draw(r, "weight")
		}
		for _, method := range []Method{Random, KCluster, METIS} {
			d, err := plain(rapid.IntRange(1, vertices).Draw(r, "hosts"), vertices, traffic).Divide(t.Context(), method, workers)
			if err != nil {
				r.Fatal(err)
			}
			hosts := slices.Clone(d.Owners[:len(d.network.Work)])
			if _, err := d.Revise(t.Context(), traffic); err != nil || !slices.Equal(d.Owners[:len(hosts)], hosts) {
				r.Fatalf("%s has moved hosts from %v to %v: %v", method, hosts, d.Owners, err)
			}
			if total := sum(d.Loads); len(d.Owners) != vertices || slices.Min(d.Owners) < 0 || slices.Max(d.Owners) >= workers || !(total > 0.999 && total < 1.001) {
				r.Fatalf("%s gives %+v", method, d)
			}
		}
	})
}

func TestFourRingsInARowAreCutBetweenTheRings(t *testing.T) {
	needMETIS(t)
	const size = 50
	traffic := Traffic{}
	for v := range 4 * size {
		if traffic[[2]int{v, v/size*size + (v+1)%size}] = 10; v%size == 0 && v > 0 {
			traffic[[2]int{v, v - 1}] = 1
		}
	}
	for method, want := range map[Method][2]float64{METIS: {0.998, 0.999}, KCluster: {0.95, 0.999}, Random: {0.5, 0.65}} {
		if d, err := plain(4*size, 4*size, traffic).Divide(t.Context(), method, 4); err != nil || d.Efficiency < want[0] || d.Efficiency > want[1] || d.Imbalance() > 1.6 {
			t.Errorf("%s: %+v, %v", method, d, err)
		}
	}
}

func TestPipesMoveToTheWorkersWhoseTrafficTheyCarry(t *testing.T) {
	needMETIS(t)
	// Hosts 0 and 1 talk through the pipes 3 and 4, which the third worker has.
	d := &Division{Method: METIS, Owners: []int{0, 1, 2, 2, 2}, first: []int{0, 1, 2, 2, 2}, Loads: make([]float64, 3), network: plain(3, 5, Traffic{{2, 3}: 1, {2, 4}: 1})}
	observed := Traffic{{0, 3}: 100, {3, 4}: 100, {4, 1}: 100}
	for _, wanted := range []bool{true, false} {
		if changed, err := d.Revise(t.Context(), observed); err != nil || changed != wanted || slices.Contains(d.Owners[3:], 2) {
			t.Errorf("%v, %v: the owners are %v", changed, err, d.Owners)
		}
	}
}
