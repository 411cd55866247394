package results

import (
	"fmt"
	"slices"
)

// A pageSample is a made-up report in the making.
type pageSample struct{ *Report }

func newPageSample(title string, seconds float64) pageSample {
	return pageSample{&Report{
		Version: Version, Title: title, Seed: 7, Ending: Exited, Passed: true, Repeatable: true, Digest: "9f2c41d07be3a655",
		VirtualSeconds: seconds, WallSeconds: 2.41, SetupSeconds: 0.3, IntervalSeconds: seconds / 200, Jobs: 2,
	}}
}

func (s pageSample) nodes(command string, names ...string) {
	for _, name := range names {
		i := len(s.Nodes) + 1
		s.Nodes = append(s.Nodes, Node{
			Name: name, IPv4: fmt.Sprintf("10.0.%d.%d", i/256, i%256), IPv6: fmt.Sprintf("fd00::%x", i), Clock: "jump",
			Digest: s.Digest, PacketsSent: 24816, PacketsReceived: 12007, Pcap: name + "/eth0.pcap",
			Processes: []Process{{
				Command: command, Outcome: "status 0", Expected: "status 0", AsExpected: true,
				Stdout: name + "/0.stdout", Stderr: name + "/0.stderr", Lives: []Life{{EndSeconds: s.VirtualSeconds * 0.97, End: Exit}},
			}},
		})
	}
}

func (s pageSample) fail(node int) {
	p := &s.Nodes[node].Processes[0]
	p.AsExpected, p.Outcome, s.Passed = false, "status 1", false
	p.Lives = []Life{{s.VirtualSeconds / 10, s.VirtualSeconds * 0.6, Exit, 1}}
}

// link adds a link, and a switch for an end that is named in capitals.
func (s pageSample) link(a, b string, rate, delay float64) *Link {
	for _, name := range []string{a, b} {
		if name[0] <= 'Z' && !slices.Contains(s.Switches, name) {
			s.Switches = append(s.Switches, name)
		}
	}
	s.Links = append(s.Links, Link{Between: [2]string{a, b}, BitsPerSecond: rate, DelaySeconds: delay, MTU: 1500, Queue: 100, Policy: "drop-tail"})
	return &s.Links[len(s.Links)-1]
}

// carry fills a direction's series. A queue of 100 drops.
func (s pageSample) carry(d *Direction, at func(i int) (bitsPerSecond float64, queue int)) {
	d.Drops = map[string]uint64{}
	for i := range 194 {
		rate, queue := at(i)
		bytes, drops := uint64(rate*s.IntervalSeconds/8), uint32(queue/100*3)
		d.BytesSeries, d.QueueSeries, d.DropsSeries = append(d.BytesSeries, bytes), append(d.QueueSeries, uint32(queue)), append(d.DropsSeries, drops)
		d.Bytes, d.Packets, d.MaxQueue = d.Bytes+bytes, d.Packets+bytes/1500+1, max(d.MaxQueue, queue)
		d.Drops["queue-full"] += uint64(drops)
	}
}

func (s pageSample) steady(d *Direction, rate float64) {
	s.carry(d, func(int) (float64, int) { return rate, 0 })
}

func pageDumbbell() *Report {
	s := newPageSample("iperf through a dumbbell", 30)
	s.nodes("iperf3 -c server1 -t 29", "client1", "client2")
	s.nodes("iperf3 -s -1", "server1", "server2")
	for i, n := range s.Nodes {
		s.steady(&s.link(n.Name, []string{"Left", "Right"}[i/2], 1e9, 1e-4).Directions[i/2], 4.9e6)
	}
	s.carry(&s.link("Left", "Right", 10e6, 0.02).Directions[0], func(i int) (float64, int) {
		if i >= 120 && i < 150 {
			return 5e6, 40 + i%31*2
		}
		return min(9.9e6, float64(i+1)*2e6), 40 + i%31*2
	})
	s.Events = []Event{{18, "set Left–Right to 5 Mbit/s"}, {22.5, "set Left–Right to 10 Mbit/s"}}
	return s.Report
}

