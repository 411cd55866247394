package tests

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// An object is a part of an experiment file, which is written as JSON.
type object = map[string]any

// A trial is an experiment that has been run.
type trial struct {
	result
	out    string
	report struct {
		Ending, Digest      string
		Partial, Repeatable bool
		UnrepeatableBecause []string `json:"unrepeatable_because"`
		VirtualSeconds      float64  `json:"virtual_seconds"`
		WallSeconds         float64  `json:"wall_seconds"`
		SetupSeconds        float64  `json:"setup_seconds"`
		PacketHops          float64  `json:"packet_hops"`
		Windows             float64
		Problem             string
		Warnings            []string
		Cluster             struct {
			Crossings, Bytes, Efficiency, Rounds float64
			PipesMoved                           float64 `json:"pipes_moved"`
			Workers                              []struct{ Nodes []string }
		}
		Nodes []struct {
			Name string
			Disk struct {
				Flushes, Failures int
				BytesWritten      int     `json:"bytes_written"`
				WaitSeconds       float64 `json:"wait_seconds"`
			}
			Processes []struct {
				Outcome string
				Lives   []struct {
					ExitStatus int     `json:"exit_status"`
					End        float64 `json:"end_seconds"`
				}
			}
		}
		Links []struct {
			Directions [2]struct {
				Drops               map[string]int
				MaxQueue            int `json:"max_queue"`
				Packets, Collisions int
			}
		}
	}
}

// writeExperiment puts one in a folder of its own. It is YAML text, or an object that may leave out the version.
func writeExperiment(t testing.TB, experiment any) (dir string) {
	t.Helper()
	text, isText := experiment.(string)
	if !isText {
		experiment.(object)["version"] = 1
		data, err := json.Marshal(experiment)
		if err != nil {
			t.Fatal(err)
		}
		text = string(data)
	}
	dir = workdir(t)
	if err := os.WriteFile(filepath.Join(dir, "experiment.yaml"), []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	return dir
}

// runCommand returns the one that runs an experiment into the folder out.
func runCommand(t testing.TB, experiment any, flags ...string) command {
	t.Helper()
	args := append([]string{binary, "run", "--out", "out", "--wall-timeout", "280s"}, flags...)
	return command{args: append(args, "experiment.yaml"), dir: writeExperiment(t, experiment), limit: 5 * time.Minute}
}

// try runs such a command, however it ends.
func try(t testing.TB, c command) *trial {
	t.Helper()
	tr := &trial{result: run(t, c), out: filepath.Join(c.dir, "out")}
	if err := tr.loadReport(); err != nil {
		t.Fatalf("no report: %v: %v", err, tr.result)
	}
	return tr
}

func (tr *trial) loadReport() error {
	data, err := os.ReadFile(filepath.Join(tr.out, "report.json"))
	if err != nil {
		return err
	}
	err = json.Unmarshal(data, &tr.report)
	r := &tr.report
	if slices.ContainsFunc(r.UnrepeatableBecause, byTheHost) {
		r.UnrepeatableBecause = slices.DeleteFunc(r.UnrepeatableBecause, byTheHost)
		r.Repeatable = len(r.UnrepeatableBecause) == 0
	}
	return err
}

// byTheHost picks out a cause that the machine's other work can give any run, by making a file in / or above the checkout.
func byTheHost(cause string) bool { return strings.Contains(cause, "was changed from outside") }

// pass runs an experiment that must exit with 0 and be repeatable, as a plain user if the tests run as root.
func pass(t testing.TB, experiment any, flags ...string) *trial {
	t.Helper()
	tr := passSomehow(t, experiment, flags...)
	if !tr.report.Repeatable {
		t.Fatal(tr.report.UnrepeatableBecause)
	}
	return tr
}

// passSomehow is pass for one that need not repeat.
func passSomehow(t testing.TB, experiment any, flags ...string) *trial {
	t.Helper()
	return succeed(t, runCommand(t, experiment, flags...))
}

func succeed(t testing.TB, c command) *trial {
	t.Helper()
	c.nobody = os.Geteuid() == 0
	tr := try(t, c)
	if tr.status != 0 {
		streams, _ := filepath.Glob(filepath.Join(tr.out, "nodes/*/*.std*"))
		for _, path := range streams[:min(len(streams), 12)] {
			text, _ := os.ReadFile(path)
			t.Logf("%s:\n%s", path, text[max(len(text)-1500, 0):])
		}
		t.Fatal(tr.result)
	}
	return tr
}

// stream returns what a node's process has written to "stdout" or "stderr".
func (tr *trial) stream(t testing.TB, node string, process int, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(tr.out, "nodes", node, fmt.Sprint(process, ".", name)))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func (tr *trial) output(t testing.TB, node string) string {
	t.Helper()
	return tr.stream(t, node, 0, "stdout")
}
