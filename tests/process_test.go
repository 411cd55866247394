package tests

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// A command is a program to run. Only args is required.
type command struct {
	args   []string
	dir    string        // default: a new workdir
	env    []string      // added to the test's own environment
	stdin  io.Reader     // default: /dev/null
	nobody bool          // run as an unprivileged user; skips the test unless it runs as root
	limit  time.Duration // in real time; default: defaultLimit

	privateTun bool // if run as nobody, it needs a /dev/net/tun of its own; see withTaps
}

// A result is how a command ended.
type result struct {
	status         int // the exit status, or 128 + the signal
	stdout, stderr string
	wall           time.Duration
}

func (r result) String() string {
	return fmt.Sprintf("status %d after %v\nstdout: %s\nstderr: %s",
		r.status, r.wall.Round(time.Millisecond), r.stdout, r.stderr)
}

// run runs a command in a process group of its own, and kills what is left of the group afterwards.
// It fails the test if the command cannot start or outlasts its limit.
func run(t testing.TB, c command) result {
	t.Helper()
	return launch(t, c).wait()
}

// A process is a command that has been started. It is killed when the test ends.
type process struct {
	pid            int
	stdout, stderr lockedBuffer
	wait           func() result
}

type lockedBuffer struct {
	mutex sync.Mutex
	text  strings.Builder
}

func (b *lockedBuffer) Write(data []byte) (int, error) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return b.text.Write(data)
}

func (b *lockedBuffer) String() string {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return b.text.String()
}

// launch is the first half of run.
func launch(t testing.TB, c command) *process {
	t.Helper()
	if c.nobody && os.Geteuid() != 0 {
		t.Skipf("only root can switch to uid %d", nobodyID)
	}
	if c.args[0] == binary {
		needBinary(t)
	}
	if c.dir == "" {
		c.dir = workdir(t)
	}
	if c.limit == 0 {
		c.limit = defaultLimit
	}
	if c.nobody && c.privateTun {
		c.args, c.nobody = asNobodyWithPrivateTun(c.args), false
	}

	p := &process{}
	cmd := exec.Command(c.args[0], c.args[1:]...)
	cmd.Dir = c.dir
	cmd.Env = append(cmd.Environ(), c.env...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = c.stdin, &p.stdout, &p.stderr
	cmd.WaitDelay = 5 * time.Second // A process that left the group may hold the pipes open.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if c.nobody {
		cmd.SysProcAttr.Credential = &syscall.Credential{Uid: nobodyID, Gid: nobodyID}
	}

	began := time.Now()
	if err := cmd.Start(); err != nil {
		t.Fatalf("starting %s: %v", cmd, err)
	}
	p.pid = cmd.Process.Pid
	end := sync.OnceValue(func() error {
		// The leader is not reaped yet, so the group's id cannot have passed to a stranger.
		_ = unix.Kill(-p.pid, unix.SIGKILL)
		return cmd.Wait()
	})
	t.Cleanup(func() { _ = end() })
	p.wait = func() result {
		t.Helper()
		inTime := awaitExit(p.pid, c.limit)
		wall := time.Since(began)
		var exit *exec.ExitError
		if err := end(); err != nil && !errors.As(err, &exit) {
			t.Fatalf("waiting for %s: %v", cmd, err)
		}
		r := result{status: cmd.ProcessState.ExitCode(), stdout: p.stdout.String(), stderr: p.stderr.String(), wall: wall}
		if status := cmd.ProcessState.Sys().(syscall.WaitStatus); status.Signaled() {
			r.status = 128 + int(status.Signal())
		}
		if !inTime {
			t.Fatalf("%s was killed at its limit of %v: %v", cmd, c.limit, r)
		}
		return r
	}
	return p
}

// await waits for something that a process is to bring about.
func await(t testing.TB, p *process, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(defaultLimit); !done(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain:\n%s\n%s", &p.stdout, &p.stderr)
		}
	}
}

// awaitExit reports whether a child ends within the limit. It does not reap the child.
func awaitExit(pid int, limit time.Duration) bool {
	exited := make(chan struct{})
	go func() {
		defer close(exited)
		var info unix.Siginfo
		for {
			err := unix.Waitid(unix.P_PID, pid, &info, unix.WEXITED|unix.WNOWAIT, nil)
			if !errors.Is(err, unix.EINTR) {
				return
			}
		}
	}()
	select {
	case <-exited:
		return true
	case <-time.After(limit):
		return false
	}
}
