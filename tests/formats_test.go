package tests

import (
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

// The files in testdata/v1 are of `sh -c 'sleep 5 & echo hi; wait'`.

func TestATraceOfVersion1OpensWhole(t *testing.T) {
	t.Parallel()
	path, _ := filepath.Abs("testdata/v1/run.trace")
	r := run(t, command{args: []string{binary, "trace", path}})
	for _, want := range []string{`outputs on 1: "hi\n"`, "<... clock_nanosleep resumed> = 0", "receives SIGCHLD", `the run ends: "exited", status 0`} {
		if r.status != 0 || r.stderr != "" || !strings.Contains(r.stdout, want) {
			t.Fatalf("no %s in %v", want, r)
		}
	}
}

func TestAReportHasEveryFieldOfVersion1(t *testing.T) {
	t.Parallel()
	path := filepath.Join(workdir(t), "report.json")
	run(t, command{args: inside([]string{"--report", path}, "sh", "-c", "sleep 5 & echo hi; wait")})
	var reports [2]map[string]any
	for i, name := range []string{"testdata/v1/report.json", path} {
		content, _ := os.ReadFile(name)
		if err := json.Unmarshal(content, &reports[i]); err != nil {
			t.Fatal(name, err)
		}
	}
	for field, old := range reports[0] {
		if now := reports[1][field]; reflect.TypeOf(now) != reflect.TypeOf(old) {
			t.Errorf("%s was %v and is %v", field, old, now)
		}
	}
}

// lacks returns the place of a field that old has and now has not, or has with another type.
func lacks(now, old any) string {
	if reflect.TypeOf(now) != reflect.TypeOf(old) {
		return " has another type"
	}
	fields, _ := old.(map[string]any)
	for name, value := range fields {
		if place := lacks(now.(map[string]any)[name], value); place != "" && name != "drops" && name != "collisions" && name != "retransmissions" {
			return "." + name + place
		}
	}
	if items, _ := old.([]any); len(items) > 0 && len(now.([]any)) > 0 {
		return lacks(now.([]any)[0], items[0])
	}
	return ""
}

func TestAnExperimentAndItsReportOfVersion1StillServe(t *testing.T) {
	t.Parallel()
	experiment, err := os.ReadFile("testdata/v1/network.yaml")
	if err != nil {
		t.Fatal(err)
	}
	stored, _ := filepath.Abs("testdata/v1/results")
	var reports [2]any
	for i, folder := range []string{stored, succeed(t, withTaps(t, runCommand(t, string(experiment)))).out} {
		content, _ := os.ReadFile(filepath.Join(folder, "report.json"))
		if err := json.Unmarshal(content, &reports[i]); err != nil {
			t.Fatal(folder, err)
		}
	}
	if place := lacks(reports[1], reports[0]); place != "" {
		t.Error("report" + place)
	}
	if r := run(t, command{args: []string{binary, "diff", stored, stored}}); r.status != 0 {
		t.Error(r)
	}
}

// The schedule keeps a shell's background job from writing a file in time, and without it the command passes.
func TestAScheduleOfVersion1StillReplays(t *testing.T) {
	t.Parallel()
	needBinary(t)
	path, _ := filepath.Abs("testdata/v1/late.schedule")
	r := run(t, command{args: []string{binary, "replay", "--dir", workdir(t), path}})
	if r.status != 1 || !strings.Contains(r.stderr, "the failure came back") || !strings.Contains(r.stderr, `process 3 "sh" was preempted for 20ms`) {
		t.Error(r)
	}
}
