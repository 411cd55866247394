package main

import (
	"fmt"
	"math"
	"os"
	"regexp"
	"slices"
	"strconv"

	"github.com/vtsandbox/vtsandbox/internal/output/results"
)

// A flow is what comes over a receiver's link.
type flow struct {
	*results.Direction
	rate float64
}

// flows finds the ordinary nodes that receive far more than they send.
func (r *run) flows() (flows []flow) {
	ordinary := map[string]bool{}
	for _, n := range r.Nodes {
		ordinary[n.Name] = n.Stack == "virtual"
	}
	for i := range r.Links {
		for end, name := range r.Links[i].Between {
			if in, out := &r.Links[i].Directions[1-end], &r.Links[i].Directions[end]; ordinary[name] && in.Bytes > 10*out.Bytes {
				flows = append(flows, flow{in, r.Links[i].BitsPerSecond})
			}
		}
	}
	return flows
}

// rates returns each flow's bits a second on the wire, between two shares of the run's length, and those as shares of its link's rate.
func (r *run) rates(from, to float64) (rates, shares []float64) {
	steps := r.VirtualSeconds / r.IntervalSeconds
	first, last := int(math.Ceil(from*steps)), int(to*steps)
	for _, f := range r.flows() {
		var bytes uint64
		for _, step := range f.BytesSeries[min(first, len(f.BytesSeries)):min(last, len(f.BytesSeries))] {
			bytes += step
		}
		rate := 8 * float64(bytes) / (float64(last-first) * r.IntervalSeconds)
		rates, shares = append(rates, rate), append(shares, rate/f.rate)
	}
	return rates, shares
}

// steady takes the last sixth of the run.
func (r *run) steady() (rates, shares []float64) { return r.rates(5.0/6, 1) }

func mean(values []float64) (sum float64) {
	for _, value := range values {
		sum += value
	}
	return sum / float64(len(values))
}

func describe(rates, shares []float64) string {
	if len(rates) == 0 {
		return "no flow"
	}
	text := fmt.Sprintf("%.1f Mbit/s, %.1f %%", mean(rates)/1e6, 100*mean(shares))
	if len(rates) > 1 {
		text += fmt.Sprintf("; least of %d, %.1f %%", len(rates), 100*slices.Min(shares))
	}
	return text
}

// atLineRate wants so many flows, or with 0 one for every two nodes, each at 99 % of its link's rate.
func atLineRate(flows int) func(r, _ *run) (string, bool) {
	return func(r, _ *run) (string, bool) {
		rates, shares := r.steady()
		return describe(rates, shares), (len(rates) == flows || flows == 0 && len(rates) == len(r.Nodes)/2) && slices.Min(shares) >= 0.99
	}
}

// sharing wants only that each of so many flows still moves.
func sharing(flows int) func(r, _ *run) (string, bool) {
	return func(r, _ *run) (string, bool) {
		rates, shares := r.steady()
		return describe(rates, shares), len(rates) == flows && slices.Min(shares) > 0
	}
}

// dilated looks at the time when all five flows run.
func dilated(r, _ *run) (string, bool) {
	rates, shares := r.rates(0.5, 0.68)
	return describe(rates, shares), len(rates) == 5 && slices.Min(shares) >= 0.99
}

// unchanged compares the first flow's bytes in each step of the run.
func unchanged(r, first *run) (string, bool) {
	rates, _ := r.rates(0.1, 1)
	if len(rates) != len(r.Nodes)/2 || !slices.Equal(r.flows()[0].BytesSeries, first.flows()[0].BytesSeries) {
		return "the first flow has changed", false
	}
	return fmt.Sprintf("the first flow is the same, at %.2f Mbit/s; all, %.2f to %.2f", rates[0]/1e6, slices.Min(rates)/1e6, slices.Max(rates)/1e6), true
}

// fair wants two stations to get about as many frames across, whatever their rates.
func fair(r, _ *run) (string, bool) {
	rates, _ := r.rates(0.1, 1)
	if len(rates) != 2 {
		return "not two flows", false
	}
	return fmt.Sprintf("%.2f and %.2f Mbit/s", rates[0]/1e6, rates[1]/1e6), slices.Max(rates) < 1.25*slices.Min(rates)
}

func twoSeconds(r, _ *run) (string, bool) {
	printed, _ := os.ReadFile(r.folder.Path(r.Nodes[0].Processes[0].Stdout))
	match := regexp.MustCompile(`= ([\d.]+)/`).FindSubmatch(printed)
	if match == nil {
		return "no reply", false
	}
	milliseconds, _ := strconv.ParseFloat(string(match[1]), 64)
	return fmt.Sprintf("%.3f ms", milliseconds), math.Abs(milliseconds/2000-1) < 0.036
}
