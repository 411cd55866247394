package tests

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"testing"
	"time"
)

// These repeat the comparisons of Yocum et al. (2003).

var paperLink = object{"rate": "100Mbit", "delay": "5ms"}

// clients each ping another at random. With several phases of ten seconds, they take turns.
// As in the paper, the partitioner does not know who talks to whom: it reads no variables.
func clients(count, phases int, flags string) object {
	nodes, random := object{}, rand.New(rand.NewPCG(1, 2))
	for i, turn := range random.Perm(count) {
		peer := fmt.Sprint("c", (i+1+random.IntN(count-1))%count)
		nodes[fmt.Sprint("c", i)] = object{"run": object{"cmd": "exec ping -qn " + flags + " $PEER", "env": object{"PEER": peer}, "at": fmt.Sprint(10*(turn%phases), "s")}}
	}
	return nodes
}

// trees is four binary trees around a mesh, with the clients on the fifth level of switches.
func trees(nodes object) object {
	const count, switchesEach, leavesEach = 4, 31, 16
	var switches []string
	var links []object
	name := func(tree, place int) string { return fmt.Sprint("t", tree, "-", place) }
	for tree := range count {
		for place := 1; place <= switchesEach; place++ {
			if switches = append(switches, name(tree, place)); place > 1 {
				links = append(links, linked(name(tree, place/2), name(tree, place), paperLink))
			}
		}
		for other := range tree {
			links = append(links, linked(name(other, 1), name(tree, 1), paperLink))
		}
	}
	for i := range len(nodes) {
		links = append(links, linked(fmt.Sprint("c", i), name(i%count, leavesEach+i/count%leavesEach), paperLink))
	}
	return object{"nodes": nodes, "switches": switches, "links": links}
}

func internet(nodes object) object {
	return object{"nodes": nodes, "topology": object{"internet": 4000, "rate": "100Mbit", "access": paperLink}}
}

// spreader returns a function that runs the experiment with flags, and checks that the digest stays the same.
func spreader(b *testing.B, e object) func(workers int, flags ...string) *trial {
	var digest string
	return func(workers int, flags ...string) *trial {
		tr := pass(b, e, append(flags, "--workers", strconv.Itoa(workers))...)
		if digest != "" && tr.report.Digest != digest {
			b.Fatalf("%d workers and %v change the digest", workers, flags)
		}
		digest = tr.report.Digest
		return tr
	}
}

func BenchmarkPartitioners(b *testing.B) {
	for name, topology := range map[string]func(object) object{"trees": trees, "internet": internet} {
		spread := spreader(b, topology(clients(400, 1, "-c 2")))
		for _, workers := range []int{2, 4, 8} {
			b.Run(fmt.Sprint(name, "-", workers), func(b *testing.B) {
				metrics := map[string]float64{}
				for _, method := range []string{"random", "k-cluster", "metis"} {
					metrics[method+"-efficiency"] = spread(workers, "--partitioner", method).report.Cluster.Efficiency
				}
				metrics["metis/random"] = metrics["metis-efficiency"] / metrics["random-efficiency"]
				report(b, metrics)
			})
		}
	}
}

func BenchmarkRepartitioning(b *testing.B) {
	for name, topology := range map[string]func(object) object{"trees": trees, "internet": internet} {
		b.Run(name, func(b *testing.B) {
			spread := spreader(b, topology(clients(64, 4, "-c 20 -i 0.5")))
			static, dynamic := spread(8).report.Cluster, spread(8, "--repartition", "1s").report.Cluster
			report(b, map[string]float64{"static-efficiency": static.Efficiency, "dynamic-efficiency": dynamic.Efficiency, "pipes-moved": dynamic.PipesMoved})
		})
	}
}

func BenchmarkPayloadCaching(b *testing.B) {
	spread := spreader(b, iperf("-t 2", 12, object{"rate": "100Mbit", "delay": "2ms"}))
	cached, whole := spread(4, "--partitioner", "random").report, spread(4, "--partitioner", "random", "--no-payload-cache").report
	report(b, map[string]float64{
		"crossings-a-packet": 1/cached.Cluster.Efficiency - 1, "cached-MB": cached.Cluster.Bytes / 1e6, "whole-MB": whole.Cluster.Bytes / 1e6,
		"ratio": whole.Cluster.Bytes / cached.Cluster.Bytes, "speed-up": whole.WallSeconds / cached.WallSeconds,
	})
}

func BenchmarkBusyNodesOnTwoWorkers(b *testing.B) {
	busy := func(peer string) object { return object{"run": busyScript(b, "ping -qnc 1 "+peer)} }
	e := chain(busy("server"), busy("client"), 0, paperLink)
	m := medians(*rounds, wallOf(b, e, "--jobs", "1"), wallOf(b, e, "--workers", "2"))
	report(b, map[string]float64{"speed-up": m[0] / m[1]})
}

// Each is the wall time that workers add to one process's, for a run that has little but rounds, and for one that has many packets in each.
func BenchmarkRoundsAndCrossings(b *testing.B) {
	metrics := map[string]float64{}
	added := func(e object, workers int) (float64, *trial) {
		var tr *trial
		m := medians(3, wallOf(b, e), func() time.Duration {
			tr = pass(b, e, "--workers", strconv.Itoa(workers))
			return tr.wall
		})
		return m[1] - m[0], tr
	}
	for _, workers := range []int{2, 4, 8} {
		seconds, tr := added(chain(client("ping -qn -c 1000 -i 0.1 server"), client("sleep 100"), 0, paperLink), workers)
		metrics[fmt.Sprint("µs-a-round-of-", workers)] = seconds / tr.report.Cluster.Rounds * 1e6
	}
	seconds, tr := added(iperf("-t 5", 0, object{"rate": "1Gbit", "delay": "20ms", "queue": 10000}), 2)
	metrics["µs-a-crossing"] = seconds / tr.report.Cluster.Crossings * 1e6
	report(b, metrics)
}
