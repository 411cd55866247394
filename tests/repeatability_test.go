package tests

import (
	"encoding/json"
	"flag"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

var runs = flag.Int("runs", 3, "how often TestOneDigestOnABusyHost runs each program")

// repeated requires that runs of a program are identical, with and without the fast path, and that vtsandbox vouches for them.
func repeated(t *testing.T, c command, flags ...string) {
	t.Helper()
	if c.dir == "" {
		c.dir = workdir(t)
	}
	fast, trapped := oneDigest(t, c, *runs, flags), oneDigest(t, c, max(*runs/10, 2), append(flags, "--no-fast-path"))
	if fast != trapped && !t.Failed() {
		t.Errorf("the digest is %s, and %s with --no-fast-path", fast, trapped)
	}
}

func oneDigest(t *testing.T, c command, count int, flags []string) string {
	t.Helper()
	c.args = slices.Concat([]string{binary, "repeat", "--json", "--wall-timeout", "5m", "-n", strconv.Itoa(count)}, flags, []string{"--"}, c.args)
	c.limit = time.Duration(count) * time.Minute
	r := run(t, c)
	var got struct {
		Identical bool
		Because   []string `json:"unrepeatable_because"`
		Runs      []struct {
			Status int `json:"exit_status"`
			Digest string
		}
	}
	if err := json.Unmarshal([]byte(r.stdout), &got); err != nil || r.status != 0 || !got.Identical || len(got.Because) > 0 ||
		len(got.Runs) != count || got.Runs[0].Status != 0 {
		t.Error(flags, r)
		return ""
	}
	return got.Runs[0].Digest
}

func makeProject(t testing.TB) string {
	dir := workdir(t)
	files := map[string]string{"Makefile": "program: $(patsubst %.c,%.o,$(wildcard *.c))\n\tgcc -o $@ $^\n", "main.c": "int main(void) {}\n"}
	for _, name := range strings.Fields("a b c d e") {
		files[name+".c"] = "const char *" + name + "(void) { return __TIME__; }\n"
	}
	for name, content := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

// It is not parallel, since it loads the host.
func TestOneDigestOnABusyHost(t *testing.T) {
	for name, program := range runtimes {
		t.Run(name, func(t *testing.T) {
			args := append(program(t), "5")
			run(t, command{args: inside(nil, args...)}) // a first run may fill a cache outside its folder
			repeated(t, command{args: args}, "--stress")
		})
	}
	t.Run("make", func(t *testing.T) {
		repeated(t, command{args: []string{"make", "-j4"}, dir: makeProject(t), env: []string{"TMPDIR=.", "MAKEFLAGS="}}, "--stress")
	})
}

// Anything in Linux's TCP that goes by real time shows here, in a few runs of a hundred.
func TestAFullTCPWindowRepeats(t *testing.T) {
	t.Parallel()
	r := run(t, command{env: []string{"GUEST_VIRTUAL=1"}, limit: 3 * time.Minute, args: []string{
		binary, "repeat", "-n", "80", "--chaos", "--seed", "9", "--wall-timeout", "1m", "--", compile(t, "guests/epolls.c"), "writable_edge_follows_eagain", "100",
	}})
	if r.status != 0 {
		t.Error(r)
	}
}

func TestChaosRepeatsToo(t *testing.T) {
	t.Parallel()
	forBothUsers(t, func(t *testing.T, nobody bool) {
		repeated(t, command{args: append(runtimes["go"](t), "5"), nobody: nobody}, "--chaos", "--seed", "4")
	})
}

func TestWhatTheHostShowsOfItselfRepeats(t *testing.T) {
	t.Parallel()
	script := compile(t, "programs/netlink.c") + " >lists; cksum lists; " + compile(t, "programs/chance.c") + `
		cd /proc; cat uptime loadavg stat meminfo cpuinfo self/stat self/statm self/status self/maps self/mountinfo \
			sys/kernel/random/uuid sys/kernel/random/boot_id; ls -li self/fd/ self/ns/ /dev/pts; cd - >/dev/null
		head -c 16 /dev/urandom; ps aux; free; uptime
		for name in q w e r t y; do mktemp -p . $name.XXXXXX; mkdir $name; done; ls -fi; stat -L . q /dev/stdout
		mkfifo fifo; ls -l --full-time -i fifo`
	forBothUsers(t, func(t *testing.T, nobody bool) {
		repeated(t, command{args: []string{"sh", "-ec", script}, nobody: nobody})
	})
}

func TestProcessesThatAreKilledTogetherRepeat(t *testing.T) {
	t.Parallel()
	const script = `for round in 1 2 3 4 5; do
		setsid sh -c 'for i in 1 2 3 4 5 6; do setpriv --pdeathsig KILL sleep 100 & sleep 100 & done; sleep 1; [ $0 = 3 ] || kill -9 0' $round
	done; true`
	repeated(t, command{args: []string{"sh", "-c", script}})
}

func TestTheSeedIsTheSourceOfRandomness(t *testing.T) {
	t.Parallel()
	program := compile(t, "programs/chance.c")
	lines := func(seed string) []string {
		return strings.Split(run(t, command{args: inside([]string{"--seed", seed}, program)}).stdout, "\n")
	}
	one, two := lines("1"), lines("2")
	for i, source := range []string{"getrandom", "AT_RANDOM", "rdrand", "ports"} {
		if !strings.HasPrefix(one[i], source) || one[i] == two[i] && one[i] != "rdrand 0" {
			t.Errorf("%s: %q with both seeds", source, one[i])
		}
	}
}

func TestATraceDoesNotChangeTheRun(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"go", "python", "shell"} {
		dir, args := workdir(t), append(runtimes[name](t), "5")
		if plain, traced := digestOf(t, dir, []string{"--chaos"}, args...), digestOf(t, dir, []string{"--chaos", "--trace", "/dev/null"}, args...); plain != traced {
			t.Errorf("%s: %s without a trace, %s with one", name, plain, traced)
		}
	}
}

func TestTheFlakyExampleIsFoundAndReplayed(t *testing.T) {
	t.Parallel()
	dir, _ := filepath.Abs("../examples/flaky")
	test := []string{"/usr/bin/python3", "-B", "-m", "unittest"}
	if r := run(t, command{args: inside(nil, test...), dir: dir}); r.status != 0 {
		t.Fatalf("without chaos: %v", r)
	}
	found := run(t, command{args: slices.Concat([]string{binary, "explore", "--json", "--fail-fast", "--seeds", "1000", "--wall-timeout", "1m", "--"}, test), dir: dir, limit: 5 * time.Minute})
	var got struct {
		Failures []struct{ Replay, Stderr string }
	}
	if err := json.Unmarshal([]byte(found.stdout), &got); err != nil || found.status != 1 || len(got.Failures) == 0 {
		t.Fatal(found)
	}
	for range 3 {
		if r := run(t, command{args: []string{"sh", "-c", got.Failures[0].Replay}, dir: dir}); r.status != 1 || r.stderr != got.Failures[0].Stderr {
			t.Errorf("%s: %v", got.Failures[0].Replay, r)
		}
	}
}

// The supervisor writes the trace just before it looks at a quiet thread. A slow reader
// holds it there, as a busy host may, until the thread has stopped at its next call.
func TestACallThatIsMadeWhileTheSupervisorIsHeldUpIsStillTrapped(t *testing.T) {
	t.Parallel()
	program, fifo := compile(t, "programs/quiet.c"), filepath.Join(workdir(t), "trace")
	if err := unix.Mkfifo(fifo, 0o666); err != nil {
		t.Fatal(err)
	}
	reader, err := os.OpenFile(fifo, os.O_RDWR, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer reader.Close()
	if _, err := unix.FcntlInt(reader.Fd(), unix.F_SETPIPE_SZ, 4096); err != nil {
		t.Fatal(err)
	}
	go func() {
		for buffer := make([]byte, 4096); ; time.Sleep(50 * time.Millisecond) {
			if _, err := reader.Read(buffer); err != nil {
				return
			}
		}
	}()
	if plain, held := digestOf(t, scratch, nil, program), digestOf(t, scratch, []string{"--trace", fifo}, program); plain != held {
		t.Errorf("the digest is %s, and %s with a slow trace", plain, held)
	}
}

func digestOf(t *testing.T, dir string, flags []string, args ...string) string {
	t.Helper()
	report := filepath.Join(workdir(t), "report.json")
	r := run(t, command{args: inside(append(flags, "--report", report), args...), dir: dir})
	content, _ := os.ReadFile(report)
	digest := regexp.MustCompile(`"digest": "\w+"`).Find(content)
	if digest == nil {
		t.Fatal(r)
	}
	return string(digest)
}
