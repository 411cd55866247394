//go:build suites

package tests

import (
	"cmp"
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
)

// differing holds the verdicts inside that docs/limits.md explains.
var differing = map[string]string{
	"test.test_time.TimeTestCase.test_monotonic_settime":                    "ok",
	"test.test_threading.InterruptMainTests.test_can_interrupt_tight_loops": "FAIL",
}

// compareSuite requires the same verdict for every test, natively and inside.
func compareSuite(t *testing.T, native, sandboxed []string, verdicts func(output string) map[string]string) {
	outside := run(t, command{args: native, limit: 10 * time.Minute})
	within := run(t, command{args: sandboxed, limit: 10 * time.Minute})
	want, got := verdicts(outside.stdout), verdicts(within.stdout)
	explained := slices.ContainsFunc(slices.Collect(maps.Keys(want)), func(name string) bool { return differing[name] == "FAIL" })
	if len(want) == 0 || len(got) != len(want) || within.status != outside.status && !explained {
		t.Errorf("%d verdicts and status %d natively; %d and %d inside\n%s", len(want), outside.status, len(got), within.status, within.stderr)
	}
	tally := map[string]int{}
	for _, name := range slices.Sorted(maps.Keys(want)) {
		if tally[got[name]]++; got[name] != cmp.Or(differing[name], want[name]) {
			t.Errorf("%s: %s natively, %q inside", name, want[name], got[name])
		}
	}
	t.Logf("%v; %.1f s natively, %.1f s inside", tally, outside.wall.Seconds(), within.wall.Seconds())
}

func TestSuitesOfCPython(t *testing.T) {
	mustRepeat := []string{"threading", "asyncio", "multiprocessing_fork"}
	verdict := regexp.MustCompile(`(?ms)^test\w* \(([\w.]+)\).*? \.\.\. .*?\b(ok|FAIL|ERROR|skipped|expected failure)\b`)
	for _, module := range strings.Fields("time select poll epoll sched queue thread signal subprocess threading asyncio multiprocessing_fork") {
		t.Run(module, func(t *testing.T) {
			suite := []string{"/usr/bin/python3", "-m", "test", "-v", "test_" + module}
			report := filepath.Join(workdir(t), "report.json")
			defer func() {
				var got runReport
				if content, _ := os.ReadFile(report); json.Unmarshal(content, &got) != nil || !got.Repeatable && slices.Contains(mustRepeat, module) {
					t.Errorf("not repeatable: %q", got.Because)
				}
				t.Logf("repeatable: %v %q", got.Repeatable, got.Because)
			}()
			// Both run as the root of a namespace, so that the same tests are skipped.
			compareSuite(t, isolated(suite...), isolated(slices.Concat([]string{binary, "exec", "--wall-timeout", "9m", "--private-tmp", "--report", report, "--"}, suite)...),
				func(output string) map[string]string {
					found := map[string]string{}
					for _, match := range verdict.FindAllStringSubmatch(output, -1) {
						found[match[1]] = match[2]
					}
					return found
				})
		})
	}
}

func TestSuitesOfGo(t *testing.T) {
	for _, pkg := range []string{"time", "context", "sync"} {
		t.Run(pkg, func(t *testing.T) {
			suite := []string{"go", "test", "-short", "-count=1", "-json"}
			compareSuite(t, isolated(slices.Concat(suite, []string{pkg})...),
				slices.Concat(suite, []string{"-exec", binary + " exec --wall-timeout 9m --", pkg}), goVerdicts)
		})
	}
}

func TestSuitesOfChromium(t *testing.T) {
	const page = "<script>t = Date.now(); setTimeout(() => console.log('waited', Math.round((Date.now() - t) / 1e3)), 6e4)</script>"
	forBothUsers(t, func(t *testing.T, nobody bool) {
		home := workdir(t)
		if err := os.WriteFile(filepath.Join(home, "page.html"), []byte(page), 0o644); err != nil {
			t.Fatal(err)
		}
		args := strings.Fields("timeout 90 chromium --headless --disable-gpu --disable-background-networking --disable-component-update " +
			"--no-first-run --enable-logging=stderr --remote-debugging-port=0 --user-data-dir=profile file://" + home + "/page.html")
		if os.Geteuid() == 0 && !nobody {
			args = append(args, "--no-sandbox") // Chromium's own, which it refuses to root
		}
		c := command{args: inside([]string{"--wall-timeout", "4m"}, args...), dir: home, env: []string{"HOME=" + home, "TMPDIR=" + home}, nobody: nobody, limit: 5 * time.Minute}
		if r := run(t, c); !strings.Contains(r.stderr, "waited 60") {
			t.Error(r)
		}
	})
}

func goVerdicts(output string) map[string]string {
	found := map[string]string{}
	for line := range strings.Lines(output) {
		var event struct{ Action, Test string }
		if json.Unmarshal([]byte(line), &event) == nil && event.Test != "" && slices.Contains([]string{"pass", "fail", "skip"}, event.Action) {
			found[event.Test] = event.Action
		}
	}
	return found
}
