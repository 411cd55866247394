package fabric

import (
	"bytes"
	"cmp"
	"encoding/gob"
	"fmt"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/vtsandbox/vtsandbox/internal/network/reach"
	"github.com/vtsandbox/vtsandbox/internal/network/topology"
)

// A testWorker is a shard of a fabric, with what its hosts are still to send.
type testWorker struct {
	*Boundary
	sends   []numbered
	reached time.Duration
}

type numbered struct {
	send
	number int
}

func (w *testWorker) first() time.Duration {
	first := Never
	if len(w.sends) > 0 {
		first = w.sends[0].at
	}
	for host := range w.fabric.ports {
		first = min(first, w.fabric.Port(host).NextArrival())
	}
	return first
}

// A cluster plays a case in rounds, as the engine does.
type cluster struct {
	t        *rapid.T
	workers  []*testWorker
	sends    []send
	arrivals []arrival
}

func (m *cluster) arrived(w *testWorker) func(int) {
	return func(host int) {
		if at := w.fabric.Port(host).NextArrival(); at < w.reached || w.Owners[host] != w.Self {
			m.t.Fatalf("a packet for host %d reaches worker %d at %s, which has got to %s", host, w.Self, at, w.reached)
		}
	}
}

// exchange returns the start of the next round, and whether any packet was handed over.
func (m *cluster) exchange() (start time.Duration, handed bool) {
	start, inboxes := Never, make([][]RemotePackets, len(m.workers))
	for _, w := range m.workers {
		forHosts, forWorkers := w.Pending()
		start, handed = min(start, w.first(), forHosts, forWorkers), handed || !w.Empty()
		for to, packets := range w.Export() {
			var copied RemotePackets
			if !reflect.ValueOf(packets).IsZero() {
				var wire bytes.Buffer
				if err := cmp.Or(gob.NewEncoder(&wire).Encode(packets), gob.NewDecoder(&wire).Decode(&copied)); err != nil {
					m.t.Fatal(err)
				}
			}
			inboxes[to] = append(inboxes[to], copied)
		}
	}
	for i, w := range m.workers {
		w.Import(inboxes[i], m.arrived(w))
	}
	return start, handed
}

func (m *cluster) round(w *testWorker, start time.Duration) {
	f, bound := w.fabric, start+min(w.Window(), time.Hour)
	for w.Begin(start, bound); ; {
		for f.Step(min(w.first(), bound), m.arrived(w)) {
			continue
		}
		if w.first() >= bound {
			return
		}
		horizon := min(w.first()+min(f.Lookahead(), time.Hour), bound)
		for w.reached = max(w.reached, horizon); len(w.sends) > 0 && w.sends[0].at < horizon; w.sends = w.sends[1:] {
			s := w.sends[0]
			f.Port(s.from).Send(Packet{Frame: &Frame{From: int32(s.from), To: int32(s.to), Flow: s.flow, Data: fmt.Append(nil, s.number)}, At: s.at, Size: s.size})
		}
		for host := range f.ports {
			for port := f.Port(host); port.NextArrival() < horizon; {
				packet, number := port.Receive(), 0
				if _, err := fmt.Sscan(string(packet.Frame.Data), &number); err != nil {
					m.t.Fatalf("a packet has come with the payload %q", packet.Frame.Data)
				}
				m.arrivals = append(m.arrivals, arrival{m.sends[number], packet.At})
			}
		}
		for host := range f.ports {
			f.Collect(host, m.arrived(w))
		}
	}
}

// drawOwners gives each group to any worker, but for the fixed ones of an earlier placement.
func drawOwners(t *rapid.T, f *Fabric, workers int, before []int) (owners []int) {
	groups := reach.NewGroups(f.hosts + 2*len(f.pipes))
	byGroup := map[int]int{}
	for _, vertex := range f.Colocate(groups, 0) {
		if before != nil {
			byGroup[groups.Find(vertex)] = before[vertex]
		}
	}
	for vertex := range len(groups) {
		if _, known := byGroup[groups.Find(vertex)]; !known {
			byGroup[groups.Find(vertex)] = rapid.IntRange(0, workers-1).Draw(t, "owner")
		}
		owners = append(owners, byGroup[groups.Find(vertex)])
	}
	return owners
}

func TestNoPlacementOrMoveChangesWhatArrives(t *testing.T) {
	var crossings, moves uint64
	rapid.Check(t, func(t *rapid.T) {
		n, sends := drawCase(t)
		whole := New(n)
		want, m := play(t, whole, sends, time.Hour), &cluster{t: t, sends: sends}
		shard := Shard{Workers: rapid.IntRange(2, 4).Draw(t, "workers"), Caching: rapid.Bool().Draw(t, "caching")}
		for shard.Owners = drawOwners(t, whole, shard.Workers, nil); shard.Self < shard.Workers; shard.Self++ {
			m.workers = append(m.workers, &testWorker{Boundary: New(n).Restrict(shard, func(p Packet) []byte { return p.Frame.Data })})
		}
		for number, s := range sends {
			w := m.workers[shard.Owners[s.from]]
			w.sends = append(w.sends, numbered{s, number})
		}
		for rounds, nextMove := 0, rapid.IntRange(1, 20).Draw(t, "first move"); ; rounds++ {
			start, handed := m.exchange()
			if rounds == nextMove {
				for nextMove *= 2; handed; {
					_, handed = m.exchange()
				}
				shard.Owners = drawOwners(t, whole, shard.Workers, shard.Owners)
				for _, w := range m.workers {
					w.Move(shard.Owners)
				}
				start, _ = m.exchange()
			}
			if start == Never {
				break
			}
			for _, w := range m.workers {
				m.round(w, start)
			}
		}
		m.exchange() // to deliver the last notices of dropped packets

		var counters []Counters
		for _, w := range m.workers {
			if counters, crossings, moves = append(counters, w.fabric.Counters()), crossings+w.Crossings, moves+w.Moves; len(w.cache) > 0 {
				t.Fatalf("worker %d still has %d payloads", w.Self, len(w.cache))
			}
		}
		for _, arrivals := range [][]arrival{want, m.arrivals} {
			slices.SortStableFunc(arrivals, func(a, b arrival) int { return cmp.Compare(a.to, b.to) })
		}
		sum := New(n)
		if sum.SetTotals(counters); !slices.Equal(want, m.arrivals) || !reflect.DeepEqual(sum.Counters(), whole.Counters()) {
			t.Fatalf("one worker gives\n%v\nand several\n%v", want, m.arrivals)
		}
	})
	if crossings == 0 || moves == 0 {
		t.Errorf("%d packets crossed and %d pipes moved", crossings, moves)
	}
}

func TestTheWindowIsTheWayToTheCut(t *testing.T) {
	f := New(network(2, 2, link(0, 2, topology.State{Delay: ms}), link(2, 3, topology.State{Delay: 10 * ms}), link(3, 1, topology.State{Delay: 2 * ms})))
	for want, owners := range map[time.Duration][]int{
		Never:   {0, 0, 0, 0, 0, 0, 0, 0},
		11 * ms: {0, 1, 0, 0, 0, 1, 1, 1},
		ms:      {0, 1, 0, 1, 1, 1, 1, 1},
	} {
		if got := f.Window(owners); got != want {
			t.Errorf("the window of %v is %s, want %s", owners, got, want)
		}
	}
}
