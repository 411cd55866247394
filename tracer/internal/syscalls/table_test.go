package syscalls

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/vtsandbox/vtsandbox/tracer/internal/seccomp"
)

var update = flag.Bool("update", false, "rewrite docs/system-calls.md")

func TestEveryRowIsWhole(t *testing.T) {
	for i, r := range table {
		if rowsFor(Features{}).of(r.nr) != &table[i] {
			t.Errorf("%s is listed twice", seccomp.Name(r.nr))
		}
		if (r.handle == nil) != (r.treatment == absent) || strings.Trim(r.arguments, "douxs") != "" || len(r.arguments) > 6 {
			t.Errorf("%s has a bad handler or argument list", seccomp.Name(r.nr))
		}
	}
}

func TestTheManualListsTheTable(t *testing.T) {
	const path = "../../../docs/system-calls.md"
	page := "# System calls\n\nA call that is not listed here simply runs. This page is made from the table in\n" +
		"`tracer/internal/syscalls` by `go test ./tracer/internal/syscalls -update`.\n\n| treatment | calls |\n| --- | --- |\n"
	for _, kind := range []treatment{answered, held, sleeps, corrected, observed, absent} {
		var calls []string
		for _, r := range table {
			if r.treatment == kind {
				calls = append(calls, strings.TrimSuffix(fmt.Sprintf("`%s` (%s)", seccomp.Name(r.nr), r.when.text), " ()"))
			}
		}
		page += fmt.Sprintf("| %s | %s |\n", kind, strings.Join(calls, ", "))
	}
	for _, layered := range []struct {
		title string
		rows  []layerRow
	}{
		{"In an experiment, answered for IP sockets by the [user-space stack](network.md#sockets)", socketTable},
		{"With a [disk](disks.md), charged for", diskTable}, {"With a measured one, also", measuredTable},
	} {
		var calls []string
		for _, r := range layered.rows {
			calls = append(calls, strings.TrimSuffix(fmt.Sprintf("`%s` (%s)", seccomp.Name(r.nr), r.when.text), " ()"))
		}
		page += fmt.Sprintf("| %s | %s |\n", layered.title, strings.Join(calls, ", "))
	}
	if *update {
		if err := os.WriteFile(path, []byte(page), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if current, err := os.ReadFile(path); err != nil || string(current) != page {
		t.Errorf("%s is out of date (%v); run this test with -update", path, err)
	}
}
