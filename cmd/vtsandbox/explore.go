package main

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/explore"
	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/summary"
	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/trial"
	"github.com/vtsandbox/vtsandbox/internal/base/shell"
	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/sandbox"
)

func exploreCommand() *cli.Command {
	return &cli.Command{
		Name:      "explore",
		Usage:     "find flaky failures: run a command or an experiment under many thread schedules",
		ArgsUsage: "(-- CMD [ARG...] | FILE)",
		Description: "Each run uses --chaos with another seed, counting up from --seed. For each failure, it prints the command that\n" +
			"reproduces it. Each run gets the same input, and its changes to the working folder are discarded.\n" +
			"A run that hits --wall-timeout because the host is busy is inconclusive, and is not counted as a failure.\n" +
			"With an experiment file, the nodes' settings, such as the clock, come from the file and not from flags.\n" +
			"Exit status: 0 if no run fails, else 1; 124 if every run is inconclusive.",
		Flags: trialFlags(
			&cli.StringFlag{Name: "seeds", Value: "100", DefaultText: "100", Usage: "try `N` seeds"},
			&cli.StringFlag{Name: "jobs", Value: strconv.Itoa(runtime.NumCPU()), DefaultText: "one for each core", Usage: "run `N` seeds in parallel"},
			&cli.BoolFlag{Name: "fail-fast", DisableDefaultText: true, Usage: "stop at the first failure"},
			&cli.BoolFlag{Name: "chaos", Hidden: true},
		),
		Action: runExplore,
	}
}

func runExplore(c *cli.Context) error {
	var problems []error
	plan := explore.Plan{Seeds: flagValue(c, "seeds", units.Count, &problems), Jobs: flagValue(c, "jobs", units.Count, &problems), FailFast: c.Bool("fail-fast")}
	if err := errors.Join(problems...); err != nil {
		return err
	}
	t, err := prepareTrials(c)
	if err != nil {
		return err
	}
	defer t.release()
	for _, clock := range t.clocks {
		if clock == sandbox.CPUTime || clock == sandbox.Dilated {
			return fmt.Errorf("--clock %s does not repeat, so no seed could bring a failure back; use events or instructions", clock)
		}
	}
	if t.seed > math.MaxUint64-uint64(plan.Seeds-1) {
		return errors.New("--seed and --seeds together go past the last seed, 2^64-1")
	}
	if c.Bool("in-place") && !c.IsSet("jobs") {
		plan.Jobs = 1
	} else if t.cores > 0 && !c.IsSet("jobs") {
		plan.Jobs = t.cores
	}
	plan.Subject, plan.Words, plan.FirstSeed = t.subject, t.words, t.seed
	plan.Replay = func(seed uint64) string { return replayLine(c, t, seed) }

	var finish func()
	plan.Done, finish = showProgress("seeds", plan.Seeds)
	outcome, err := plan.Execute(t.ctx)
	_, void := errors.AsType[trial.VoidError](err)
	finish()
	if err != nil && !t.interrupted(err) && (void || outcome.SeedsTried == 0) {
		return startFailure(err)
	}
	text := func(w *strings.Builder) { printOutcome(w, outcome, t.command != nil && !t.command.Input.Empty()) }
	switch failure := t.publish(c, outcome, text, exploreCases(outcome)); {
	case failure != nil:
		return failure
	case err != nil && !t.interrupted(err):
		return err
	case len(outcome.Failures) > 0:
		return exitStatus(1)
	case err != nil:
		return statusInterrupted
	case len(outcome.InconclusiveSeeds) == outcome.SeedsTried:
		return exitStatus(124)
	}
	return nil
}

const starvedText = "the host was too busy to finish within --wall-timeout; raise that, or use --timeout"

func printOutcome(w *strings.Builder, o *explore.Outcome, hadInput bool) {
	if judged := plural(o.SeedsTried-len(o.InconclusiveSeeds), "seed"); len(o.Failures) == 0 {
		fmt.Fprintf(w, "no failure in %s\n", judged)
	} else {
		fmt.Fprintf(w, "%d of %s failed\n", len(o.Failures), judged)
	}
	if len(o.InconclusiveSeeds) > 0 {
		fmt.Fprintf(w, "inconclusive: seeds %v; %s\n", o.InconclusiveSeeds, starvedText)
	}
	for i, f := range o.Failures {
		fmt.Fprintf(w, "\nseed %d: %s\n", f.Seed, failureTitle(f))
		if i == 0 {
			for _, line := range slices.Concat(f.Threads, lastLines(f.Stdout), lastLines(f.Stderr)) {
				fmt.Fprintf(w, "  | %s\n", line)
			}
		}
		fmt.Fprintf(w, "  %s\n", f.Replay)
		if f.Replayed != nil && !*f.Replayed {
			fmt.Fprintln(w, "  warning: a second run differed; if runs share files outside the working folder, use --jobs 1")
		}
		for _, cause := range f.UnrepeatableBecause {
			fmt.Fprintf(w, "  may not come back: %s\n", cause)
		}
	}
	if hadInput && len(o.Failures) > 0 {
		fmt.Fprintln(w, "\ngive these commands the same standard input")
	}
}

func failureTitle(f explore.Failure) string {
	if f.Problem != "" {
		return f.Problem
	}
	return fmt.Sprint("status ", f.ExitStatus)
}

// lastLines leaves out the characters by which a program's output could control the terminal.
func lastLines(text string) []string {
	const most = 15
	text = strings.Map(func(r rune) rune {
		if r != '\n' && r != '\t' && !strconv.IsPrint(r) {
			return -1
		}
		return r
	}, strings.TrimRight(text, "\n"))
	if text == "" {
		return nil
	}
	lines := strings.Split(text, "\n")
	return lines[max(len(lines)-most, 0):]
}

func exploreCases(o *explore.Outcome) []summary.Case {
	bySeed := map[uint64]summary.Case{}
	for seed, seconds := range o.Seconds {
		bySeed[seed] = summary.Case{Seconds: seconds}
	}
	for _, seed := range o.InconclusiveSeeds {
		bySeed[seed] = summary.Case{Seconds: o.Seconds[seed], Skipped: starvedText}
	}
	for _, f := range o.Failures {
		details := strings.Join(slices.Concat([]string{f.Replay}, f.Threads, []string{f.Stdout, f.Stderr}), "\n")
		bySeed[f.Seed] = summary.Case{Seconds: f.WallSeconds, Failure: &summary.Failure{Message: failureTitle(f), Details: details}}
	}
	var cases []summary.Case
	for _, seed := range slices.Sorted(maps.Keys(bySeed)) {
		test := bySeed[seed]
		test.Name, test.Class = fmt.Sprint("seed ", seed), shell.Line(o.Command)
		cases = append(cases, test)
	}
	return cases
}
