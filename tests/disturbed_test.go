package tests

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// A guest that spoils the pages that it shares with the supervisor may crash or see nonsense. The supervisor must see it to its end.
func TestAGuestThatSpoilsItsSharedPagesHarmsOnlyItself(t *testing.T) {
	t.Parallel()
	announced, broken := regexp.MustCompile(`^[1-9]\d* mappings\n`), regexp.MustCompile(`internal error|panic|fatal error|goroutine \d`)
	for how, seeds := range map[string]int{"zeros": 1, "ones": 1, "random": 2, "nudge": 6, "read": 2, "unmap": 1, "replace": 1, "protect": 1} {
		for seed := range seeds * *sequenceSeeds {
			t.Run(fmt.Sprint(how, "/", seed), func(t *testing.T) {
				t.Parallel()
				r := recordDigest(t, command{args: []string{compile(t, "programs/tamper.c"), how, strconv.Itoa(seed)}}, "--trace", "/dev/null")
				if !announced.MatchString(r.stdout) || broken.MatchString(r.stderr) || r.status == 124 {
					t.Error(r.result)
				}
			})
		}
	}
}

// signalledBuilds has the flags for programs/signalled.c. The two C libraries cancel a thread in different ways.
var signalledBuilds = map[string][]string{"glibc": {"-fexceptions"}, "musl": {withMusl, "-static"}}

func TestCallsGiveRightResultsAmidSignalsFromInside(t *testing.T) {
	t.Parallel()
	for build, flags := range signalledBuilds {
		for _, what := range strings.Fields("handler altstack longjmp kill cancel") {
			t.Run(build+"/"+what, func(t *testing.T) {
				t.Parallel()
				c := command{args: []string{compile(t, "programs/signalled.c", flags...), what, "inside"}, dir: workdir(t)}
				var digests [2]string
				for i, path := range bothPaths {
					r := recordDigest(t, c, append([]string{"--throwaway"}, path...)...)
					if digests[i] = r.digest; r.status != 0 || r.stdout != "right\n" || len(r.because) > 0 {
						t.Fatal(path, r.because, r.result)
					}
				}
				if digests[0] != digests[1] {
					t.Errorf("the digest is %s, and %s with --no-fast-path", digests[0], digests[1])
				}
			})
		}
	}
}

// Unlike a guest's, the host's signals can come at any instruction.
func TestCallsGiveRightResultsAmidSignalsFromOutside(t *testing.T) {
	t.Parallel()
	for build, flags := range signalledBuilds {
		for _, what := range strings.Fields("handler altstack longjmp kill") {
			t.Run(build+"/"+what, func(t *testing.T) {
				t.Parallel()
				dir := workdir(t)
				p := launch(t, command{args: inside(nil, compile(t, "programs/signalled.c", flags...), what, "outside"), dir: dir})
				await(t, p, func() bool { return p.stdout.String()+p.stderr.String() != "" })
				name, signal := "signalled", unix.SIGUSR1
				if what == "kill" {
					name, signal = "victim", unix.SIGKILL
				}
				go func() {
					for ; t.Context().Err() == nil; time.Sleep(time.Millisecond) {
						signalGuests(p.pid, name, dir, signal)
					}
				}()
				if r := p.wait(); r.status != 0 || r.stdout != "ready\nright\n" {
					t.Error(r)
				}
			})
		}
	}
}

// signalGuests sends a burst of signals to the processes below root that have the given name and working folder.
func signalGuests(root int, name, dir string, signal unix.Signal) {
	for _, pid := range descendants(root) {
		handle, err := unix.PidfdOpen(pid, 0)
		if err != nil {
			continue
		}
		// The id may have passed to a stranger before we had the handle.
		folder, _ := os.Readlink(fmt.Sprintf("/proc/%d/cwd", pid))
		comm, _ := os.ReadFile(fmt.Sprintf("/proc/%d/comm", pid))
		for i := 0; i < 50 && folder == dir && string(comm) == name+"\n" && unix.PidfdSendSignal(handle, signal, nil, 0) == nil; i++ {
			time.Sleep(time.Duration(i) * 10 * time.Microsecond)
		}
		unix.Close(handle)
	}
}
