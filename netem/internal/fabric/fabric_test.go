package fabric

import (
	"cmp"
	"flag"
	"fmt"
	"math"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/vtsandbox/vtsandbox/internal/network/topology"
)

func TestMain(m *testing.M) {
	// The properties are tried on the same cases each time, unless -rapid.seed asks for others.
	_, _ = flag.Set("rapid.seed", "1"), flag.Set("rapid.checks", "1000")
	os.Exit(m.Run())
}

const ms = time.Millisecond

// A send is a packet that a host is to send.
type send struct {
	at       time.Duration
	from, to int
	size     int32
	flow     uint64
}

// An arrival is a packet at its destination.
type arrival struct {
	send
	arrived time.Duration
}

func network(hosts, switches int, links ...topology.Link) *topology.Topology {
	t := &topology.Topology{Seed: 1, Addresses: make([][2]netip.Prefix, hosts), Links: links}
	for i := range hosts + switches {
		t.Names = append(t.Names, fmt.Sprint("v", i))
	}
	return t
}

func link(a, b int, states ...topology.State) topology.Link {
	for i := range states {
		states[i].Queue = cmp.Or(states[i].Queue, 1000)
	}
	return topology.Link{Ends: [2]int{a, b}, MTU: 1500, States: states}
}

// play runs the fabric in windows as the engine does, but none longer than longest. It fails if a packet arrives in a host's past.
func play(t rapid.TB, f *Fabric, sends []send, longest time.Duration) (arrivals []arrival) {
	slices.SortStableFunc(sends, func(a, b send) int { return cmp.Compare(a.at, b.at) })
	sent := map[*Frame]send{}
	var reached time.Duration
	next := func() time.Duration {
		first := Never
		if len(sends) > 0 {
			first = sends[0].at
		}
		for host := range f.ports {
			first = min(first, f.Port(host).NextArrival())
		}
		return first
	}
	arrived := func(host int) {
		if at := f.Port(host).NextArrival(); at < reached {
			t.Fatalf("a packet reaches host %d at %s, which has got to %s", host, at, reached)
		}
	}
	for {
		for f.Step(next(), arrived) {
			continue
		}
		if next() == Never {
			return arrivals
		}
		reached = next() + min(f.Lookahead(), longest)
		for ; len(sends) > 0 && sends[0].at < reached; sends = sends[1:] {
			s := sends[0]
			frame := &Frame{From: int32(s.from), To: int32(s.to), Flow: s.flow}
			sent[frame] = s
			f.Port(s.from).Send(Packet{Frame: frame, At: s.at, Size: s.size})
		}
		for host := range f.ports {
			for port := f.Port(host); port.NextArrival() < reached; {
				packet := port.Receive()
				arrivals = append(arrivals, arrival{sent[packet.Frame], packet.At})
			}
		}
		for host := range f.ports {
			f.Collect(host, arrived)
		}
	}
}

func drawTime(t *rapid.T, most time.Duration) time.Duration {
	return time.Duration(rapid.Int64Range(0, int64(most)).Draw(t, "time"))
}

func drawState(t *rapid.T, from time.Duration) topology.State {
	s := topology.State{
		From: from, Rate: rapid.SampledFrom([]float64{0, 1e6, 7e6, 1e8, 1e10}).Draw(t, "rate"), Queue: rapid.IntRange(1, 30).Draw(t, "queue"),
		Loss: rapid.SampledFrom([]float64{0, 0, 0, 0.2}).Draw(t, "loss"), Down: rapid.IntRange(0, 7).Draw(t, "down") == 7,
		Delay: rapid.SampledFrom([]time.Duration{0, 1, time.Microsecond, ms, 5 * ms}).Draw(t, "delay"),
	}
	s.Jitter = drawTime(t, s.Delay) * time.Duration(rapid.IntRange(0, 1).Draw(t, "jitters"))
	return s
}

