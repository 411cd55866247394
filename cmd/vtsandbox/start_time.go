package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/sandbox"
)

const startTimeVariable, defaultStartTime = "VTSANDBOX_START_TIME", "2035-01-01T00:00:00Z"

// realDate is what now and +3d count from, in all flags and files of one command. It is zero until one of them needs it.
var realDate time.Time

func now() time.Time {
	if realDate.IsZero() {
		realDate = time.Now().Round(0)
	}
	return realDate
}

// usersStartTime takes the variable out of the environment, so that a run is the same whether it or the flag has set the time.
var usersStartTime = sync.OnceValue(func() string {
	text := os.Getenv(startTimeVariable)
	_ = os.Unsetenv(startTimeVariable)
	return strings.TrimSpace(text)
})

// startTimeFlag returns --start-time. In its help, defaults is put before the default that the environment gives.
func startTimeFlag(defaults string) cli.Flag {
	return &cli.StringFlag{
		Name: "start-time", DefaultText: defaults + "$" + startTimeVariable + ", else " + defaultStartTime,
		Usage: "start the virtual wall clock at `TIME`: RFC 3339, a date (UTC), @SECONDS, now, or an offset from now such as +3d or -36h",
	}
}

func nowFlag() cli.Flag {
	return &cli.StringFlag{Name: "now", DefaultText: "the real date", Usage: "count relative start times, such as now and +3d, from `TIME`; for replaying a run"}
}

// startTimeFrom returns the flag's value, or else what startTimeOr does.
func startTimeFrom(c *cli.Context, ofFile time.Time) (time.Time, error) {
	if c.IsSet("start-time") {
		usersStartTime() // for its effect on the environment
		return parseStartTime("--start-time", c.String("start-time"))
	}
	return startTimeOr(ofFile)
}

// startTimeOr returns a file's start time, or if that is zero the user's default, or else ours.
func startTimeOr(ofFile time.Time) (time.Time, error) {
	text := cmp.Or(usersStartTime(), defaultStartTime)
	if !ofFile.IsZero() {
		return ofFile, nil
	}
	return parseStartTime("$"+startTimeVariable, text)
}

func parseStartTime(source, text string) (time.Time, error) {
	start, err := units.StartTime(now)(text)
	if err != nil {
		return start, fmt.Errorf("%s %q: %w", source, text, err)
	}
	return start, nil
}

// readExperiment reads a file with the variables of --set, and resolves its start times by --start-time and --now.
func readExperiment(c *cli.Context, path string) (*sandbox.Experiment, error) {
	var problems []error
	if c.IsSet("now") {
		realDate = flagValue(c, "now", units.StartTime(time.Now), &problems)
	}
	if err := errors.Join(problems...); err != nil {
		return nil, err
	}
	e, err := sandbox.ReadExperimentAt(path, varsFrom(c), now)
	if err == nil {
		e.StartTime, err = startTimeFrom(c, e.StartTime)
	}
	return e, err
}

// startTimeWords are the flags that give another command the same start times, on any day and whatever its user's default is.
func startTimeWords(start time.Time, nodes []sandbox.Node) []string {
	words := []string{"--start-time", units.FormatStartTime(start)}
	if !realDate.IsZero() && slices.ContainsFunc(nodes, func(n sandbox.Node) bool { return !n.StartTime.IsZero() }) {
		words = append(words, "--now", units.FormatStartTime(realDate))
	}
	return words
}
