package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// An event is one line of go test -json. See go doc test2json.
type event struct {
	Action, Package, Test, Output string
}

// progress matches the lines that only say which test is running.
var progress = regexp.MustCompile(`^=== (RUN|PAUSE|CONT|NAME) `)

// A report counts tests and subtests, and holds back their output until their result is known.
type report struct {
	// pending has the output so far, by package and test. The package's own is under the test "".
	pending map[string]map[string][]string
	// explained has the packages in which a test has been reported as failed.
	explained      map[string]bool
	passed, failed int
	skips          *skips
}

func newReport(expectedReasons []string) *report {
	return &report{pending: map[string]map[string][]string{}, explained: map[string]bool{}, skips: newSkips(expectedReasons)}
}

// follow reads events to their end, and prints failures and packages as they finish.
func (r *report) follow(events io.Reader, out io.Writer) error {
	for lines := bufio.NewReader(events); ; {
		line, readErr := lines.ReadString('\n')
		text := line // What is not an event is passed on.
		var e event
		if json.Unmarshal([]byte(line), &e) == nil {
			text = r.add(e)
		}
		if _, err := io.WriteString(out, text); err != nil {
			return err
		}
		if errors.Is(readErr, io.EOF) {
			return nil
		} else if readErr != nil {
			return readErr
		}
	}
}

// add takes in an event, and returns what to print for it.
func (r *report) add(e event) string {
	switch e.Action {
	case "build-output":
		return e.Output
	case "output":
		if progress.MatchString(e.Output) {
			break
		}
		if r.pending[e.Package] == nil {
			r.pending[e.Package] = map[string][]string{}
		}
		r.pending[e.Package][e.Test] = append(r.pending[e.Package][e.Test], e.Output)
	case "pass", "fail", "skip":
		if e.Test == "" {
			return r.endPackage(e)
		}
		return r.endTest(e)
	}
	return ""
}

func (r *report) endTest(e event) string {
	output := strings.Join(r.pending[e.Package][e.Test], "")
	delete(r.pending[e.Package], e.Test)
	switch e.Action {
	case "pass":
		r.passed++
	case "skip":
		r.skips.add(e.Package, e.Test, output)
	case "fail":
		r.failed++
		r.explained[e.Package] = true
		return fmt.Sprintf("=== FAIL: %s %s\n%s", e.Package, e.Test, output)
	}
	return ""
}

func (r *report) endPackage(e event) string {
	tests := r.pending[e.Package]
	delete(r.pending, e.Package)
	own := tests[""]
	delete(tests, "")
	if e.Action == "pass" && len(own) > 0 {
		return own[len(own)-1] // "ok", the package and its time
	}
	if e.Action != "fail" {
		return ""
	}

	// A failed build, a timeout or a crash can fail a package without a result for any test.
	if !r.explained[e.Package] {
		r.failed++
	}
	var text strings.Builder
	for _, name := range slices.Sorted(maps.Keys(tests)) {
		text.WriteString("=== UNFINISHED: " + e.Package + " " + name + "\n" + strings.Join(tests[name], ""))
	}
	return text.String() + strings.Join(own, "")
}

func (r *report) totals() string {
	return fmt.Sprintf("%d passed, %d failed, %d skipped\n", r.passed, r.failed, r.skips.count)
}
