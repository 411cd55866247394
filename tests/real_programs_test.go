package tests

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestNumbersFromTheHostsCountersRepeat(t *testing.T) {
	t.Parallel()
	// Mounts and namespaces of the tests beside this one move those counters all the while.
	forBothUsers(t, func(t *testing.T, nobody bool) {
		repeated(t, command{args: []string{compile(t, "programs/numbers.c")}, nobody: nobody})
	})
}

func TestBubblewrapWorksAndRepeats(t *testing.T) {
	t.Parallel()
	const script = `sleep 100 & sleep 3600; ps -o etimes= -p 1; stat -c '%d %i %h' /tmp /dev /proc/self/task; cat /proc/self/mountinfo; ls -l /proc/self/ns/; sleep 100 &`
	args := append(strings.Fields("bwrap --unshare-all --die-with-parent --ro-bind / / --proc /proc --dev /dev --tmpfs /tmp --chdir / sh -c"), script)
	forBothUsers(t, func(t *testing.T, nobody bool) {
		if r := run(t, command{args: inside(nil, args...), nobody: nobody}); r.status != 0 || strings.Fields(r.stdout)[0] != "3600" {
			t.Error(r)
		}
		repeated(t, command{args: args, nobody: nobody})
	})
}

func TestSanitizersWork(t *testing.T) {
	t.Parallel()
	for _, flags := range [][]string{{"-fsanitize=address"}, {"-fsanitize=address", "-static-libasan", "-s"}, {"-fsanitize=leak"}} {
		program := compile(t, "programs/workload.c", flags...)
		script := []string{"sh", "-c", `$0 compute 1 && $0 compute 1 && grep -zc ^LSAN_OPTIONS=verbosity=0$ /proc/self/environ`, program}
		r := run(t, command{args: inside(nil, script...), env: []string{"LSAN_OPTIONS=verbosity=0"}})
		if r.status != 0 || strings.Count(r.stderr, "\n") != 1 || !strings.Contains(r.stderr, "leaks are not looked for") || !strings.HasSuffix(r.stdout, "1\n") {
			t.Errorf("%s: %v", flags, r)
		}
		if r := run(t, command{args: inside(nil, program, "compute", "1"), env: []string{"LSAN_OPTIONS=detect_leaks=0"}}); r.status != 0 || r.stderr != "" {
			t.Errorf("%s, turned off by the user: %v", flags, r)
		}
	}
}

func TestPlainUseOfAPseudoTerminalRepeats(t *testing.T) {
	t.Parallel()
	const script = `import os, tty
master, slave = os.openpty()
for round in range(200):
    os.write(slave, b"one\ntwo\n"); os.write(slave, b"three\n")
    assert os.read(master, 99) == b"one\r\ntwo\r\nthree\r\n"
tty.setraw(slave)
for round in range(200):
    os.write(master, b"one"); os.write(master, b"two")
    assert os.read(slave, 99) == b"onetwo"`
	repeated(t, command{args: []string{"/usr/bin/python3", "-c", script}})
}

func TestWhatCannotRepeatIsNamed(t *testing.T) {
	t.Parallel()
	for cause, script := range map[string]string{
		"SO_REUSEPORT":      `import socket; s = [socket.create_server(("", 80 << 8), reuse_port=True) for _ in "ab"]`,
		"pseudo-terminal":   `import os; master, slave = os.openpty(); os.write(master, b"echoed\n")`,
		"page cache":        `import ctypes as c; libc = c.CDLL(None); libc.mincore(c.c_void_p(c.cast(libc.mincore, c.c_void_p).value & ~4095), 4096, c.create_string_buffer(1))`,
		"network namespace": `import ctypes, socket; ctypes.CDLL(None).unshare(0x50000000); socket.socket().connect_ex(("127.0.0.1", 1))`,
	} {
		if r, because := withCauses(t, command{args: []string{"/usr/bin/python3", "-c", script}}); !strings.Contains(because, cause) {
			t.Errorf("%s: %v: %q", cause, r, because)
		}
	}
}

