// Package tests checks the vtsandbox binary from the outside, as its users see it.
package tests

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

const (
	nobodyID     = 65534
	defaultLimit = 90 * time.Second
)

var (
	// binary is the path of the vtsandbox under test. Call needBinary before using it.
	binary    string
	binaryErr error

	// scratch holds all that the tests build and write. Unlike t.TempDir, any user can enter it.
	scratch string

	// programs maps a source and its flags to a func() (string, error) that builds it once.
	programs sync.Map
)

func TestMain(m *testing.M) {
	var err error
	if scratch, err = makeTempDir("", "vtsandbox-tests-", 0o755); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	binary = filepath.Join(scratch, "vtsandbox")
	binaryErr = installBinary(binary)

	status := m.Run()
	if err := os.RemoveAll(scratch); err != nil {
		fmt.Fprintln(os.Stderr, err)
	}
	os.Exit(status)
}

// installBinary builds vtsandbox at path. It takes $VTSANDBOX instead if that is set, as a copy
// because the original may lie where other users cannot reach it.
func installBinary(path string) error {
	given := os.Getenv("VTSANDBOX")
	if given == "" {
		return buildProgram(path, "go", "build", "-o", path, "../cmd/vtsandbox")
	}
	image, err := os.ReadFile(given)
	if err != nil {
		return fmt.Errorf("reading $VTSANDBOX: %w", err)
	}
	if err := os.WriteFile(path, image, 0o755); err != nil {
		return err
	}
	return os.Chmod(path, 0o755)
}

// needBinary fails the test if vtsandbox could not be built.
func needBinary(t testing.TB) {
	t.Helper()
	if binaryErr != nil {
		t.Fatalf("no vtsandbox to test: %v", binaryErr)
	}
}

// compile builds a .c, .S or .go file, once for each set of flags, and returns the path of a program
// that any user can run. The flags go to gcc or to go build.
func compile(t testing.TB, source string, flags ...string) string {
	t.Helper()
	key := strings.Join(append([]string{source}, flags...), "\x00")
	once, _ := programs.LoadOrStore(key, sync.OnceValues(func() (string, error) {
		return compileSource(source, flags)
	}))
	path, err := once.(func() (string, error))()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

func compileSource(source string, flags []string) (string, error) {
	dir, err := makeTempDir(scratch, "program-", 0o755)
	if err != nil {
		return "", err
	}
	extension := filepath.Ext(source)
	path := filepath.Join(dir, strings.TrimSuffix(filepath.Base(source), extension))
	switch extension {
	case ".c", ".S":
		args := []string{"-O1", "-g", "-Wall", "-Wextra", "-Werror", "-pthread", "-o", path, source}
		return path, buildProgram(path, "gcc", append(args, flags...)...)
	case ".go":
		args := append([]string{"build", "-o", path}, flags...)
		return path, buildProgram(path, "go", append(args, source)...)
	default:
		return "", fmt.Errorf("compiling %s: neither C nor Go", source)
	}
}

// buildProgram runs a compiler, and opens its output to all users whatever the umask is.
func buildProgram(output, compiler string, args ...string) error {
	cmd := exec.Command(compiler, args...)
	if log, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", cmd, err, log)
	}
	return os.Chmod(output, 0o755)
}

// workdir returns an empty folder that any user can write to, and removes it after the test.
func workdir(t testing.TB) string {
	t.Helper()
	dir, err := makeTempDir(scratch, "work-", 0o777)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := os.RemoveAll(dir); err != nil {
			t.Error(err)
		}
	})
	return dir
}

func makeTempDir(parent, prefix string, mode os.FileMode) (string, error) {
	dir, err := os.MkdirTemp(parent, prefix)
	if err != nil {
		return "", err
	}
	return dir, os.Chmod(dir, mode)
}

// A command is a program to run. Only args is required.
type command struct {
	args   []string
	dir    string        // default: a new workdir
	env    []string      // added to the test's own environment
	stdin  io.Reader     // default: /dev/null
	nobody bool          // run as an unprivileged user; skips the test unless it runs as root
	limit  time.Duration // in real time; default: defaultLimit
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

	var stdout, stderr bytes.Buffer
	cmd := exec.Command(c.args[0], c.args[1:]...)
	cmd.Dir = c.dir
	cmd.Env = append(cmd.Environ(), c.env...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = c.stdin, &stdout, &stderr
	cmd.WaitDelay = 5 * time.Second // A process that left the group may hold the pipes open.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if c.nobody {
		cmd.SysProcAttr.Credential = &syscall.Credential{Uid: nobodyID, Gid: nobodyID}
	}

	start := time.Now()
	if err := cmd.Start(); err != nil {
		t.Fatalf("starting %s: %v", cmd, err)
	}
	inTime := awaitExit(cmd.Process.Pid, c.limit)
	wall := time.Since(start)
	// The leader is not reaped yet, so the group's id cannot have passed to a stranger.
	_ = unix.Kill(-cmd.Process.Pid, unix.SIGKILL)
	err := cmd.Wait()

	var exit *exec.ExitError
	if err != nil && !errors.As(err, &exit) {
		t.Fatalf("waiting for %s: %v", cmd, err)
	}
	r := result{status: cmd.ProcessState.ExitCode(), stdout: stdout.String(), stderr: stderr.String(), wall: wall}
	if status := cmd.ProcessState.Sys().(syscall.WaitStatus); status.Signaled() {
		r.status = 128 + int(status.Signal())
	}
	if !inTime {
		t.Fatalf("%s was killed at its limit of %v: %v", cmd, c.limit, r)
	}
	return r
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
