package sandbox

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

func newPool(t *testing.T) *Pool {
	pool := &Pool{}
	t.Cleanup(pool.Close)
	return pool
}

func pooled(pool *Pool, c Command) Command {
	c.Pool = pool
	return c
}

func TestNoEndingSpoilsTheNextRun(t *testing.T) {
	t.Parallel()
	pool, dir := newPool(t), t.TempDir()
	throwaway := func(c Command) Command {
		c.Dir, c.Throwaway, c.PrivateTmp = dir, true, true
		return c
	}
	probe := throwaway(script(`echo $$; ls -i . $TMPDIR; echo x >file; sleep 1 & wait`))
	want := mustRun(t, probe).Digest
	checkNext := func(after any) {
		t.Helper()
		if got := mustRun(t, pooled(pool, probe)); got.Digest != want || len(got.Unrepeatable) > 0 {
			t.Errorf("after %v: %+v, want the digest %s", after, got, want)
		}
	}
	checkNext("nothing")
	const litter = `touch left $TMPDIR/left; sleep 1000 & `
	timed, spinning, native := script(litter+`wait`), script(litter+`while :; do n=$((n+1)); done`), script(litter)
	timed.Timeout, spinning.WallTimeout, native.Native = time.Second, 200*time.Millisecond, true
	for _, spoiler := range []struct {
		Command
		ending Ending
	}{
		{script(litter + `kill -SEGV $$`), Exited}, {script(litter + `kill -9 -1; kill -9 1 0`), Exited}, {native, Exited},
		{script(litter + `mkfifo fifo; read line <fifo`), Deadlock}, {timed, Timeout}, {spinning, WallTimeout},
		{Command{Args: []string{"/no/such/program"}, WallTimeout: time.Minute}, NotFound},
	} {
		if got := mustRun(t, pooled(pool, throwaway(spoiler.Command))); got.Ending != spoiler.ending {
			t.Errorf("%q: %+v", spoiler.Args, got)
		}
		checkNext(spoiler.Args)
	}

	ctx, cancel := context.WithCancel(t.Context())
	interrupted := pooled(pool, throwaway(script(litter+`echo started; while :; do n=$((n+1)); done`)))
	interrupted.Stdout = cancelling(cancel)
	if _, err := interrupted.Run(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelling gives %v", err)
	}
	checkNext("cancelling")

	supervisor := pool.commands.list[0].supervisor.Process
	interrupted.Stdout = cancelling(func() { _ = supervisor.Kill() })
	if _, err := interrupted.Run(t.Context()); err == nil || !strings.Contains(err.Error(), "killed") {
		t.Errorf("killing the supervisor gives %v", err)
	}
	checkNext("killing the supervisor")
}

// Linux dates files by a clock that ticks more slowly than these runs follow each other.
func TestWhatARunChangesIsOldToTheNext(t *testing.T) {
	t.Parallel()
	c := pooled(newPool(t), script(`test -s ../file; echo >>../file`))
	c.Dir = t.TempDir()
	for range 30 {
		if got := mustRun(t, c); len(got.Unrepeatable) > 0 {
			t.Fatal(got.Unrepeatable)
		}
	}
}

func TestAContainerThatWasMadeAheadIsNotUsedOnceItIsStale(t *testing.T) {
	t.Parallel()
	c := pooled(newPool(t), script(`read -r status <file; exit $status`))
	c.Dir, c.Throwaway = filepath.Join(t.TempDir(), "folder"), true
	for status := range 3 {
		err := errors.Join(os.Mkdir(c.Dir, 0o755), os.WriteFile(filepath.Join(c.Dir, "file"), fmt.Appendln(nil, status), 0o644))
		if got := mustRun(t, c); err != nil || got.Status != status {
			t.Errorf("status %d, want %d: %v", got.Status, status, err)
		}
		if err := os.Rename(c.Dir, fmt.Sprint(c.Dir, status)); err != nil {
			t.Fatal(err)
		}
	}
}