func TestAFileThatTheHostChangesIsNoticedWithoutStat(t *testing.T) {
	t.Parallel()
	dir := workdir(t)
	write := func(name string) {
		if err := os.WriteFile(filepath.Join(dir, name), []byte("text\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	write("file")
	p := launch(t, command{args: inside([]string{"--report", "/dev/stderr"}, "sh", "-c", "echo ready; until read line <go; do sleep 1; done 2>&-; read line <file"), dir: dir})
	await(t, p, func() bool { return p.stdout.String() != "" })
	write("file")
	write("go")
	if r := p.wait(); !strings.Contains(r.stderr, `/file\" was changed from outside`) {
		t.Error(r)
	}
}

func TestNoProcessIsLeftToBeReaped(t *testing.T) {
	t.Parallel()
	needBinary(t)
	dir := writeExperiment(t, object{"nodes": object{"a": object{"run": "true"}, "b": object{"run": "true"}}})
	// Like some containers' process 1, it inherits orphans and waits only for its own children.
	const parent = `import ctypes, os, subprocess, sys
ctypes.CDLL(None).prctl(36, 1)
for words in "exec -- true", "exec --timeout 1s -- sleep 2", "repeat -n 2 -- true", "run experiment.yaml":
    subprocess.run([sys.argv[1], *words.split()], stdout=2)
    print(words, open(f"/proc/self/task/{os.getpid()}/children").read().split())`
	if r := run(t, command{args: []string{"/usr/bin/python3", "-c", parent, binary}, dir: dir}); strings.Count(r.stdout, "[]") != 4 {
		t.Error(r)
	}
}

func TestARunThatIsCutShortLeavesNoSharedMemory(t *testing.T) {
	t.Parallel()
	name := fmt.Sprint("/dev/shm/vtsandbox-test-", os.Getpid())
	t.Cleanup(func() { _, _ = os.RemoveAll(name), os.RemoveAll(name+".kept") })
	run(t, command{args: inside(nil, "sh", "-c", "echo old >$0.kept", name)})
	home := []string{"HOME=" + workdir(t), "XDG_STATE_HOME="}
	r := run(t, command{args: inside([]string{"--timeout", "1s"}, "sh", "-c", "mkdir $0; echo text >$0/file; sed -i s/old/new/ $0.kept; sleep 2", name), env: home})
	_, left := os.Stat(name)
	if kept, _ := os.ReadFile(name + ".kept"); r.status != 124 || left == nil || string(kept) != "new\n" || !strings.Contains(r.stderr, "vtsandbox restore") {
		t.Error(r, left, kept)
	}
	r = run(t, command{args: []string{binary, "restore"}, env: home})
	if restored, _ := os.ReadFile(name + "/file"); string(restored) != "text\n" {
		t.Error(r)
	}
}

// A parent of the working folder shows the host's work in its times and link count, unless it is shared as /tmp is.
func TestABusyParentFolderIsHiddenIfSharedAndNamedIfNot(t *testing.T) {
	t.Parallel()
	private := workdir(t)
	for _, parent := range []string{scratch, private} {
		dir := workdir(t)
		const script = `stat -c '%h %s %y %z' $0; until read line <go; do sleep 1; done 2>&-; stat -c '%h %s %y %z' $0`
		p := launch(t, command{args: inside([]string{"--report", "/dev/stderr"}, "sh", "-c", script, parent), dir: dir})
		await(t, p, func() bool { return p.stdout.String() != "" })
		if _, err := makeTempDir(parent, "other-", 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(filepath.Join(dir, "go"), []byte("\n"), 0o644); err != nil {
			t.Fatal(err)
		}
		r := p.wait()
		before, after, _ := strings.Cut(strings.TrimSpace(r.stdout), "\n")
		seen, named := before != after, strings.Contains(r.stderr, parent+`\" was changed from outside`)
		if r.status != 0 || seen != (parent == private) || named != seen {
			t.Errorf("%s: %v", parent, r)
		}
	}
}
