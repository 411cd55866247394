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
