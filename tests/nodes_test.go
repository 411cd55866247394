package tests

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// absolute returns a copy of one of the tests' files that any user can read.
func absolute(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	copied := filepath.Join(workdir(t), filepath.Base(path))
	if err = errors.Join(err, os.WriteFile(copied, data, 0o644)); err != nil {
		t.Fatal(err)
	}
	return copied
}

// example returns the command that runs one of examples/, in a copy of its folder.
func example(t testing.TB, path string, words ...string) command {
	t.Helper()
	dir := workdir(t)
	if err := os.CopyFS(dir, os.DirFS(filepath.Join("../examples", filepath.Dir(path)))); err != nil {
		t.Fatal(err)
	}
	args := append(append([]string{binary}, words...), "--wall-timeout", "250s", filepath.Base(path))
	return command{args: args, dir: dir, nobody: os.Geteuid() == 0, limit: time.Hour}
}

func TestEtcdElectsAnotherLeaderAndRepeats(t *testing.T) {
	t.Parallel()
	tr := try(t, example(t, "etcd/failover.yaml", "run", "--out", "out", "--jobs", "1"))
	if tr.status != 0 || !tr.report.Repeatable || !strings.Contains(tr.stream(t, "client", 1, "stdout"), "the new leader is e") {
		t.Fatal(tr.result, tr.report.UnrepeatableBecause)
	}
	r := run(t, example(t, "etcd/failover.yaml", "repeat", "--stress", "-n", strconv.Itoa(max(*runs/5, 2))))
	if r.status != 0 || !strings.Contains(r.stdout, tr.report.Digest) {
		t.Errorf("not all runs gave the digest %s: %v", tr.report.Digest, r)
	}
	if trapped := try(t, example(t, "etcd/failover.yaml", "run", "--out", "out", "--no-fast-path")); trapped.report.Digest != tr.report.Digest {
		t.Errorf("the digest is %s, and %s with --no-fast-path", tr.report.Digest, trapped.report.Digest)
	}
}

func TestNginxIsReloadedKilledAndRestarted(t *testing.T) {
	t.Parallel()
	tr := try(t, example(t, "web/restart.yaml", "run", "--out", "out"))
	if got := fmt.Sprint(numbers(t, tr.output(t, "client"), `status (\d+) after 0.080`)); tr.status != 0 || got != "[200 200 200 200 0 0 200 200]" {
		t.Errorf("%s: %v", got, tr.result)
	}
	if log := tr.stream(t, "web", 0, "stderr"); !strings.Contains(log, "00:00:02 [notice] 2#2: signal 1 (SIGHUP)") {
		t.Errorf("it was not signalled at 2.5 s:\n%s", log)
	}
}

func TestFlowsShareTheDumbbell(t *testing.T) {
	t.Parallel()
	tr := try(t, example(t, "iperf/dumbbell.yaml", "run", "--out", "out"))
	// The link carries 20 Mbit/s for 8 s and 10 for 8 more, of which 96.5 % is payload.
	megabytes := numbers(t, tr.output(t, "a")+tr.output(t, "b"), `([\d.]+) MBytes.*receiver`)
	within(t, "the MiB of both", megabytes[0]+megabytes[1], 26.5, 27.9)
	within(t, "the MiB of the later", megabytes[1], 3, 12)
}

func TestNodesWithDifferentClocksStayInStep(t *testing.T) {
	t.Parallel()
	needEmulator(t)
	// Each computes, and then asks a node that only computes for an echo, which its stack gives at once.
	const script = "i=0; while [ $i -lt 3000 ]; do i=$((i+1)); done; ping -c 3 -i 0.2 busy"
	nodes := object{"busy": object{"clock": "cputime", "run": object{"cmd": "while :; do :; done", "daemon": true}}}
	var links []object
	for name, settings := range map[string]object{
		"events": {}, "counted": {"clock": "instructions", "counter": "emulated", "cpu_speed": "200M"}, "cputime": {"clock": "cputime", "tdf": 4},
		"dilated": {"clock": "dilated", "tdf": 10}, "adaptive": {"clock": "dilated", "tdf": "auto"},
	} {
		settings["run"], nodes[name], links = script, settings, append(links, linked(name, "busy", object{"delay": "20ms"}))
	}
	tr := passSomehow(t, object{"nodes": nodes, "links": links, "events": []object{{"at": "100ms", "node": "cputime", "set": object{"tdf": 8}}}})
	for name := range nodes {
		if name == "busy" {
			continue
		}
		// Real clocks add what the host takes, which has no bound.
		fastest := numbers(t, tr.output(t, name), `3 received.*\n.* = ([\d.]+)/`)[0]
		within(t, "the round trip from "+name, fastest, 40, map[bool]float64{true: 40.1, false: 1e4}[name == "events" || name == "counted"])
	}
	if tr.report.Repeatable {
		t.Error("real clocks are said to repeat")
	}
}

func TestANewFactorTakesEffect(t *testing.T) {
	t.Parallel()
	job := strings.Join(workload(t, "compute", "100000000"), " ")
	node := object{"clock": "cputime", "run": []object{{"cmd": job}, {"cmd": job, "at": "100s"}}}
	tr := passSomehow(t, object{"nodes": object{"a": node}, "events": []object{{"at": "99s", "node": "a", "set": object{"tdf": 1000}}}})
	lives := tr.report.Nodes[0].Processes
	if before, after := lives[0].Lives[0].End, lives[1].Lives[0].End-100; after > before/20 {
		t.Errorf("the work took %g s at first, and %g s when dilated a thousandfold", before, after)
	}
}

