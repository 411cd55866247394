package tests

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// eventually waits for a condition that something else is about to bring about.
func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// start runs a command in the background, and returns its output. Its input stays open.
func start(t *testing.T, args []string) (*exec.Cmd, *bufio.Reader) {
	t.Helper()
	needBinary(t)
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir = workdir(t)
	_, inErr := cmd.StdinPipe()
	out, outErr := cmd.StdoutPipe()
	cmd.Stderr = cmd.Stdout
	if err := cmd.Start(); err != nil || inErr != nil || outErr != nil {
		t.Fatal(err, inErr, outErr)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	return cmd, bufio.NewReader(out)
}

// descendants returns the live processes below pid.
func descendants(pid int) (all []int) {
	lists, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", pid))
	for _, list := range lists {
		content, _ := os.ReadFile(list)
		for field := range strings.FieldsSeq(string(content)) {
			child, _ := strconv.Atoi(field)
			all = append(append(all, child), descendants(child)...)
		}
	}
	return all
}

// holders counts the processes that have the given pipe or file open.
func holders(name string) (n int) {
	links, _ := filepath.Glob("/proc/[0-9]*/fd/*")
	for _, link := range links {
		if target, _ := os.Readlink(link); target == name {
			n++
		}
	}
	return n
}

// limitedTo counts the live processes that have a resource limit of the given value.
func limitedTo(value string) (n int) {
	processes, _ := filepath.Glob("/proc/[0-9]*")
	for _, process := range processes {
		limits, _ := os.ReadFile(process + "/limits")
		if _, zombie := os.Readlink(process + "/exe"); zombie == nil && bytes.Contains(limits, []byte(" "+value+" ")) {
			n++
		}
	}
	return n
}

func scaffolds(t *testing.T) []string {
	found, err := filepath.Glob(fmt.Sprintf("/dev/shm/vtsandbox-%d-*", os.Geteuid()))
	if err != nil {
		t.Fatal(err)
	}
	return found
}

func TestNothingOutlivesAKilledSupervisor(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(1, 1))
	for range 25 {
		// The guests inherit this file. Everything that vtsandbox starts inherits the limit, libcontainer's stages included.
		marker, limit := filepath.Join(workdir(t), "marker"), fmt.Sprint(1e9+os.Getpid())
		script := `ulimit -t ` + limit + `; exec "$@" 9>` + marker
		cmd, _ := start(t, append([]string{"sh", "-c", script, "sh"}, inside(nil, "sh", "-c", "sleep 99 & read x")...))
		time.Sleep(time.Duration(random.IntN(150)) * time.Millisecond)
		if err := cmd.Process.Kill(); err != nil {
			t.Fatal(err)
		}
		eventually(t, "the container to end", func() bool { return holders(marker) == 0 && limitedTo(limit) == 0 })
	}
	left := scaffolds(t)
	if r := run(t, command{args: inside(nil, "true")}); r.status != 0 {
		t.Fatal(r)
	}
	for _, path := range left {
		eventually(t, path+" to go", func() bool { return unix.Access(path, unix.F_OK) != nil })
	}
}

var nestedPID = regexp.MustCompile(`(?m)^NSpid:(?:\t\d+){2,}\t(\d+)$`)

// startedByTheCommand goes by a process's id in the container, where the init is 1 and the command 2.
func startedByTheCommand(pid int) bool {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	match := nestedPID.FindSubmatch(status)
	return match != nil && string(match[1]) != "1" && string(match[1]) != "2"
}

func TestGuestsCanBeKilledAtAnyMoment(t *testing.T) {
	t.Parallel()
	busy := fmt.Sprintf(`exec 2>/dev/null; echo ready; until [ -e stop ]; do %s 1 | cat >/dev/null; flock lock sleep 1 & flock lock true; done; exit 9`,
		compile(t, "programs/threads.c"))
	cmd, out := start(t, inside(nil, "sh", "-c", busy))
	if line, _ := out.ReadString('\n'); line != "ready\n" {
		t.Fatalf("got %q", line)
	}
	random, killed := rand.New(rand.NewPCG(2, 2)), 0
	eventually(t, "guests to kill", func() bool {
		all := descendants(cmd.Process.Pid)
		if state, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", cmd.Process.Pid)); bytes.Contains(state, []byte(") Z ")) {
			said, _ := io.ReadAll(out)
			t.Fatalf("the run ended after %d kills: %s", killed, said)
		}
		if guests := slices.DeleteFunc(all, func(pid int) bool { return !startedByTheCommand(pid) }); len(guests) > 0 {
			victim := guests[random.IntN(len(guests))]
			if handle, err := unix.PidfdOpen(victim, 0); err == nil {
				// The id may have passed to a stranger before we had the handle.
				if folder, _ := os.Readlink(fmt.Sprintf("/proc/%d/cwd", victim)); folder == cmd.Dir &&
					unix.PidfdSendSignal(handle, unix.SIGKILL, nil, 0) == nil {
					killed++
				}
				unix.Close(handle)
			}
		}
		return killed == 150
	})
	if err := os.WriteFile(filepath.Join(cmd.Dir, "stop"), nil, 0o644); err != nil {
		t.Fatal(err)
	}
	var said bytes.Buffer
	_, _ = out.WriteTo(&said)
	if _ = cmd.Wait(); cmd.ProcessState.ExitCode() != 9 {
		t.Errorf("%v: %s", cmd.ProcessState, &said)
	}
}

