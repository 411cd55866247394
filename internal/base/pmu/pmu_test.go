package pmu

import (
	"testing"
	"testing/fstest"

	"golang.org/x/sys/unix"
)

func setOf(cpus ...int) (set unix.CPUSet) {
	for _, cpu := range cpus {
		set.Set(cpu)
	}
	return set
}

func devices(files map[string]string) fstest.MapFS {
	folder := fstest.MapFS{}
	for name, content := range files {
		folder[name] = &fstest.MapFile{Data: []byte(content + "\n")}
	}
	return folder
}

func TestChoose(t *testing.T) {
	alike := devices(map[string]string{"cpu/type": "4", "software/type": "1", "cstate_core/type": "9", "cstate_core/cpumask": "0"})
	hybrid := devices(map[string]string{
		"cpu_atom/type": "10", "cpu_atom/cpus": "2-5",
		"cpu_core/type": "4", "cpu_core/cpus": "0-1,6,70-71",
		"cpu_lowpower/type": "11", "cpu_lowpower/cpus": "8-9",
	})
	offline := devices(map[string]string{"cpu_atom/type": "8", "cpu_atom/cpus": "1-2", "cpu_core/type": "4", "cpu_core/cpus": ""})
	for name, c := range map[string]struct {
		devices fstest.MapFS
		allowed unix.CPUSet
		want    PMU
	}{
		"all alike":                 {alike, setOf(0, 3), PMU{0, setOf(0, 3)}},
		"no sysfs":                  {nil, setOf(1), PMU{0, setOf(1)}},
		"performance cores first":   {hybrid, setOf(1, 2, 6, 7, 8, 71), PMU{4, setOf(1, 6, 71)}},
		"then efficiency cores":     {hybrid, setOf(5, 8, 9), PMU{10, setOf(5)}},
		"then any other kind":       {hybrid, setOf(9), PMU{11, setOf(9)}},
		"a kind with no core in it": {offline, setOf(0, 1, 2), PMU{8, setOf(1, 2)}},
	} {
		if got := choose(c.devices, c.allowed); got != c.want {
			t.Errorf("%s: got type %d on %x", name, got.Type, got.CPUs[:2])
		}
	}
}
