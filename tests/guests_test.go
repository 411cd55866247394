package tests

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"
)

// What one unit of time is to a guest case. See guests/guest.h.
const (
	nativeUnit      = 30 * time.Millisecond
	virtualUnit     = time.Hour
	virtualBusyUnit = time.Second
)

// guestSkipped is the exit status of a case that does not apply.
const guestSkipped = 77

// A guestCase is one line of a guest program's --list.
type guestCase struct {
	program string
	name    string
	kind    string // "plain", "busy" or "inside-only"
}

// TestGuests runs every case of every program in guests/ on Linux itself, which shows that the case
// is right, and then in virtual time. Subtests are named TOPIC/CASE/WHERE, so that
// -run 'Guests///native' or -run 'Guests/futexes//inside$' selects a slice. TOPIC/nodes runs them in an experiment.
func TestGuests(t *testing.T) {
	t.Parallel()
	sources, err := filepath.Glob("guests/*.c")
	if err != nil || len(sources) == 0 {
		t.Fatalf("found no guest programs: %v", err)
	}
	for _, source := range sources {
		t.Run(strings.TrimSuffix(filepath.Base(source), ".c"), func(t *testing.T) {
			t.Parallel()
			cases := listGuestCases(t, compile(t, source))
			for _, c := range cases {
				t.Run(c.name, c.test)
			}
			t.Run("nodes", func(t *testing.T) { runAsNodes(t, cases) })
		})
	}
}

func listGuestCases(t *testing.T, program string) []guestCase {
	t.Helper()
	r := run(t, command{args: []string{program, "--list"}})
	if r.status != 0 || r.stdout == "" {
		t.Fatalf("listing the cases of %s: %v", program, r)
	}
	var cases []guestCase
	for line := range strings.Lines(r.stdout) {
		name, kind, _ := strings.Cut(strings.TrimSpace(line), " ")
		cases = append(cases, guestCase{program: program, name: name, kind: kind})
	}
	return cases
}

func (c guestCase) test(t *testing.T) {
	t.Parallel()
	if c.kind == "inside-only" {
		t.Run("inside", func(t *testing.T) { c.runOnBothPaths(t, false) })
		t.Run("inside-nobody", func(t *testing.T) {
			unprivileged := c.virtual()
			unprivileged.args, unprivileged.nobody = inside(nil, unprivileged.args...), true
			runGuest(t, unprivileged)
		})
		return
	}
	runGuestAsBothUsers(t, "native", c.native())
	// Root has its turn under the clocks below, where time is as uneven as it is natively.
	t.Run("inside", func(t *testing.T) { c.runOnBothPaths(t, os.Geteuid() == 0) })
	for _, clock := range []string{"cputime", "dilated"} {
		uneven := c.native()
		uneven.args = inside([]string{"--clock", clock}, uneven.args...)
		t.Run(clock, func(t *testing.T) { runGuest(t, uneven) })
	}
}

func (c guestCase) native() command {
	return command{args: c.args(nativeUnit), env: []string{"GUEST_VIRTUAL=0"}}
}

func (c guestCase) virtualArgs() []string {
	if c.kind == "busy" {
		return c.args(virtualBusyUnit)
	}
	return c.args(virtualUnit)
}

// runAsNodes runs the cases side by side in one experiment, where their IP sockets are emulated.
func runAsNodes(t *testing.T, cases []guestCase) {
	t.Parallel()
	nodes := object{}
	for i, c := range cases {
		nodes[fmt.Sprint("n", i)] = object{"run": object{"cmd": c.virtualArgs(), "expect": "any"}}
	}
	c := runCommand(t, object{"nodes": nodes, "env": object{"GUEST_VIRTUAL": "1", "GUEST_EMULATED": "1"}})
	c.nobody = os.Geteuid() == 0
	tr := try(t, c)
	if tr.status != 0 {
		t.Error(tr.result)
	}
	for _, node := range tr.report.Nodes {
		i, _ := strconv.Atoi(node.Name[1:])
		if status := node.Processes[0].Lives[0].ExitStatus; status != 0 && status != guestSkipped || node.Processes[0].Outcome == "running" {
			t.Errorf("%s: status %d: %s", cases[i].name, status, tr.stream(t, node.Name, 0, "stderr"))
		}
	}
}

func (c guestCase) virtual() command {
	return command{args: c.virtualArgs(), env: []string{"GUEST_VIRTUAL=1"}}
}

// runOnBothPaths also requires that a run which vtsandbox calls repeatable has the same digest without the fast path.
func (c guestCase) runOnBothPaths(t *testing.T, nobody bool) {
	t.Parallel()
	guest := c.virtual()
	guest.dir, guest.nobody = workdir(t), nobody
	fast := recordDigest(t, guest)
	if checkGuest(t, guest, fast.result); t.Failed() || len(fast.because) > 0 {
		return
	}
	// The folder's path is an input.
	if err := errors.Join(os.RemoveAll(guest.dir), os.Mkdir(guest.dir, 0o777), os.Chmod(guest.dir, 0o777)); err != nil {
		t.Fatal(err)
	}
	trapped := recordDigest(t, guest, "--no-fast-path")
	if checkGuest(t, guest, trapped.result); trapped.digest != fast.digest {
		t.Errorf("the digest is %s, and %s with --no-fast-path, unrepeatable because %q", fast.digest, trapped.digest, trapped.because)
	}
}

func (c guestCase) args(unit time.Duration) []string {
	return []string{c.program, c.name, strconv.FormatInt(unit.Milliseconds(), 10)}
}

func runGuestAsBothUsers(t *testing.T, name string, c command) {
	t.Run(name, func(t *testing.T) { runGuest(t, c) })
	t.Run(name+"-nobody", func(t *testing.T) {
		unprivileged := c
		unprivileged.nobody = true
		runGuest(t, unprivileged)
	})
}

func runGuest(t *testing.T, c command) {
	t.Parallel()
	checkGuest(t, c, run(t, c))
}

func checkGuest(t *testing.T, c command, r result) {
	switch r.status {
	case 0:
	case guestSkipped:
		t.Skip(strings.TrimSpace(r.stdout))
	default:
		t.Errorf("%s: %v", strings.Join(c.args, " "), r)
	}
}
