package tests

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

var contextSwitches = regexp.MustCompile(`(?m)^voluntary_ctxt_switches:\s*(\d+)`)

// switchesOf adds up the context switches of the threads, among the descendants of a process, that have the given name.
func switchesOf(pid int, name string) (sum int) {
	for _, descendant := range descendants(pid) {
		threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", descendant))
		for _, path := range threads {
			status, _ := os.ReadFile(path)
			if !strings.HasPrefix(string(status), "Name:\t"+name+"\n") {
				continue
			}
			for _, match := range contextSwitches.FindAllSubmatch(status, -1) {
				count, _ := strconv.Atoi(string(match[1]))
				sum += count
			}
		}
	}
	return sum
}

// Each trap is a context switch, so those tell whether calls are handled in the guest, whatever the machine's speed.
func TestCallsStayInTheGuest(t *testing.T) {
	t.Parallel()
	const rounds = 1000
	for _, c := range []struct {
		name, source string
		build, flags []string
		kinds        int
		traps        bool
	}{
		{"glibc", "programs/untrapped.c", nil, nil, 15, false},
		{"glibc-static", "programs/untrapped.c", []string{"-static"}, nil, 15, false},
		{"musl", "programs/untrapped.c", []string{withMusl}, nil, 15, false},
		{"musl-static", "programs/untrapped.c", []string{withMusl, "-static"}, nil, 15, false},
		{"go", "programs/untrapped/main.go", nil, nil, 3, false},
		{"chaos", "programs/untrapped.c", nil, []string{"--chaos"}, 15, false},
		{"no-fast-path", "programs/untrapped.c", nil, []string{"--no-fast-path"}, 15, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			program := compile(t, c.source, c.build...)
			input, answer := pipe(t)
			p := launch(t, command{args: inside(c.flags, program, strconv.Itoa(rounds)), dir: folderWithInput(t), stdin: input})
			before := 0
			for kind := range c.kinds + 1 {
				await(t, p, func() bool { return strings.Count(p.stdout.String(), "\n") > kind })
				now := switchesOf(p.pid, filepath.Base(program))
				if switches := now - before; kind > 0 && (switches >= rounds*2/3) != c.traps {
					t.Errorf("%s: %d context switches in %d rounds", strings.Split(p.stdout.String(), "\n")[kind], switches, rounds)
				}
				before = now
				if _, err := fmt.Fprintln(answer); err != nil {
					t.Fatal(err)
				}
			}
			if r := p.wait(); r.status != 0 || r.stderr != "" {
				t.Error(r)
			}
		})
	}
}

func pipe(t *testing.T) (reader, writer *os.File) {
	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		reader.Close()
		writer.Close()
	})
	return reader, writer
}