// drawCase makes any network, with loops, cuts, changes and partitions, and bursts of traffic on it.
func drawCase(t *rapid.T) (*topology.Topology, []send) {
	hosts, switches := rapid.IntRange(2, 5).Draw(t, "hosts"), rapid.IntRange(0, 6).Draw(t, "switches")
	n := network(hosts, switches)
	for a := range hosts + switches {
		for b := range a {
			if rapid.IntRange(0, 2).Draw(t, "linked") > 0 && (a >= hosts || switches == 0 || b == 0) {
				states := []topology.State{drawState(t, 0)}
				for range rapid.IntRange(0, 3).Draw(t, "changes") {
					states = append(states, drawState(t, states[len(states)-1].From+drawTime(t, 20*ms)))
				}
				l := link(a, b, states...)
				l.Policy, l.MTU = topology.Policy(rapid.IntRange(0, 2).Draw(t, "policy")), rapid.SampledFrom([]int{1500, 1500, 1280}).Draw(t, "mtu")
				n.Links = append(n.Links, l)
			}
		}
	}
	if switches > 0 && rapid.Bool().Draw(t, "the last switch is a channel") {
		n.Media = map[int]topology.Medium{hosts + switches - 1: {SNR: rapid.Float64Range(3, 30).Draw(t, "snr")}}
		for _, l := range n.Links {
			for i := range l.States {
				if s := &l.States[i]; l.Ends[0] == hosts+switches-1 {
					s.Delay, s.Jitter = 0, 0
				}
			}
		}
	}
	if rapid.Bool().Draw(t, "partitioned") {
		n.Partitions = []topology.Partition{{From: 10 * ms, Group: map[int]int{0: 1}}, {From: 20 * ms}}
	}
	var sends []send
	for range rapid.IntRange(1, 30).Draw(t, "bursts") {
		s := send{at: drawTime(t, 50*ms), from: rapid.IntRange(0, hosts-1).Draw(t, "from"), size: rapid.Int32Range(20, 1500).Draw(t, "size"), flow: rapid.Uint64().Draw(t, "flow")}
		s.to = (s.from + rapid.IntRange(1, hosts-1).Draw(t, "to")) % hosts
		sends = append(sends, slices.Repeat([]send{s}, rapid.IntRange(1, 40).Draw(t, "packets"))...)
	}
	return n, sends
}

func total(drops *Drops) (sum uint64) {
	for _, count := range drops {
		sum += count
	}
	return sum
}

func TestNoPacketArrivesInThePastOrIsUnaccountedFor(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n, sends := drawCase(t)
		f := New(n)
		arrivals := play(t, f, sends, time.Hour)
		dropped := uint64(0)
		for i := range n.Links {
			dropped += total(&f.Traffic(i, 0).Drops) + total(&f.Traffic(i, 1).Drops)
		}
		for host := range f.ports {
			dropped += total(&f.Port(host).Drops)
		}
		if len(arrivals)+int(dropped) != len(sends) {
			t.Fatalf("%d were sent, but %d arrived and %d were dropped", len(sends), len(arrivals), dropped)
		}
		for _, a := range arrivals {
			if a.arrived-a.at < f.Lookahead() {
				t.Fatalf("%+v beat the lookahead of %s", a, f.Lookahead())
			}
		}
	})
}

func TestWindowsDoNotChangeWhatArrives(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n, sends := drawCase(t)
		byHost := func(longest time.Duration) []arrival {
			arrivals := play(t, New(n), sends, longest)
			slices.SortStableFunc(arrivals, func(a, b arrival) int { return cmp.Compare(a.to, b.to) })
			return arrivals
		}
		if wide, narrow := byHost(time.Hour), byHost(1); !slices.Equal(wide, narrow) {
			t.Fatalf("long windows give\n%v\nand short ones\n%v", wide, narrow)
		}
	})
}

func TestNoLinkExceedsItsRate(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		// Whatever comes before it, the last link to host 0 has one rate and delay, so arrivals show its departures.
		n, sends := drawCase(t)
		n.Media = nil
		rate := rapid.Float64Range(1e5, 1e11).Draw(t, "last rate")
		n.Links = slices.DeleteFunc(n.Links, func(l topology.Link) bool { return l.Ends[1] == 0 })
		n.Links = append(n.Links, link(0, len(n.Names)-1, topology.State{Rate: rate, Delay: ms}))
		for i := range sends {
			sends[i].from, sends[i].to = max(sends[i].from, 1), 0
		}
		arrivals := play(t, New(n), sends, time.Hour)
		for first := range arrivals {
			bits := 0.0
			for _, a := range arrivals[first+1:] {
				// Arrivals are rounded to nanoseconds. Dividing by the rate would round too.
				if bits += 8 * float64(a.size); bits*1e9 > rate*float64(a.arrived-arrivals[first].arrived+1) {
					t.Fatalf("%g bits came in %s, at %g a second", bits, a.arrived-arrivals[first].arrived, rate)
				}
			}
		}
	})
}

func stream(from, to, count int, gap time.Duration) (sends []send) {
	for i := range count {
		sends = append(sends, send{at: time.Duration(i) * gap, from: from, to: to, size: 1250, flow: uint64(from)})
	}
	return sends
}

func TestTimesAddUpAlongAPath(t *testing.T) {
	n := network(2, 1, link(0, 2, topology.State{Rate: 1e7, Delay: 2 * ms}), link(2, 1, topology.State{Rate: 1e6, Delay: 3 * ms, Queue: 1}))
	var times []time.Duration
	for _, a := range play(t, New(n), stream(0, 1, 3, 0), time.Hour) {
		times = append(times, a.arrived)
	}
	// 1 ms to send, 2 on the wire, 10 to send and 3 on the wire. The third finds the queue full.
	if want := []time.Duration{16 * ms, 26 * ms}; !slices.Equal(times, want) {
		t.Errorf("arrivals at %v, want %v", times, want)
	}
}

