package tests

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

var (
	sequenceSeeds = flag.Int("sequences", 1, "how many seeds TestRandomCallSequences tries in each of its cases; it also multiplies those of the test of shared pages")
	firstSequence = flag.Int("first-sequence", 0, "the first of those seeds (default: another for each case)")
	sequenceSteps = flag.Int("steps", 800, "how many steps each thread takes in TestRandomCallSequences")
)

// bothPaths are the flags of two runs that must not differ.
var bothPaths = [2][]string{nil, {"--no-fast-path"}}

// A recording is what a run has left.
type recording struct {
	result
	digest, trace string
	because       []string // it is not repeatable
}

// TestRandomCallSequences holds the fast path to the trapped one: a program that makes random calls, and prints all that
// it sees, must have the same output, digest and trace with both. Subtests are named BUILD/MODE/SEED.
func TestRandomCallSequences(t *testing.T) {
	t.Parallel()
	builds := []struct {
		name, source string
		flags        []string
	}{
		{"glibc", "programs/sequences.c", nil},
		{"glibc-static", "programs/sequences.c", []string{"-static"}},
		{"musl", "programs/sequences.c", []string{withMusl}},
		{"musl-static", "programs/sequences.c", []string{withMusl, "-static"}},
		{"go", "programs/sequences/main.go", nil},
	}
	modes := []struct {
		name   string
		record func(t *testing.T, dir, quantum string, flags, args []string) recording
		flags  []string
	}{{"exec", recordCommand, nil}, {"chaos", recordCommand, []string{"--chaos"}}, {"run", recordExperiment, nil}}
	for i, build := range builds {
		for j, mode := range modes {
			first := *firstSequence
			if first == 0 {
				first = 1001*(i*len(modes)+j) + 1
			}
			for seed := first; seed < first+*sequenceSeeds; seed++ {
				t.Run(fmt.Sprintf("%s/%s/%d", build.name, mode.name, seed), func(t *testing.T) {
					t.Parallel()
					dir, args := folderWithInput(t), []string{compile(t, build.source, build.flags...), strconv.Itoa(seed), strconv.Itoa(*sequenceSteps)}
					// A thread seldom gets to the end of a long timeslice before it blocks.
					quantum := []string{"1ms", "7us", "30us", "100us"}[seed%4]
					var got [2]recording
					for k, path := range bothPaths {
						got[k] = mode.record(t, dir, quantum, slices.Concat(mode.flags, path, []string{"--seed", strconv.Itoa(seed)}), args)
					}
					if compareRecordings(t, got[0], got[1]); t.Failed() {
						t.Logf("to try it again: go test ./tests -run 'RandomCallSequences/^%s$/%s' -first-sequence %d -steps %d", build.name, mode.name, seed, *sequenceSteps)
					}
				})
			}
		}
	}
}

// folderWithInput has a file that the guest has not made. Its time of access is in the future, so no read moves it.
func folderWithInput(t *testing.T) string {
	dir := workdir(t)
	input := filepath.Join(dir, "input")
	if err := os.WriteFile(input, []byte(strings.Repeat("a line of the input\n", 3000)), 0o444); err != nil {
		t.Fatal(err)
	}
	if err := os.Chtimes(input, time.Now().Add(24*time.Hour), time.Time{}); err != nil {
		t.Fatal(err)
	}
	return dir
}

func recordCommand(t *testing.T, dir, quantum string, flags, args []string) recording {
	trace := filepath.Join(workdir(t), "trace")
	got := recordDigest(t, command{args: args, dir: dir}, append(flags, "--quantum", quantum, "--trace", trace)...)
	if err := os.RemoveAll(filepath.Join(dir, "calls")); err != nil {
		t.Fatal(err)
	}
	got.trace = trace
	return got
}

// recordDigest runs a program in the sandbox.
func recordDigest(t *testing.T, c command, flags ...string) recording {
	t.Helper()
	path := filepath.Join(workdir(t), "report.json")
	c.args = inside(slices.Concat(flags, []string{"--report", path}), c.args...)
	r := run(t, c)
	var report struct {
		Digest  string
		Because []string `json:"unrepeatable_because"`
	}
	if content, _ := os.ReadFile(path); json.Unmarshal(content, &report) != nil || report.Digest == "" {
		t.Fatalf("no report: status %d: %s", r.status, r.stderr)
	}
	return recording{result: r, digest: report.Digest, because: report.Because}
}

func recordExperiment(t *testing.T, dir, quantum string, flags, args []string) recording {
	text, err := json.Marshal(object{"version": 1, "nodes": object{"a": object{"quantum": quantum, "run": object{"cmd": args}}}})
	if path := filepath.Join(dir, "experiment.yaml"); err == nil && !exists(path) {
		err = os.WriteFile(path, text, 0o644)
	}
	if err != nil {
		t.Fatal(err)
	}
	tr := &trial{out: filepath.Join(workdir(t), "out")}
	r := run(t, command{args: slices.Concat([]string{binary, "run", "--trace", "--out", tr.out, "--wall-timeout", "80s"}, flags, []string{"experiment.yaml"}), dir: dir})
	if err := tr.loadReport(); err != nil {
		t.Fatalf("no report: %v: %v", err, r)
	}
	r.stdout, r.stderr = tr.output(t, "a"), r.stderr+tr.stream(t, "a", 0, "stderr")
	return recording{r, tr.report.Digest, tr.out, tr.report.UnrepeatableBecause}
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func compareRecordings(t *testing.T, fast, trapped recording) {
	for i, r := range []recording{fast, trapped} {
		if r.status != 0 || len(r.because) > 0 || strings.Count(r.stdout, "\n") < *sequenceSteps {
			t.Errorf("with flags %q: status %d, %d bytes of output, unrepeatable because %q\n%s", bothPaths[i], r.status, len(r.stdout), r.because, r.stderr)
		}
	}
	if fast.stdout != trapped.stdout {
		a, b := append(strings.Split(fast.stdout, "\n"), "(the end)"), append(strings.Split(trapped.stdout, "\n"), "(the end)")
		line := 0
		for a[line] == b[line] {
			line++
		}
		t.Errorf("the output differs at line %d:\n  %s\n- %s\n+ %s (--no-fast-path)", line+1, strings.Join(a[max(line-5, 0):line], "\n  "), a[line], b[line])
	}
	compareTraces(t, fast, trapped)
}

func compareTraces(t *testing.T, fast, trapped recording) {
	if diff := run(t, command{args: []string{binary, "diff", fast.trace, trapped.trace}}); diff.status != 0 || fast.digest != trapped.digest {
		var lines strings.Builder
		for line := range strings.Lines(diff.stdout + diff.stderr) {
			fmt.Fprintf(&lines, "%.200s\n", strings.TrimSuffix(line, "\n"))
		}
		t.Errorf("the digest is %s, and %s with --no-fast-path:\n%s", fast.digest, trapped.digest, &lines)
	}
}
