package schedulefile

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
)

func example() *File {
	decision := schedule.Decision{Kind: schedule.Preempt, Point: schedule.Point{Thread: 3, Site: "write", Visit: 1}, Delay: 5}
	return &File{
		Command: []Text{"./app", "\xff"}, Folder: "/tmp", Failure: Failure{Ending: "exited", ExitStatus: 1},
		Nodes: []Node{{Decisions: []Decision{{decision, "take at a.c:7"}}}},
	}
}

func TestAFileComesBackAndReplacesNoOther(t *testing.T) {
	folder, f := t.TempDir(), example()
	path, err := f.Save(folder, nil)
	if again, _ := f.Save(folder, nil); err != nil || again != path {
		t.Fatalf("saved as %s and %s: %v", path, again, err)
	}
	if read, err := Read(path); err != nil || !reflect.DeepEqual(read, f) {
		t.Errorf("read %+v: %v", read, err)
	}
	if err := os.WriteFile(path, []byte("mine"), 0o644); err != nil {
		t.Fatal(err)
	}
	other, err := f.Save(folder, nil)
	if kept, _ := os.ReadFile(path); err != nil || other == path || string(kept) != "mine" {
		t.Errorf("saved as %s, leaving %q: %v", other, kept, err)
	}
}

func TestBadFilesAreRefused(t *testing.T) {
	data, err := example().encode()
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range [][3]string{
		{`"version": 1`, `"version": 2`, "use a newer one"},
		{`"version": 1`, `"version": "1"`, "damaged"},
		{`"vtsandbox schedule"`, `"other"`, "not a schedule file"},
		{`"/tmp"`, `"tmp"`, "not an absolute path"},
		{`"./app"`, `"a\u0000"`, "NUL"},
		{`"command"`, `"other"`, "either a command or an experiment"},
		{`"nodes"`, `"other"`, "no list of nodes"},
		{`"exit_status": 1`, `"exit_status": 0`, "exit status"},
		{`"decisions"`, `"name": "db", "decisions"`, `node "db"`},
		{`"preempt"`, `"skip"`, `decision 1: there is no kind "skip"`},
		{`"preempt"`, `"pick"`, "runs next"},
		{`"thread": 3`, `"thread": -3`, "needs a thread"},
		{`"delay_ns": 5`, `"delay_ns": 9000000000000000000`, "out of range"},
		{`"delay_ns": 5`, `"steps": 99999999999`, "steps"},
		{`"nodes": [`, `"nodes": [` + strings.Repeat("{},", maxValues), "too large"},
		{`"nodes"`, strings.Repeat(" ", MaxSize) + `"nodes"`, "too large"},
	} {
		if _, err := decode([]byte(strings.Replace(string(data), c[0], c[1], 1))); err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("with %.40s: got %v, want %s", c[1], err, c[2])
		}
	}
	for length := range len(data) - 1 {
		if _, err := decode(data[:length]); err == nil {
			t.Fatalf("took the first %d bytes for a file", length)
		}
	}
}

func TestTheEnvironmentIsBroughtNearAndWhatIsLeftIsNamed(t *testing.T) {
	folder := t.TempDir()
	if err := os.WriteFile(filepath.Join(folder, "app"), []byte("#!/bin/sh\n"), 0o755); err != nil {
		t.Fatal(err)
	}
	f := &File{Command: []Text{"app"}, Folder: "/tmp"}
	f.Survey([]string{"B=1", "PATH=" + folder, "PWD=/tmp", "A=1", "GONE=1"})
	env, leftOut := f.Approach([]string{"A=2", "NEW=1", "PWD=/", "B=1"}, false)
	if want := []string{"B=1", "PATH=" + folder, "PWD=/tmp", "A=2"}; !slices.Equal(env, want) || !slices.Equal(leftOut, []string{"NEW"}) {
		t.Errorf("got %q without %q, want %q", env, leftOut, want)
	}
	want := []string{`the environment has other values for ["A"]`, `the environment lacks ["GONE"]`}
	if got := f.Differences(env, nil); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
