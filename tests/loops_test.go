package tests

import (
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
)

// withCauses runs a program inside, where it must succeed, and also returns why the run may not repeat.
func withCauses(t *testing.T, c command) (r result, because string) {
	t.Helper()
	c.limit = 6 * time.Minute
	r, report := reported(t, "--wall-timeout 5m", c)
	return r, strings.Join(report.Because, "\n")
}

func TestSpinningThreadsTakeTurnsAndRepeat(t *testing.T) {
	t.Parallel()
	program := compile(t, "programs/loops.c", "-fopenmp")
	// Under this policy, and in the second loop, a spin never ends by itself.
	repeated(t, command{args: []string{program, "barriers"}, env: []string{"OMP_WAIT_POLICY=active", "GOMP_SPINCOUNT=infinite"}})
	for _, policy := range []string{"OMP_WAIT_POLICY=active", "GOMP_SPINCOUNT=300000", "GOMP_SPINCOUNT=100"} {
		if r, because := withCauses(t, command{args: []string{program, "naps"}, env: []string{policy}}); !strings.HasPrefix(r.stdout, "1.00") || because != "" {
			t.Error(policy, r, because)
		}
	}
	repeated(t, command{args: []string{program, "turns"}})
	repeated(t, command{args: []string{program, "turns"}}, "--chaos")
}

func TestBytesTakeTime(t *testing.T) {
	t.Parallel()
	r, because := withCauses(t, command{args: []string{compile(t, "programs/loops.c", "-fopenmp"), "stream"}})
	if !regexp.MustCompile(`^(9\d|10\d) MB\n0\.100 s\n$`).MatchString(r.stdout) || because != "" {
		t.Error(r, because)
	}
	if r, _ := withCauses(t, command{args: []string{"sh", "-c", "timeout 0.1 dd if=/dev/zero of=/dev/null bs=1M count=200; echo $?"}}); r.stdout != "124\n" {
		t.Error(r)
	}
}

func TestAClockReadCostsWhatLiesBetweenTwo(t *testing.T) {
	t.Parallel()
	program := compile(t, "programs/loops.c", "-fopenmp")
	repeated(t, command{args: []string{program, "deadline"}})
	if r, _ := withCauses(t, command{args: []string{program, "reads"}}); !regexp.MustCompile(`^0\.0[5-9]\d s\n$`).MatchString(r.stdout) {
		t.Error("a million reads in a tight loop:", r)
	}
}

func TestWorkThatEndsByItselfIsLeftAlone(t *testing.T) {
	t.Parallel()
	program := compile(t, "programs/loops.c", "-fopenmp")
	const python = `import threading, time
threading.Thread(target=lambda: time.sleep(0.001), daemon=True).start()
start, total = time.time(), 0
for i in range(30_000_000): total += 1
print(f"{time.time() - start:.3f} s")`
	for name, args := range map[string][]string{
		"counted": {program, "counted"}, "scans": {program, "scans"}, "irregular": {program, "irregular"}, "python": {"/usr/bin/python3", "-c", python},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if r, because := withCauses(t, command{args: args}); r.stdout != "0.000 s\n" || because != "" {
				t.Error(r, because)
			}
		})
	}
}

func TestALoopThatWaitsIsInterrupted(t *testing.T) {
	t.Parallel()
	const python = `import threading
stop, rounds = [], 0
threading.Timer(0.1, stop.append, [1]).start()
while not stop: rounds += 1`
	// Of the first, nothing can be told, so it runs for long enough to be remarked on.
	for slow, args := range map[bool][]string{true: {compile(t, "programs/loops.c", "-fopenmp"), "irregular_wait"}, false: {"/usr/bin/python3", "-c", python}} {
		t.Run(filepath.Base(args[0]), func(t *testing.T) {
			t.Parallel()
			r, because := withCauses(t, command{args: args})
			remarks := len(regexp.MustCompile(`far slower than real time.* is computing.*--clock cputime`).FindAllString(r.stderr, -1))
			if !strings.Contains(because, "was charged real CPU time") || remarks > 1 || (remarks == 1) != slow {
				t.Error(r, because)
			}
		})
	}
}
