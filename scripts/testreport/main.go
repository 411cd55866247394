// Testreport runs go test -json and prints a short report: a line for each package, the whole output of
// each failure, the skips by reason, and the totals. It exits with go test's status, or with 1 if that
// is 0 and a test was skipped for a reason that is not expected.
//
// Usage:
//
//	testreport -expected FILE [-list-skips] go test -json ...
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
)

func main() {
	expected := flag.String("expected", "", "the `file` that lists the expected reasons to skip")
	listSkips := flag.Bool("list-skips", false, "name every skipped test, not only the first few for each reason")
	flag.Parse()
	status, err := run(flag.Args(), *expected, *listSkips, os.Stdout)
	if err != nil {
		fmt.Fprintln(os.Stderr, "testreport:", err)
		status = 2
	}
	os.Exit(status)
}

// run runs the command, reports on its events, and returns the status to exit with.
func run(command []string, expectedFile string, listSkips bool, out io.Writer) (int, error) {
	if len(command) == 0 {
		return 0, errors.New("no command: give one such as go test -json")
	}
	expected, err := os.ReadFile(expectedFile)
	if err != nil {
		return 0, fmt.Errorf("reading the expected skips: %w", err)
	}
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Stderr = os.Stderr
	events, err := cmd.StdoutPipe()
	if err != nil {
		return 0, err
	}
	if err := cmd.Start(); err != nil {
		return 0, err
	}

	r := newReport(parseReasons(string(expected)))
	if err := r.follow(events, out); err != nil {
		return 0, errors.Join(err, events.Close(), cmd.Wait())
	}
	status := 0
	if err := cmd.Wait(); err != nil {
		// A command that a signal has killed has no exit code.
		status = max(cmd.ProcessState.ExitCode(), 1)
	} else if r.skips.hasUnexpected() {
		status = 1
	}
	_, err = io.WriteString(out, r.skips.describe(listSkips, expectedFile)+r.totals())
	return status, err
}
