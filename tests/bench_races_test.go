package tests

import (
	"flag"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"
)

// exploreBaseline is the release whose explore preempts only at system calls.
const exploreBaseline = "f364ea88292e868b44bb7484c506b74f19356df7"

var (
	releasedExplorer = flag.String("released", "", "the released vtsandbox that BenchmarkRaces compares with (default: built from git)")
	raceSearches     = flag.Int("searches", 3, "how many searches each contender makes for each case of BenchmarkRaces")
)

var buildExploreBaseline = sync.OnceValues(func() (string, error) {
	if *releasedExplorer != "" {
		return exec.LookPath(*releasedExplorer)
	}
	dir, err := makeTempDir(scratch, "released-", 0o755)
	if err != nil {
		return "", err
	}
	const script = `git -C .. archive -o "$1/source.tar" "$2"; cd "$1"; tar xf source.tar; go build -buildvcs=false -o vtsandbox ./cmd/vtsandbox`
	path := filepath.Join(dir, "vtsandbox")
	return path, buildProgram(path, "sh", "-ec", script, "sh", dir, exploreBaseline)
})

// A raceEffort is what one search for a failure took.
type raceEffort struct {
	found bool
	runs  int
	wall  time.Duration
}

func exploreUntilFailure(b *testing.B, vtsandbox string, seed int, job []string) raceEffort {
	search := searchForRace(b, vtsandbox, seed, raceBudget, job...)
	return raceEffort{len(search.Failures) > 0, search.Runs, search.result.wall}
}

// loopUntilFailure runs a job natively, on all cores. A run that takes five seconds counts as a deadlock.
func loopUntilFailure(b *testing.B, job []string) (effort raceEffort) {
	c := command{args: append([]string{"timeout", "--signal", "KILL", "5"}, job...), dir: workdir(b)}
	for !effort.found && effort.runs < raceBudget {
		r := run(b, c)
		effort = raceEffort{r.status != 0, effort.runs + 1, effort.wall + r.wall}
	}
	return effort
}

// reportRaceEfforts prints the medians, and the share of searches that found the bug. One that did not counts with all that it spent.
func reportRaceEfforts(b *testing.B, contender string, efforts []raceEffort) {
	var runs, seconds []float64
	var found float64
	for _, effort := range efforts {
		runs, seconds = append(runs, float64(effort.runs)), append(seconds, effort.wall.Seconds())
		if effort.found {
			found++
		}
	}
	slices.Sort(runs)
	slices.Sort(seconds)
	b.ReportMetric(100*found/float64(len(efforts)), contender+"-%-found")
	b.ReportMetric(runs[len(runs)/2], contender+"-runs")
	b.ReportMetric(seconds[len(seconds)/2], contender+"-s")
}

// BenchmarkRaces measures the way to the first failure of each case in races/. Explore's time includes shrinking the failure.
func BenchmarkRaces(b *testing.B) {
	if *raceSearches < 1 {
		b.Fatal("-searches must be at least 1")
	}
	released, err := buildExploreBaseline()
	if err != nil {
		b.Fatalf("no released vtsandbox; fetch the whole history, or name one with -released: %v", err)
	}
	for _, language := range raceLanguages {
		b.Run(language, func(b *testing.B) {
			program := raceProgram(b, language)
			for _, name := range raceCases(b, program) {
				b.Run(name, func(b *testing.B) {
					job := []string{program, name, "racy"}
					var current, native, old []raceEffort
					for i := range *raceSearches {
						seed := 1 + 1000*i
						current = append(current, exploreUntilFailure(b, binary, seed, job))
						native = append(native, loopUntilFailure(b, job))
						old = append(old, exploreUntilFailure(b, released, seed, job))
					}
					b.ReportMetric(0, "ns/op")
					reportRaceEfforts(b, "explore", current)
					reportRaceEfforts(b, "native", native)
					reportRaceEfforts(b, "released", old)
				})
			}
		})
	}
}

// BenchmarkExploringAtomics compares the mean run of a search, whose runs differ in strategy and so in cost, with a plain run.
func BenchmarkExploringAtomics(b *testing.B) {
	const seeds = 20
	program := raceProgram(b, "atomics")
	m := medians(*rounds, timed(b, inside(nil, program)...), func() time.Duration {
		args := []string{binary, "explore", "--jobs", "1", "--seeds", strconv.Itoa(seeds), "--wall-timeout", "1m", "--", program}
		r := run(b, command{args: args, env: []string{"HOME=" + workdir(b)}, limit: seeds * time.Minute})
		if r.status != 0 {
			b.Fatal(r)
		}
		return r.wall / seeds
	})
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(m[0], "baseline-s")
	b.ReportMetric(m[1]/m[0], "explore-ratio")
}
