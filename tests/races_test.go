package tests

import (
	"encoding/json"
	"flag"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// These tests try explore on the corpus of concurrency bugs in races/.

var raceTrial = flag.Bool("races", false, "try explore on the whole corpus of concurrency bugs")

const (
	raceBudget  = 200 // runs for each case
	raceReplays = 10
)

var raceLanguages = []string{"c", "c++", "go", "rust", "python", "java"}

// raceLimits bound one run. A JVM's timers tick on through a deadlock, so only a virtual limit ends it.
var raceLimits = []string{"--timeout", "5m", "--wall-timeout", "1m"}

func needRaceTrial(t *testing.T) {
	t.Helper()
	if !*raceTrial {
		t.Skip("the trial of the corpus of races is left to make races")
	}
}

// raceProgram builds one of the programs that races/build knows, once, and returns its path.
func raceProgram(t testing.TB, name string) string {
	t.Helper()
	once, _ := programs.LoadOrStore("races/"+name, sync.OnceValues(func() (string, error) {
		dir, err := makeTempDir(scratch, "races-", 0o755)
		if err != nil {
			return "", err
		}
		path := filepath.Join(dir, "races-"+name)
		return path, buildProgram(path, "races/build", dir, name)
	}))
	path, err := once.(func() (string, error))()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

func raceCases(t testing.TB, program string) []string {
	t.Helper()
	out, err := exec.Command(program, "list").Output()
	if err != nil || len(out) == 0 {
		t.Fatalf("%s lists no cases: %v", program, err)
	}
	return strings.Fields(string(out))
}

// A raceSearch is the outcome of explore --fail-fast.
type raceSearch struct {
	Runs         int   `json:"seeds_tried"`
	Inconclusive []int `json:"inconclusive_seeds"`
	Failures     []struct {
		Ending   string `json:"ending"`
		Status   int    `json:"exit_status"`
		Schedule string `json:"schedule"`
	} `json:"failures"`
	result result
}

func searchForRace(t testing.TB, vtsandbox string, seed, budget int, job ...string) raceSearch {
	t.Helper()
	args := []string{vtsandbox, "explore", "--fail-fast", "--json", "--seeds", strconv.Itoa(budget), "--seed", strconv.Itoa(seed)}
	r := run(t, command{args: slices.Concat(args, raceLimits, []string{"--"}, job), env: []string{"HOME=" + workdir(t)}, limit: 20 * time.Minute})
	search := raceSearch{result: r}
	if err := json.Unmarshal([]byte(r.stdout), &search); err != nil || r.status != min(len(search.Failures), 1) {
		t.Fatal(job, err, r)
	}
	// No case computes for long, so this is not one of the corpus's bugs.
	if len(search.Failures) > 0 && search.Failures[0].Ending == "wall-timeout" {
		t.Fatal(job, "hung in real time: ", r)
	}
	return search
}

// whileCoresSpin loads every core for as long as work takes.
func whileCoresSpin(work func()) {
	var over atomic.Bool
	defer over.Store(true)
	for range runtime.NumCPU() {
		go func() {
			for !over.Load() {
				runtime.Gosched()
			}
		}()
	}
	work()
}

// findRace reports whether explore finds a case's bug. A plain run must hide the bug, and a find must replay.
func findRace(t *testing.T, program, name string, replays int) bool {
	t.Helper()
	if r := run(t, command{args: slices.Concat([]string{binary, "exec"}, raceLimits, []string{"--", program, name, "racy"})}); r.status != 0 {
		t.Fatal("it fails without exploring: ", r)
	}
	search := searchForRace(t, binary, 1, raceBudget, program, name, "racy")
	if len(search.Failures) == 0 {
		t.Logf("not found in %d runs", search.Runs)
		return false
	}
	t.Logf("found in %d runs", search.Runs)
	failure := search.Failures[0]
	if failure.Schedule == "" {
		t.Fatal("the failure has no schedule file: ", search.result)
	}
	whileCoresSpin(func() {
		for i := range replays {
			if r := run(t, command{args: []string{binary, "replay", failure.Schedule}}); r.status != failure.Status {
				t.Fatalf("replay %d should have ended with status %d: %v", i+1, failure.Status, r)
			}
		}
	})
	return true
}

func checkMendedTwin(t *testing.T, program, name string, budget int) {
	t.Helper()
	search := searchForRace(t, binary, 1, budget, program, name, "mended")
	if len(search.Failures) > 0 || search.Runs != budget || len(search.Inconclusive) > 0 {
		t.Errorf("the mended twin should pass %d runs: %v", budget, search.result)
	}
}

// It is not parallel, since it loads the host.
func TestRaceCorpusSample(t *testing.T) {
	for _, sample := range []string{"c/overdraft", "c/double-release", "c/unlocked-signal", "c/rwlock-upgrade", "go/close-twice"} {
		t.Run(sample, func(t *testing.T) {
			language, name, _ := strings.Cut(sample, "/")
			program := raceProgram(t, language)
			if !findRace(t, program, name, 2) {
				t.Error("explore misses the bug")
			}
			checkMendedTwin(t, program, name, 10)
		})
	}
}

func TestRaceCorpusInFull(t *testing.T) {
	needRaceTrial(t)
	var tried int
	var missed []string
	for _, language := range raceLanguages {
		t.Run(language, func(t *testing.T) {
			program := raceProgram(t, language)
			for _, name := range raceCases(t, program) {
				t.Run(name, func(t *testing.T) {
					tried++
					missed = append(missed, language+"/"+name)
					if findRace(t, program, name, raceReplays) {
						missed = missed[:len(missed)-1]
					}
					checkMendedTwin(t, program, name, raceBudget)
				})
			}
		})
	}
	t.Logf("found %d of %d; missed %v", tried-len(missed), tried, missed)
	if 10*len(missed) > tried {
		t.Errorf("less than 90 %% were found within %d runs", raceBudget)
	}
}