// shellReads reports whether a shell below pid is in a read of its standard input.
func shellReads(pid int) bool {
	return slices.ContainsFunc(descendants(pid), func(descendant int) bool {
		name, _ := os.ReadFile(fmt.Sprintf("/proc/%d/comm", descendant))
		call, _ := os.ReadFile(fmt.Sprintf("/proc/%d/syscall", descendant))
		return string(name) == "sh\n" && bytes.HasPrefix(call, []byte("0 0x0 "))
	})
}

func TestSignalsReachTheCommand(t *testing.T) {
	t.Parallel()
	for name, script := range map[string]string{
		"waiting":   `read x`,
		"computing": `while :; do n=$((n+1)); done`,
		"sleeping":  `while :; do sleep 1; done`,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cmd, out := start(t, inside(nil, "sh", "-c", `trap 'exit 5' TERM; echo ready; `+script))
			if line, _ := out.ReadString('\n'); line != "ready\n" {
				t.Fatalf("got %q", line)
			}
			// A shell misses a signal that comes just before its read, in Linux too.
			for deadline := time.Now().Add(defaultLimit); name == "waiting" && !shellReads(cmd.Process.Pid); time.Sleep(time.Millisecond) {
				if time.Now().After(deadline) {
					t.Fatal("the shell never came to its read")
				}
			}
			if err := cmd.Process.Signal(unix.SIGTERM); err != nil {
				t.Fatal(err)
			}
			if _ = cmd.Wait(); cmd.ProcessState.ExitCode() != 5 {
				t.Error(cmd.ProcessState)
			}
		})
	}
}

func TestAGuestThatTheHostStopsIsNoDeadlock(t *testing.T) {
	t.Parallel()
	cmd, out := start(t, inside(nil, "sh", "-c", "echo ready; until [ -e stop ]; do :; done"))
	if line, _ := out.ReadString('\n'); line != "ready\n" {
		t.Fatalf("got %q", line)
	}
	shell := descendants(cmd.Process.Pid)[1]
	_ = unix.Kill(shell, unix.SIGSTOP)
	time.Sleep(300 * time.Millisecond)
	if err := os.WriteFile(filepath.Join(cmd.Dir, "stop"), nil, 0o644); err != nil {
		t.Fatal(err)
	}
	_ = unix.Kill(shell, unix.SIGCONT)
	if err := cmd.Wait(); err != nil {
		t.Error(err)
	}
}

func TestClosedUserNamespacesGetARemedy(t *testing.T) {
	t.Parallel()
	closed := []string{"unshare", "--user", "--map-root-user", "sh", "-c", `echo 0 >/proc/sys/user/max_user_namespaces && exec "$@"`, "sh"}
	const remedy = "remedy: run: sudo sysctl -w user.max_user_namespaces="
	if r := run(t, command{args: append(closed, inside(nil, "true")...)}); r.status != 125 || !strings.Contains(r.stderr, remedy) {
		t.Error(r)
	}
	if r := run(t, command{args: append(closed, binary, "doctor")}); r.status != 1 || !strings.Contains(r.stdout, remedy) {
		t.Error(r)
	}
}

func TestOnlyTheHostNetworkReachesTheHost(t *testing.T) {
	t.Parallel()
	server, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Close() })
	go func() {
		for client, err := server.Accept(); err == nil; client, err = server.Accept() {
			time.Sleep(200 * time.Millisecond) // the guest's timeout would pass at once if its clock jumped
			_, _ = fmt.Fprintln(client, "hello")
			_ = client.Close()
		}
	}()
	script := []string{"bash", "-c", fmt.Sprintf("read -t 3600 x </dev/tcp/127.0.0.1/%d && echo $x", server.Addr().(*net.TCPAddr).Port)}
	if r := run(t, command{args: inside([]string{"--net", "host"}, script...)}); r.stdout != "hello\n" {
		t.Error(r)
	}
	if r := run(t, command{args: inside(nil, script...)}); !strings.Contains(r.stderr, "refused") {
		t.Error(r)
	}
}

func TestStreamsKeepTheirOwner(t *testing.T) {
	t.Parallel()
	if os.Geteuid() != 0 {
		t.Skip("only root could change a file's owner")
	}
	script := `touch log; chown 1234 log; "$@" >log; stat -c %u log`
	if r := run(t, command{args: append([]string{"sh", "-c", script, "sh"}, inside(nil, "true")...)}); r.stdout != "1234\n" {
		t.Error(r)
	}
}
