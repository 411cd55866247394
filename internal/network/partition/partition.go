// Package partition divides a network among workers, after Yocum et al., "Scaling Network Emulation using Topology Partitioning" (2003).
//
// It cuts a flow graph, which has a vertex for each host and each pipe, and an edge wherever packets go from one to the next.
package partition

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/network/reach"
)

// Traffic is how much goes from one vertex to another, in any unit.
type Traffic map[[2]int]float64

// A Network is a flow graph, with the hosts first.
type Network struct {
	// Work is the relative cost of simulating each host.
	Work     []float64
	Vertices int
	// Uniform is the traffic if all hosts talk to each other. Named is the traffic between the hosts that are known to talk.
	Uniform, Named Traffic
	// Junctions connects the vertices that meet, also where no traffic is expected.
	Junctions [][2]int
	// Delays has the distinct delays of the pipes, in rising order.
	Delays []time.Duration
	// Colocate groups the vertices that must stay together if no pipe faster than shortest is to be cut.
	// It also returns one member of each group that cannot move.
	Colocate func(shortest time.Duration) (groups reach.Groups, fixed []int)
	// Window returns the synchronization window for an assignment of owners: how far workers may run ahead of each other.
	Window func(owners []int) time.Duration
}

// A Division is an assignment of a network's vertices to workers.
type Division struct {
	Method Method
	// Owners has each vertex's worker, and Loads each worker's share of the expected work.
	Owners []int
	Loads  []float64
	Window time.Duration
	// Efficiency is packets sent / (packets sent + crossings between workers), for the estimated traffic.
	Efficiency float64

	network  *Network
	shortest time.Duration
	first    []int // the Owners before any revision
}

// Imbalance is the heaviest load over the mean.
func (d *Division) Imbalance() float64 { return slices.Max(d.Loads) * float64(len(d.Loads)) }

// WindowSeconds returns 0 if no packet can pass between workers.
func (d *Division) WindowSeconds() float64 {
	if d.Window == math.MaxInt64 {
		return 0
	}
	return d.Window.Seconds()
}

// efficiency returns packets sent / (packets sent + crossings between workers). It is 1 if no packet crosses.
func (n *Network) efficiency(traffic Traffic, owners []int) float64 {
	var sent, crossing float64
	for _, pair := range traffic.pairs() {
		if pair[0] < len(n.Work) {
			sent += traffic[pair]
		}
		if owners[pair[0]] != owners[pair[1]] {
			crossing += traffic[pair]
		}
	}
	if crossing == 0 {
		return 1
	}
	return sent / (sent + crossing)
}

// estimate blends the named traffic, which gets most of the weight, with the uniform traffic.
func (n *Network) estimate() Traffic {
	const namedShare = 0.9
	traffic := Traffic{}
	traffic.add(n.Named, namedShare)
	traffic.add(n.Uniform, 1-namedShare)
	return traffic
}

// hostShare is the hosts' part of the work. A stack and its processes cost far more than a pipe.
const hostShare = 0.75

// weigh returns the graph's weights for some traffic. A vertex's weight comes from its edges, and a host's also from its work.
func (n *Network) weigh(traffic Traffic) (vertices []float64, edges Traffic) {
	const junctionShare = 0.01
	vertices, edges = make([]float64, n.Vertices), Traffic{}
	edges.add(traffic, 1)
	for _, pair := range n.Junctions {
		edges[pair] += junctionShare / float64(len(n.Junctions))
	}
	for _, pair := range edges.pairs() {
		for _, vertex := range pair {
			vertices[vertex] += edges[pair] / 2 * (1 - hostShare)
		}
	}
	total := sum(n.Work)
	for host, work := range n.Work {
		vertices[host] += work / total * hostShare
	}
	return vertices, edges
}

// thresholds returns a few of the delays, far enough apart to be worth trying.
func (n *Network) thresholds() []time.Duration {
	const most = 8
	for factor := 1.5; ; factor *= 1.5 {
		tried := []time.Duration{0}
		for i, delay := range n.Delays {
			if i > 0 && float64(delay) >= factor*float64(max(tried[len(tried)-1], n.Delays[0])) {
				tried = append(tried, delay)
			}
		}
		if len(tried) <= most {
			return tried
		}
	}
}

// Divide partitions the network several times, each with another lower bound on the delay of a pipe that may be cut.
// Among the results that are nearly as balanced as the best, it picks by efficiency, balance and window.
func (n *Network) Divide(ctx context.Context, method Method, workers int) (*Division, error) {
	// With a window of costlyWindow, synchronization takes about half of the run time.
	const slack, tolerance, costlyWindow = 0.1, 1.25, float64(time.Millisecond)
	estimate := n.estimate()
	weights, edges := n.weigh(estimate)
	var tried []*Division
	for _, shortest := range n.thresholds() {
		groups, _ := n.Colocate(shortest)
		g, into := contract(weights, edges, groups.Find)
		if len(tried) > 0 && slices.Max(loads(g.weights, g.assignGreedily(g.heaviestFirst(), workers), workers)) > tolerance*slices.Max(tried[0].Loads) {
			break
		}
		parts, err := method.cut(ctx, g, workers, slack)
		if err != nil {
			return nil, err
		}
		for vertex, number := range into {
			into[vertex] = parts[number]
		}
		tried = append(tried, &Division{method, into, loads(weights, into, workers), n.Window(into), n.efficiency(estimate, into), n, shortest, into})
	}
	evenest := slices.MinFunc(tried, func(a, b *Division) int { return cmp.Compare(a.Imbalance(), b.Imbalance()) }).Imbalance()
	tried = slices.DeleteFunc(tried, func(d *Division) bool { return d.Imbalance() > tolerance*evenest })
	score := func(d *Division) float64 {
		return d.Efficiency / d.Imbalance() * float64(d.Window) / (float64(d.Window) + costlyWindow)
	}
	return slices.MaxFunc(tried, func(a, b *Division) int { return cmp.Compare(score(a), score(b)) }), nil
}