func TestMoreFilesThanOnePacketCarries(t *testing.T) {
	t.Parallel()
	c := script(`cd /proc/$$/fd; test -d 3 -a -d 302 -a ! -e 303`)
	folder, err := os.Open("/")
	if err != nil {
		t.Fatal(err)
	}
	defer folder.Close()
	c.ExtraFiles = slices.Repeat([]*os.File{folder}, 300)
	if got := mustRun(t, c); got.Status != 0 {
		t.Errorf("%+v", got)
	}
}

// holdings counts what a process and its descendants have.
type holdings struct{ processes, descriptors, mounts, sharedMappings int }

func (h *holdings) add(pid int) {
	proc := fmt.Sprint("/proc/", pid)
	descriptors, _ := os.ReadDir(proc + "/fd")
	mounts, _ := os.ReadFile(proc + "/mountinfo")
	mappings, _ := os.ReadFile(proc + "/maps")
	h.processes++
	h.descriptors += len(descriptors)
	h.mounts += strings.Count(string(mounts), " - devpts ") + strings.Count(string(mounts), "userxattr") // the host's others come and go
	h.sharedMappings += strings.Count(string(mappings), "s 0")
	statuses, _ := filepath.Glob("/proc/[0-9]*/status")
	for _, path := range statuses {
		if status, _ := os.ReadFile(path); strings.Contains(string(status), fmt.Sprintf("\nPPid:\t%d\n", pid)) {
			child, _ := strconv.Atoi(filepath.Base(filepath.Dir(path)))
			h.add(child)
		}
	}
}

func TestASupervisorKeepsNothingOfItsRuns(t *testing.T) {
	t.Parallel()
	pool := newPool(t)
	c := pooled(pool, script(`sleep 1000 & sleep 1 | cat; echo x >file; mkfifo $TMPDIR/fifo; cat $TMPDIR/fifo & exit`))
	c.Dir, c.Throwaway, c.PrivateTmp = t.TempDir(), true, true
	// Containers end, and the next is made, in the background.
	settled := func(runs int, wanted func(now, before holdings) bool) (now holdings) {
		for range runs {
			mustRun(t, c)
		}
		for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(100 * time.Millisecond) {
			before := now
			now = holdings{}
			if now.add(pool.commands.list[0].supervisor.Process.Pid); wanted(now, before) {
				break
			}
		}
		return now
	}
	const processes = 4 // the supervisor, the zygote, and the next container's init and command
	first := settled(2, func(now, before holdings) bool { return now == before && now.processes == processes })
	last := settled(60, func(now, _ holdings) bool { return now == first })
	if last != first || last.processes != processes {
		t.Errorf("it had %+v, and has %+v", first, last)
	}
}

func TestExperimentsShareASupervisorAndKeepTheirDigest(t *testing.T) {
	t.Parallel()
	pool := newPool(t)
	e := &Experiment{
		Nodes: []Node{
			{Name: "a", Run: []Process{{Script: `test ! -e left -a ! -e $TMPDIR/left && touch left $TMPDIR/left && ping -c 2 b`}}},
			{Name: "b", Pcap: true, Run: []Process{{Script: `sleep 1000`, Daemon: true}}},
		},
		Links: []Link{{Between: [2]string{"a", "b"}, Delay: time.Millisecond}},
	}
	digest := func(pool *Pool) string {
		o, err := e.Run(t.Context(), Options{Out: t.TempDir(), Pool: pool, WallTimeout: time.Minute})
		if err != nil || !o.Passed || len(o.Unrepeatable) > 0 {
			t.Fatalf("%+v, %v", o, err)
		}
		return o.Digest
	}
	want := digest(nil)
	var first, last holdings
	var supervisor *connection
	for i := range 8 {
		if got := digest(pool); got != want {
			t.Errorf("run %d has the digest %s, want %s", i, got, want)
		}
		if i == 0 {
			supervisor = pool.experiments.list[0]
			first.add(supervisor.supervisor.Process.Pid)
		}
	}
	last.add(supervisor.supervisor.Process.Pid)
	if last != first || !slices.Equal(pool.experiments.list, []*connection{supervisor}) {
		t.Errorf("it had %+v, and has %+v", first, last)
	}
}