func TestFractionsOfANanosecondAreNotLost(t *testing.T) {
	arrivals := play(t, New(network(2, 0, link(0, 1, topology.State{Rate: 3e12}))), stream(0, 1, 900, 0), time.Hour)
	if last := arrivals[899].arrived; last < 2999 || last > 3000 {
		t.Errorf("900 packets of 3⅓ ns took %s", last)
	}
}

func TestLossAndJitterHaveTheirShares(t *testing.T) {
	const count = 20000
	arrivals := play(t, New(network(2, 0, link(0, 1, topology.State{Delay: 10 * ms, Jitter: 2 * ms, Loss: 0.1}))), stream(0, 1, count, 5*ms), time.Hour)
	var sum, least, most time.Duration = 0, time.Hour, 0
	for _, a := range arrivals {
		sum, least, most = sum+a.arrived-a.at, min(least, a.arrived-a.at), max(most, a.arrived-a.at)
	}
	mean := sum / time.Duration(len(arrivals))
	if math.Abs(float64(len(arrivals))/count-0.9) > 0.01 || (mean-10*ms).Abs() > ms/20 || least < 8*ms || least > 8*ms+ms/20 || most > 12*ms || most < 12*ms-ms/20 {
		t.Errorf("%d of %d arrived, after %s to %s and %s on average", len(arrivals), count, least, most, mean)
	}
}

func TestPoliciesKeepAnOverloadedQueueShort(t *testing.T) {
	// A tenth too much for 20 s, into a queue that holds a second.
	for policy, want := range map[topology.Policy][2]time.Duration{topology.DropTail: {990 * ms, 1010 * ms}, topology.RED: {83 * ms, 300 * ms}, topology.CoDel: {ms, 60 * ms}} {
		n := network(2, 0, link(0, 1, topology.State{Rate: 1e7}))
		n.Links[0].Policy = policy
		arrivals := play(t, New(n), stream(0, 1, 22000, ms*10/11), time.Hour)
		var sum time.Duration
		for _, a := range arrivals[len(arrivals)-2000:] {
			sum += a.arrived - a.at
		}
		if mean := sum / 2000; mean < want[0] || mean > want[1] || len(arrivals) < 19500 {
			t.Errorf("policy %d: %d packets, the last of which waited %s, want %v", policy, len(arrivals), mean, want)
		}
	}
}

// diamond has two equal paths from host 0 to host 1, of which the first has the given changes.
func diamond(changes ...topology.State) *topology.Topology {
	plain := topology.State{Delay: ms}
	return network(2, 4, link(2, 3, append([]topology.State{plain}, changes...)...), link(2, 4, plain), link(3, 5, plain), link(4, 5, plain), link(0, 2, plain), link(5, 1, plain))
}

func TestFlowsAreSpreadOverEqualPathsAndStayOnOne(t *testing.T) {
	f, sends := New(diamond()), []send{}
	for flow := range uint64(1000) {
		sends = append(sends, slices.Repeat([]send{{from: 0, to: 1, size: 100, flow: flow}}, 7)...)
	}
	play(t, f, sends, time.Hour)
	if first := f.Traffic(0, 0).Packets; first%7 != 0 || first < 450*7 || first > 550*7 {
		t.Errorf("%d of 7000 packets took the first path", first)
	}
}

func TestRoutesGoRoundACut(t *testing.T) {
	f := New(diamond(topology.State{From: 100 * ms, Delay: ms, Down: true}, topology.State{From: 200 * ms, Delay: ms}))
	sends := stream(0, 1, 300, ms)
	for i := range sends {
		sends[i].flow = uint64(i)
	}
	arrivals := play(t, f, sends, time.Hour)
	series := f.Traffic(0, 0).Series.Every(100*ms, time.Hour)
	if len(arrivals) < 299 || series[0].Bytes == 0 || series[1].Bytes != 0 || series[2].Bytes == 0 {
		t.Errorf("%d of 300 arrived, and the link carried %v", len(arrivals), series)
	}
}

func TestPathMTUIsTheLeastOnTheWay(t *testing.T) {
	n := diamond()
	n.Links[3].MTU = 1300
	if got := New(n).Port(0).PathMTU(1, 0); got != 1300 {
		t.Errorf("the path's MTU is %d", got)
	}
	// The longer path is used only after the cut.
	n = diamond(topology.State{From: time.Second, Delay: ms, Down: true})
	n.Links[3].MTU, n.Links[3].States[0].Delay = 1300, 2*ms
	if got := New(n).Port(0).PathMTU(1, 0); got != 1300 {
		t.Errorf("before a cut, the path's MTU is %d", got)
	}
	if got := New(network(3, 0, link(0, 1, topology.State{}), link(1, 2, topology.State{}))).Port(0).PathMTU(2, 0); got != 0 {
		t.Errorf("a host forwards: the MTU through it is %d", got)
	}
}
