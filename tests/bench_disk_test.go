package tests

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// These repeat the two experiments of VT-IO. A writer writes 100 MB with direct I/O.

var writeDirectly = []string{"dd", "if=/dev/zero", "of=file", "bs=1000K", "count=98", "oflag=direct"}

// writers returns a job for medians that gives the mean virtual time of so many, beside nodes that each run one of the daemons.
func writers(b *testing.B, count int, disk string, daemons ...[]string) func() time.Duration {
	nodes := object{}
	for i := range count {
		nodes[fmt.Sprint("w", i)] = object{"disk": disk, "run": [][]string{writeDirectly}}
	}
	for i, cmd := range daemons {
		nodes[fmt.Sprint("c", i)] = object{"clock": "cputime", "run": object{"cmd": cmd, "daemon": true}}
	}
	return func() time.Duration {
		tr, sum := passSomehow(b, object{"nodes": nodes}), 0.0
		for i := range count {
			sum += numbers(b, tr.stream(b, fmt.Sprint("w", i), 0, "stderr"), `copied, ([\d.]+) s`)[0]
		}
		if err := os.RemoveAll(tr.out); err != nil {
			b.Fatal(err)
		}
		return time.Duration(sum / float64(count) * float64(time.Second))
	}
}

const modelledDisk = "rate=100MB/s,latency=5ms"

// The writer that is alone has neighbours that sleep. The host's disk is up to a fifth slower or faster
// by how long ago the last run's file was removed, so both sides must take as long to start.
func BenchmarkWriterAmongComputingNodes(b *testing.B) {
	asleep := slices.Repeat([][]string{{"sleep", "1000"}}, 30)
	computing := slices.Repeat([][]string{workload(b, "compute", "1000000000000")}, 30)
	measured := medians(21, writers(b, 1, "measured", asleep...), writers(b, 1, "measured", computing...))
	modelled := medians(1, writers(b, 1, modelledDisk), writers(b, 1, modelledDisk, computing...))
	report(b, map[string]float64{"alone-s": measured[0], "measured-error-%": 100 * (measured[1]/measured[0] - 1), "modelled-error-%": 100 * (modelled[1]/modelled[0] - 1)})
}

func BenchmarkThirtyTwoWriters(b *testing.B) {
	profile := filepath.Join(workdir(b), "profile.json")
	if r := run(b, command{args: []string{binary, "calibrate", "--profile", profile}, limit: time.Hour}); r.status != 0 {
		b.Fatal(r)
	}
	m := medians(*rounds, writers(b, 1, "measured"), writers(b, 32, "measured,correct=no"), writers(b, 32, "measured,profile="+profile))
	modelled := medians(1, writers(b, 1, modelledDisk), writers(b, 32, modelledDisk))
	report(b, map[string]float64{
		"alone-s": m[0], "measured-s": m[1], "corrected-s": m[2], "removed-%": 100 * (1 - math.Abs(m[2]-m[0])/(m[1]-m[0])),
		"modelled-alone-s": modelled[0], "modelled-s": modelled[1],
	})
}

// The paper's writer varies with the host's disk, so the cost of one write is measured too, on many small ones to the cache.
func BenchmarkCostOfAModelledDisk(b *testing.B) {
	const small = 20000
	both := func(count int, job ...string) []float64 {
		job = []string{"sh", "-c", strings.Join(job, " ") + " && rm file"}
		return medians(count, timed(b, inside(nil, job...)...), timed(b, inside([]string{"--disk", modelledDisk}, job...)...))
	}
	writer, writes := both(101, writeDirectly...), both(*rounds, "dd if=/dev/zero of=file bs=1", fmt.Sprint("count=", small))
	report(b, map[string]float64{"none-s": writer[0], "added-%": 100 * (writer[1]/writer[0] - 1), "µs-a-write": 1e6 * (writes[1] - writes[0]) / small})
}
