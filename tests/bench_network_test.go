package tests

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// wallOf returns a job for medians that runs an experiment.
func wallOf(b *testing.B, experiment object, flags ...string) func() time.Duration {
	return func() time.Duration { return pass(b, experiment, flags...).wall }
}

func report(b *testing.B, metrics map[string]float64) {
	b.ReportMetric(0, "ns/op")
	for unit, value := range metrics {
		b.ReportMetric(value, unit)
	}
}

func BenchmarkGigabitFlow(b *testing.B) {
	const seconds = 20
	e := iperf(fmt.Sprint("-t ", seconds), 0, object{"rate": "1Gbit", "delay": "1ms"})
	m := medians(*rounds, wallOf(b, e), wallOf(b, e, "--jobs", "1"))
	report(b, map[string]float64{"times-real-time": seconds / m[0], "times-real-time-on-one-core": seconds / m[1]})
}

// busyScript computes and makes calls, and then does something else, twenty times.
func busyScript(b *testing.B, then string) string {
	return "for i in $(seq 20); do " + strings.Join(workload(b, "compute", "100000000"), " ") + "; " + strings.Join(workload(b, "write", "5000"), " ") + "; " + then + "; done"
}

// Of the four nodes, the two busy ones are first dealt to the same core.
func BenchmarkBusyNodesOnTwoCores(b *testing.B) {
	busy := object{"run": busyScript(b, "sleep 1")}
	e := object{"nodes": object{"a": busy, "b": object{"run": "sleep 1"}, "c": busy, "d": object{"run": "sleep 1"}}}
	m := medians(*rounds, wallOf(b, e, "--jobs", "1"), wallOf(b, e, "--jobs", "2"))
	report(b, map[string]float64{"speed-up": m[0] / m[1]})
}

// star has each of its nodes run the command that is given the next one's name.
func star(nodes int, command func(i int, next string) string) object {
	all, links := object{}, []object{}
	for i := range nodes {
		name := fmt.Sprint("n", i)
		all[name], links = object{"run": command(i, fmt.Sprint("n", (i+1)%nodes))}, append(links, linked(name, "hub", object{"rate": "1Gbit", "delay": "1ms"}))
	}
	return object{"nodes": all, "switches": []string{"hub"}, "links": links}
}

// availableMemory counts the kernel's own too: namespaces, page tables and stacks.
func availableMemory(b *testing.B) float64 {
	info, err := os.ReadFile("/proc/meminfo")
	if err != nil {
		b.Error(err)
		return 0
	}
	_, rest, _ := strings.Cut(string(info), "MemAvailable:")
	kilobytes, _ := strconv.ParseFloat(strings.Fields(rest)[0], 64)
	return kilobytes * 1024
}

func BenchmarkThousandNodes(b *testing.B) {
	pings := func(_ int, next string) string { return "exec ping -n -c 10 " + next }
	before := availableMemory(b)
	over, least := make(chan struct{}), make(chan float64)
	go func() {
		for low := before; ; low = min(low, availableMemory(b)) {
			select {
			case <-over:
				least <- low
				return
			case <-time.After(100 * time.Millisecond):
			}
		}
	}()
	m := medians(3, wallOf(b, star(100, pings)), wallOf(b, star(1000, pings)))
	close(over)
	report(b, map[string]float64{"MB-a-node": (before - <-least) / 1e9, "tenfold-ratio": m[1] / m[0], "thousand-s": m[1]})
}

// Each idle node has a container with a sleeping process. The cost is read from the reports that are saved
// while one node pings, since starting and ending a thousand containers varies by more than all the windows take.
func BenchmarkWindowBesideIdleNodes(b *testing.B) {
	cost := func(nodes int) float64 {
		c := runCommand(b, star(nodes, func(i int, next string) string {
			if i == 0 {
				return "sleep 1; ping -q -n -i 0.04 -c 150000 " + next
			}
			return "exec sleep 10000"
		}))
		over := make(chan result)
		go func() { over <- run(b, c) }()
		var wall, windows []float64
		for saved := (&trial{out: filepath.Join(c.dir, "out")}); ; {
			select {
			case r := <-over:
				if r.status != 0 || len(wall) == 0 {
					b.Fatal(r)
				}
				return (slices.Max(wall) - wall[0]) / (slices.Max(windows) - windows[0])
			case <-time.After(2 * time.Second):
				if r := &saved.report; saved.loadReport() == nil && r.VirtualSeconds > 2 && r.VirtualSeconds < 6000 {
					wall, windows = append(wall, r.WallSeconds), append(windows, r.Windows)
				}
			}
		}
	}
	few, many := cost(10), cost(1000)
	report(b, map[string]float64{"µs-beside-10": few * 1e6, "µs-beside-1000": many * 1e6, "ratio": many / few})
}

func BenchmarkPacketHopsBesideNS3(b *testing.B) {
	const switches = 16
	ns3 := filepath.Join(workdir(b), "chain")
	if err := buildProgram(ns3, "g++", "-std=c++17", "-O2", "-o", ns3, "programs/chain.cc", "-lns3-applications", "-lns3-internet", "-lns3-point-to-point", "-lns3-network", "-lns3-core"); err != nil {
		b.Fatal(err)
	}
	metrics := map[string]float64{}
	for protocol, flags := range map[string]string{"tcp": "-t 2", "udp": "-t 2 -u -b 970M -l 1472"} {
		// Each gives the time for a billion packet-hops.
		m := medians(3, func() time.Duration {
			r := pass(b, iperf(flags, switches, object{"rate": "1Gbit", "delay": "100us"})).report
			return time.Duration((r.WallSeconds - r.SetupSeconds) / r.PacketHops * 1e18)
		}, func() time.Duration {
			printed := numbers(b, run(b, command{args: []string{ns3, strconv.Itoa(switches), "2", protocol}}).stdout, `([\d.]+) ([\d.]+)`)
			return time.Duration(printed[1] / printed[0] * 1e18)
		})
		metrics[protocol+"-Mhops/s"], metrics[protocol+"-ns3-Mhops/s"], metrics[protocol+"-ratio"] = 1e3/m[0], 1e3/m[1], m[1]/m[0]
	}
	report(b, metrics)
}
