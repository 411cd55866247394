package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestReportsOfRealRuns(t *testing.T) {
	dir := t.TempDir()
	expected, sample := filepath.Join(dir, "expected"), filepath.Join(dir, "sample.test")
	if err := os.WriteFile(expected, []byte("# flaky\n\nno counter\n"), 0o644); err != nil {
		t.Fatal(err)
	}
	goTest := func(pattern string) []string {
		return []string{"go", "test", "-json", "-count=1", "-vet=off", "-o", sample, "-run", pattern, "./testdata/sample"}
	}
	for name, c := range map[string]struct {
		command    []string
		listSkips  bool
		status     int
		has, lacks []string
		totals     string
	}{
		"a pass is one line": {
			command: goTest("Passes"), totals: "1 passed, 0 failed, 0 skipped",
			has: []string{"ok  \t"}, lacks: []string{"chatter", "TestPasses"},
		},
		"a failure is shown whole": {
			command: goTest("Passes|Fails"), status: 1, totals: "1 passed, 2 failed, 0 skipped",
			has:   []string{"first line\n", "second line\n", "TestFails/inner", strings.Repeat("x", 100_000) + " the end\n"},
			lacks: []string{"chatter", "=== RUN"},
		},
		"expected skips are grouped": {
			command: goTest("LacksHardware"), totals: "1 passed, 0 failed, 4 skipped",
			has: []string{"(4): no counter: error 2\n", "TestLacksHardware/b\n    and 2 more\n"}, lacks: []string{"before", "after"},
		},
		"all skips can be listed": {
			command: goTest("LacksHardware"), listSkips: true, totals: "1 passed, 0 failed, 4 skipped",
			has: []string{"TestLacksHardware/c\n", "TestLacksHardware/d\n"},
		},
		"another reason fails": {
			command: goTest("AnotherReason"), status: 1, totals: "0 passed, 0 failed, 1 skipped",
			has: []string{"UNEXPECTED SKIP: sample TestSkipsForAnotherReason", "flaky, and no counter", expected},
		},
		"no reason fails": {
			command: goTest("WithoutAReason"), status: 1, totals: "0 passed, 0 failed, 1 skipped",
			has: []string{"UNEXPECTED SKIP: sample TestSkipsWithoutAReason"},
		},
		"a crash is a failure": {
			command: goTest("Exits"), status: 1, totals: "0 passed, 1 failed, 0 skipped",
			has: []string{"TestExits", "last words"},
		},
		"a failed build is a failure": {
			command: []string{"go", "test", "-json", "./testdata/broken"}, status: 1, totals: "0 passed, 1 failed, 0 skipped",
			has: []string{"undefined: missing"},
		},
		"the status and other text are kept": {
			command: []string{"sh", "-c", "echo plain text; exit 7"}, status: 7, totals: "0 passed, 0 failed, 0 skipped",
			has: []string{"plain text\n"},
		},
		"a killed command fails": {
			command: []string{"sh", "-c", "echo; kill -KILL $$"}, status: 1, totals: "0 passed, 0 failed, 0 skipped",
		},
	} {
		t.Run(name, func(t *testing.T) {
			var out strings.Builder
			status, err := run(c.command, expected, c.listSkips, &out)
			text := out.String()
			if err != nil || status != c.status || !strings.HasSuffix(text, "\n"+c.totals+"\n") {
				t.Fatalf("status %d and error %v, want %d and %q at the end of:\n%s", status, err, c.status, c.totals, text)
			}
			for _, want := range c.has {
				if !strings.Contains(text, want) {
					t.Errorf("no %q in:\n%s", want, text)
				}
			}
			for _, unwanted := range c.lacks {
				if strings.Contains(text, unwanted) {
					t.Errorf("%q is in:\n%s", unwanted, text)
				}
			}
		})
	}
}
