package tests

import (
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

// runtimes gives a command for each language. With a number of seconds added,
// it waits that long, prints things that vary natively, and then the seconds that it saw pass.
var runtimes = map[string]func(testing.TB) []string{
	"c":        func(t testing.TB) []string { return []string{compile(t, "programs/threads.c")} },
	"static-c": func(t testing.TB) []string { return []string{compile(t, "programs/threads.c", "-static")} },
	"go":       func(t testing.TB) []string { return []string{compile(t, "programs/httppair/main.go")} },
	"python":   func(t testing.TB) []string { return []string{"/usr/bin/python3", published(t, "programs/workers.py")} },
	"node":     func(t testing.TB) []string { return []string{"node", published(t, "programs/timers.js")} },
	"java": func(t testing.TB) []string {
		classes := workdir(t)
		if out, err := exec.Command("javac", "-d", classes, "programs/Pool.java").CombinedOutput(); err != nil {
			t.Fatalf("javac: %v\n%s", err, out)
		}
		return []string{"java", "-cp", classes, "Pool"}
	},
	"shell": func(testing.TB) []string {
		return []string{"bash", "-c", `a=$EPOCHREALTIME; timeout $0 sleep 99999; echo $RANDOM $((${EPOCHREALTIME/[.,]} - ${a/[.,]}))e-6`}
	},
}

// published copies a file to where any user can read it.
func published(t testing.TB, source string) string {
	t.Helper()
	content, err := os.ReadFile(source)
	path := filepath.Join(workdir(t), filepath.Base(source))
	if err == nil {
		err = os.WriteFile(path, content, 0o644)
	}
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// inside returns the arguments that run a program in the sandbox.
func inside(flags []string, program ...string) []string {
	return append(append(append([]string{binary, "exec", "--wall-timeout", "80s"}, flags...), "--"), program...)
}

// isolated runs a command natively, in a network namespace of its own.
func isolated(args ...string) []string {
	return append([]string{"unshare", "--user", "--map-root-user", "--net", "sh", "-c", `ip link set lo up && exec "$@"`, "sh"}, args...)
}

func forBothUsers(t *testing.T, test func(t *testing.T, nobody bool)) {
	for name, nobody := range map[string]bool{"self": false, "nobody": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, nobody)
		})
	}
}

func TestEveryRuntimeSeesAnHourPass(t *testing.T) {
	t.Parallel()
	for name, program := range runtimes {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			args := inside(nil, append(program(t), "3600")...)
			forBothUsers(t, func(t *testing.T, nobody bool) {
				r := run(t, command{args: args, nobody: nobody})
				words := append([]string{""}, strings.Fields(r.stdout)...)
				// Node rounds a timer's start down to a millisecond.
				if seconds, _ := strconv.ParseFloat(words[len(words)-1], 64); r.status != 0 || r.stderr != "" || seconds < 3599.998 || seconds > 3600.5 {
					t.Error(r)
				}
			})
		})
	}
}

func TestTheUserKeepsTheirIdentity(t *testing.T) {
	t.Parallel()
	script := []string{"sh", "-c", "id -u; id -g; touch made; stat -c %u:%g made"}
	forBothUsers(t, func(t *testing.T, nobody bool) {
		native, sandboxed := run(t, command{args: script, nobody: nobody}), run(t, command{args: inside(nil, script...), nobody: nobody})
		if native.status != 0 || sandboxed.stdout != native.stdout {
			t.Errorf("natively: %v\ninside: %v", native, sandboxed)
		}
	})
}
