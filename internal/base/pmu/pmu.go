// Package pmu tells the kinds of core of a hybrid processor apart.
//
// Each kind has a performance monitoring unit (PMU) of its own, and a perf event counts on one only.
package pmu

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// A PMU serves the cores of one kind.
type PMU struct {
	// Type names it to perf_event_open(2). It is 0 if all cores are alike.
	Type uint32
	CPUs unix.CPUSet
}

// Choose returns the kind of core to count on, with those of the allowed processors that are of it.
// Performance cores come first, so that runs on one machine count on the same kind.
func Choose(allowed unix.CPUSet) PMU {
	return choose(os.DirFS("/sys/bus/event_source/devices"), allowed)
}

func choose(devices fs.FS, allowed unix.CPUSet) PMU {
	names, _ := fs.Glob(devices, "cpu_*") // where all are alike, there is only "cpu"
	rank := func(name string) int { return slices.Index([]string{"cpu_atom", "cpu_core"}, name) }
	slices.SortStableFunc(names, func(a, b string) int { return cmp.Compare(rank(b), rank(a)) })
	for _, name := range names {
		number, _ := fs.ReadFile(devices, name+"/type")
		list, _ := fs.ReadFile(devices, name+"/cpus")
		p := PMU{CPUs: among(string(list), allowed)}
		if _, err := fmt.Sscan(string(number), &p.Type); err == nil && p.CPUs.Count() > 0 {
			return p
		}
	}
	return PMU{CPUs: allowed}
}

// among returns the allowed processors in a list such as "0-7,16".
func among(list string, allowed unix.CPUSet) (cpus unix.CPUSet) {
	for span := range strings.SplitSeq(list, ",") {
		first, last := 0, -1
		if n, _ := fmt.Sscanf(span, "%d-%d", &first, &last); n == 1 {
			last = first
		}
		for cpu := first; cpu <= last; cpu++ {
			if allowed.IsSet(cpu) {
				cpus.Set(cpu)
			}
		}
	}
	return cpus
}
