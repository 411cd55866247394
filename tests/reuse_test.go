package tests

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// agreesWithExec requires that each run of repeat succeeds, repeatably, with the digest that exec gives.
func agreesWithExec(t *testing.T, c command, input string) {
	t.Helper()
	args, report := c.args, filepath.Join(workdir(t), "report.json")
	with := func(words ...string) command {
		c.args, c.stdin = slices.Concat([]string{binary}, words, []string{"--wall-timeout", "1m", "--"}, args), strings.NewReader(input)
		return c
	}
	var alone struct{ Digest string }
	r := run(t, with("exec", "--throwaway", "--report", report))
	content, _ := os.ReadFile(report)
	if err := json.Unmarshal(content, &alone); err != nil || r.status != 0 {
		t.Fatal(err, r)
	}
	var got struct {
		Because []string `json:"unrepeatable_because"`
		Runs    []struct{ Digest string }
	}
	r = run(t, with("repeat", "--json", "-n", "6"))
	if err := json.Unmarshal([]byte(r.stdout), &got); err != nil || r.status != 0 || len(got.Runs) != 6 || len(got.Because) > 0 {
		t.Fatal(err, r)
	}
	for i, reused := range got.Runs {
		if reused.Digest != alone.Digest {
			t.Errorf("run %d has the digest %s, and by itself %s", i+1, reused.Digest, alone.Digest)
		}
	}
}

func TestARunFindsNothingOfThoseBeforeIt(t *testing.T) {
	t.Parallel()
	litter := compile(t, "programs/litter.c")
	forBothUsers(t, func(t *testing.T, nobody bool) {
		dir := workdir(t)
		if err := os.WriteFile(filepath.Join(dir, "original"), nil, 0o644); err != nil {
			t.Fatal(err)
		}
		agreesWithExec(t, command{args: []string{litter}, dir: dir, nobody: nobody}, "input")
	})
}

func TestAReusedSupervisorShowsTheSameContainer(t *testing.T) {
	t.Parallel()
	const script = `cd /proc; cat self/mountinfo self/status self/limits self/uid_map 1/stat 1/cmdline; ls -li self/fd/ self/ns/ /dev/pts /dev/shm; ps ax`
	forBothUsers(t, func(t *testing.T, nobody bool) {
		agreesWithExec(t, command{args: []string{"sh", "-ec", script}, dir: workdir(t), nobody: nobody}, "")
	})
}