// endless is a run that prints a line, writes a file and never ends.
func endless(t *testing.T, flags ...string) command {
	return runCommand(t, chain(client("echo begun; echo kept >file; while ping -q -c 5 server >/dev/null; do :; done"), daemon("sleep 1000000"), 0, object{"delay": "1ms"}), append(flags, "--pcap")...)
}

// interrupt starts a run, and once that is under way, does something to it or to its last child.
func interrupt(t *testing.T, c command, how func(caller, supervisor int)) *trial {
	p, tr := launch(t, c), &trial{out: filepath.Join(c.dir, "out")}
	await(t, p, func() bool { return tr.loadReport() == nil && tr.report.VirtualSeconds > 1 })
	supervisor, _ := strconv.Atoi(strings.TrimSpace(run(t, command{args: []string{"pgrep", "-n", "-P", strconv.Itoa(p.pid)}}).stdout))
	how(p.pid, supervisor)
	tr.result = p.wait()
	await(t, p, func() bool {
		_, err := os.Stat(filepath.Join(tr.out, "report.html"))
		return err == nil && tr.loadReport() == nil
	})
	return tr
}

func TestARunThatIsCutShortKeepsItsResults(t *testing.T) {
	t.Parallel()
	needBinary(t)
	for name, c := range map[string]struct {
		signal   syscall.Signal
		toCaller bool
		workers  string
		ending   string
		status   int
	}{
		"Ctrl-C":              {syscall.SIGINT, true, "", "interrupted", 130},
		"caller killed":       {syscall.SIGKILL, true, "", "interrupted", 128 + 9},
		"supervisor killed":   {syscall.SIGKILL, false, "", "failed", 125},
		"Ctrl-C with workers": {syscall.SIGINT, true, "2", "interrupted", 130},
		"worker killed":       {syscall.SIGKILL, false, "2", "failed", 125},
		"worker stopped":      {syscall.SIGSTOP, false, "2", "failed", 125},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var flags []string
			if c.workers != "" {
				flags = []string{"--workers", c.workers}
			}
			tr := interrupt(t, endless(t, flags...), func(caller, supervisor int) {
				if target := map[bool]int{true: caller, false: supervisor}[c.toCaller]; target > 0 {
					_ = syscall.Kill(target, c.signal)
				}
			})
			file, _ := os.ReadFile(filepath.Join(tr.out, "nodes/client/files/file"))
			capture, _ := os.ReadFile(filepath.Join(tr.out, "nodes/server/eth0.pcap"))
			if r := tr.report; tr.status != c.status || r.Ending != c.ending || !r.Partial || r.Repeatable || tr.output(t, "client") != "begun\n" || string(file) != "kept\n" || len(capture) < 200 {
				t.Errorf("status %d, file %q, %d bytes captured: %+v", tr.status, file, len(capture), r)
			}
		})
	}
}

func TestAFullDiskEndsTheRunWithAReport(t *testing.T) {
	t.Parallel()
	for name, script := range map[string]string{"stream": "yes", "working folder": "yes >file; true"} {
		c := runCommand(t, object{"nodes": object{"a": object{"run": script}}})
		c.args = append([]string{"unshare", "-rm", "sh", "-c", `mkdir out; mount -t tmpfs -o size=2m tmpfs out; "$@"; echo $?; grep -c PARTIAL out/report.html; cat out/report.json`, "sh"}, c.args...)
		if r := run(t, c); !strings.HasPrefix(r.stdout, "125\n") || strings.HasPrefix(r.stdout, "125\n0\n") || !strings.Contains(r.stdout, `"partial": true`) ||
			!strings.Contains(r.stderr, "no space left") && !strings.Contains(r.stderr, "is full") {
			t.Errorf("%s: %v", name, r)
		}
	}
}

func TestNodesThatShareAFileDoNotRepeat(t *testing.T) {
	t.Parallel()
	shared := filepath.Join(workdir(t), "shared")
	tr := passSomehow(t, object{"nodes": object{"a": object{"run": "echo a >>" + shared}, "b": client("sleep 1; echo b >>" + shared)}})
	if causes := strings.Join(tr.report.UnrepeatableBecause, "\n"); tr.report.Repeatable || !strings.Contains(causes, shared) {
		t.Errorf("the causes are %q", causes)
	}
}

func TestNodesThatLockOneFileDoNotRepeat(t *testing.T) {
	t.Parallel()
	locker := object{"run": "flock 3 3<" + absolute(t, "programs/timers.py")}
	if tr := passSomehow(t, object{"nodes": object{"a": locker, "b": locker}}); tr.report.Repeatable {
		t.Error("it is said to")
	}
}

func TestProgressShowsOnATerminal(t *testing.T) {
	t.Parallel()
	c := runCommand(t, object{"duration": "1h", "nodes": object{"a": object{"clock": "cputime", "run": object{"cmd": "timeout 1 sh -c 'while :; do :; done'", "expect": 124}}}})
	c.args, c.env = []string{"script", "-qec", strings.Join(c.args, " "), "/dev/null"}, []string{"TERM=xterm"}
	if r := run(t, c); r.status != 0 || !strings.Contains(r.stdout, " of 1h0m0s, ") || !strings.Contains(r.stdout, "\x1b[K\r\x1b[K") || !strings.Contains(r.stdout, "passed: ") {
		t.Errorf("%q", r)
	}
}