func pageEtcd() *Report {
	s := newPageSample("etcd loses its leader", 60)
	s.nodes("etcd --name $NODE --initial-cluster etcd1=etcd1:2380,etcd2=etcd2:2380,etcd3=etcd3:2380", "etcd1", "etcd2", "etcd3")
	s.nodes("./check-linearizable", "client")
	for i, n := range s.Nodes {
		s.carry(&s.link(n.Name, "LAN", 0, 0.002).Directions[0], func(t int) (float64, int) { return float64(4e4 + t*t*(i+3)%17*2e3), 0 })
		p := &n.Processes[0]
		p.Daemon, p.Outcome, p.Lives = i < 3, "running", []Life{{0, 60, Running, 0}}
	}
	s.fail(3)
	s.Nodes[0].Drops = map[string]uint64{"partition": 412}
	s.Nodes[1].Drops = map[string]uint64{"partition": 96, "no-route": 2}
	s.Nodes[1].Processes[0].Lives = []Life{{0, 30, Killed, 137}, {32, 44, Signal, 139}, {46, 60, Running, 0}}
	s.Events = []Event{{10, "partition etcd1 | etcd2 etcd3"}, {25, "heal"}, {30, "kill etcd2"}, {32, "restart etcd2"}, {59.9, "heal"}}
	return s.Report
}

func pageChain() *Report {
	s := newPageSample("A chain of 40 switches", 10)
	s.nodes("iperf3", "a", "b")
	path := []string{"a"}
	for i := range 40 {
		path = append(path, fmt.Sprint("S", i+1))
	}
	for i, next := range append(path[1:], "b") {
		l := s.link(path[i], next, 1e9, 0.001)
		s.steady(&l.Directions[0], 9.4e8)
		s.steady(&l.Directions[1], 2e7)
	}
	return s.Report
}

func pageFatTree() *Report {
	s := newPageSample("A fat tree", 0.5)
	for i := range 16 {
		host := fmt.Sprint("h", i)
		s.nodes("./shuffle", host)
		s.steady(&s.link(host, fmt.Sprint("E", i/2), 1e9, 5e-6).Directions[0], 1e7*float64(i*i+1)/3)
		s.link(fmt.Sprint("E", i/2), fmt.Sprint("A", i/4*2+i%2), 1e10, 5e-6)
		s.link(fmt.Sprint("A", i/2), fmt.Sprint("C", i%4), 1e10, 5e-6)
	}
	s.Links[4].Directions[0].Drops = map[string]uint64{"red": 31, "loss": 4}
	return s.Report
}

func pageStar(n int) *Report {
	s := newPageSample("A star", 120)
	for i := range n {
		name := fmt.Sprint("peer", i)
		s.nodes("./gossip", name)
		s.steady(&s.link(name, "Hub", 1e8, 0.01).Directions[0], 1e4*float64(i+1))
	}
	s.fail(n - 1)
	s.Links[n/2].Directions[1].Drops = map[string]uint64{"loss": 9}
	return s.Report
}

// pageMesh is a grid of nodes, of which none can be folded away.
func pageMesh(side int) *Report {
	s := newPageSample("A mesh", 5)
	for i := range side * side {
		s.nodes("./route", fmt.Sprint("n", i))
		if i%side > 0 {
			s.link(s.Nodes[i-1].Name, s.Nodes[i].Name, 1e8, 0.001)
		}
		if i >= side {
			s.link(s.Nodes[i-side].Name, s.Nodes[i].Name, 1e8, 0.001)
		}
	}
	s.fail(side + 2)
	return s.Report
}

func pagePartial() *Report {
	s := newPageSample("A triangle and a pair", 4.2)
	s.nodes("./replica", "a", "b", "c", "ping", "pong")
	for _, ends := range [][2]string{{"a", "b"}, {"b", "c"}, {"c", "a"}, {"ping", "pong"}} {
		s.link(ends[0], ends[1], 1e8, 0.025)
	}
	s.Partial, s.Passed, s.Repeatable, s.Ending = true, false, false, WallTimeout
	s.Problem = "node b did not yield within 60 s of real time"
	s.UnrepeatableBecause = []string{"node c has an adaptive clock"}
	s.Warnings = []string{"node a: io_uring_setup is not supported"}
	s.Nodes[1].Threads = []string{"thread 12 (replica), running", "thread 13 (replica), in futex since 4.1 s"}
	s.Nodes[2].Clock, s.Nodes[2].TDFHistory = "adaptive", TDFHistory{{TDF: 1}, {Virtual: 1e9, Real: 1e9, TDF: 4}, {Virtual: 2.5e9, Real: 7e9, TDF: 2.5}}
	s.Nodes[4].Processes[0].Lives = nil
	return s.Report
}

func pageSamples() map[string]*Report {
	return map[string]*Report{
		"dumbbell": pageDumbbell(), "etcd": pageEtcd(), "chain": pageChain(), "fat-tree": pageFatTree(), "star": pageStar(1000),
		"mesh": pageMesh(40), "partial": pagePartial(), "empty": {},
	}
}
