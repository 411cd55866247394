//go:build suites

package tests

import (
	"cmp"
	"encoding/json"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
)

// isolated runs a command natively, in a network namespace of its own.
func isolated(args ...string) []string {
	return append([]string{"unshare", "--user", "--map-root-user", "--net", "sh", "-c", `ip link set lo up && exec "$@"`, "sh"}, args...)
}

// differing holds the verdicts inside that docs/limits.md explains.
var differing = map[string]string{"test.test_time.TimeTestCase.test_monotonic_settime": "ok"}

// compareSuite requires the same verdict for every test, natively and inside.
func compareSuite(t *testing.T, native, sandboxed []string, verdicts func(output string) map[string]string) {
	outside := run(t, command{args: native, limit: 10 * time.Minute})
	within := run(t, command{args: sandboxed, limit: 10 * time.Minute})
	want, got := verdicts(outside.stdout), verdicts(within.stdout)
	if len(want) == 0 || len(got) != len(want) || within.status != outside.status {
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
	verdict := regexp.MustCompile(`(?ms)^test\w* \(([\w.]+)\).*? \.\.\. .*?\b(ok|FAIL|ERROR|skipped|expected failure)\b`)
	for _, module := range strings.Fields("time select poll epoll sched queue thread signal subprocess") {
		t.Run(module, func(t *testing.T) {
			suite := []string{"/usr/bin/python3", "-m", "test", "-v", "test_" + module}
			// Both run as the root of a namespace, so that the same tests are skipped.
			compareSuite(t, isolated(suite...), isolated(slices.Concat([]string{binary, "exec", "--wall-timeout", "9m", "--"}, suite)...),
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
