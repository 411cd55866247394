package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/repeat"
	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/stress"
	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/summary"
	"github.com/vtsandbox/vtsandbox/internal/base/shell"
	"github.com/vtsandbox/vtsandbox/internal/base/units"
)

func repeatCommand() *cli.Command {
	return &cli.Command{
		Name:      "repeat",
		Usage:     "run a command or an experiment several times, to check that it is deterministic",
		ArgsUsage: "(-- CMD [ARG...] | FILE)",
		Description: "Each run gets the same input, and its changes to the working folder are discarded. The runs are compared by\n" +
			"exit status, output, files written and digest, which is a hash of what the program did and when.\n" +
			"With an experiment file, the nodes' settings, such as the clock, come from the file and not from flags.\n" +
			"Exit status: 0 if they are identical, else 1; 124 if --wall-timeout cuts a run short.",
		Flags: trialFlags(
			&cli.StringFlag{Name: "n", Value: "5", DefaultText: "5", Usage: "make `N` runs"},
			&cli.BoolFlag{Name: "stress", DisableDefaultText: true, Usage: "put the host under load during the runs"},
			&cli.BoolFlag{Name: "native", DisableDefaultText: true, Usage: "also make as many runs in real time, and compare the two kinds in a table"},
			&cli.StringFlag{Name: "traces", Usage: "keep a trace of each run in `DIR`, which must be outside the working folder, and show where runs diverge"},
			chaosFlag(),
		),
		Action: runRepeat,
	}
}

func runRepeat(c *cli.Context) error {
	var problems []error
	plan := repeat.Plan{Runs: flagValue(c, "n", parseAtLeastTwo("runs"), &problems), Native: c.Bool("native"), Traces: flagValue(c, "traces", units.Path, &problems)}
	if err := errors.Join(problems...); err != nil {
		return err
	}
	t, err := prepareTrials(c, preparerFor(c))
	if err != nil {
		return err
	}
	defer t.release()
	plan.Subject, plan.Words, plan.Jobs = t.subject, t.words, max(t.workers, 1)
	if plan.Traces != "" {
		if err := prepareTraceFolder(plan.Traces, t.folder); err != nil {
			return err
		}
	}

	var finish func()
	total := plan.Runs
	if plan.Native {
		total *= 2
	}
	if c.Bool("stress") {
		defer stress.Start()()
	}
	plan.Done, finish = showProgress("runs", total)
	comparison, err := plan.Execute(t.ctx)
	finish()
	if t.interrupted(err) {
		log.Error(fmt.Sprintf("interrupted after %s", plural(len(comparison.Runs), "run")))
		return statusInterrupted
	} else if err != nil {
		return startFailure(err)
	}
	text := func(w *strings.Builder) { printComparison(w, comparison, plan.Traces) }
	if err := t.publish(c, comparison, text, repeatCases(comparison)); err != nil || comparison.Identical {
		return err
	}
	return exitStatus(1)
}

// parseAtLeastTwo returns a parser for the number of things that are to be compared.
func parseAtLeastTwo(things string) func(string) (int, error) {
	return func(text string) (int, error) {
		if n, err := units.Count(text); err == nil && n > 1 {
			return n, nil
		}
		return 0, fmt.Errorf("must be a whole number, and it takes at least two %s to compare", things)
	}
}

// prepareTraceFolder makes the folder for --traces. It refuses one inside the working folder, where each run would see the earlier
// traces.
func prepareTraceFolder(folder, working string) error {
	_, missing := os.Stat(folder)
	if err := os.MkdirAll(folder, 0o777); err != nil {
		return fmt.Errorf("--traces: %w", err)
	}
	if !inFolder(folder, working) {
		return nil
	}
	if missing != nil {
		_ = os.Remove(folder)
	}
	return fmt.Errorf("--traces %q: must be outside the working folder, where each run would see the traces before it", folder)
}

func printComparison(w *strings.Builder, c *repeat.Comparison, traces string) {
	first := c.Runs[0]
	differing := slices.IndexFunc(c.Runs, func(r repeat.Run) bool { return len(r.Differences) > 0 })
	if c.Identical {
		fmt.Fprintf(w, "identical: %d runs, status %d (%s), digest %s\n", len(c.Runs), first.ExitStatus, first.Ending, first.Digest)
	} else {
		fmt.Fprintf(w, "not identical: of %d runs, run %d is the first to differ from run 1, in\n", len(c.Runs), differing+1)
		fmt.Fprintf(w, "  %s\n", strings.Join(c.Runs[differing].Differences, "\n  "))
	}
	if c.Identical && first.ExitStatus != 0 {
		for _, line := range lastLines(c.FirstStderr()) {
			fmt.Fprintf(w, "  | %s\n", line)
		}
	}
	if c.Native != nil || !c.Identical {
		printTable(w, c)
	}
	if len(c.UnrepeatableBecause) > 0 {
		fmt.Fprintf(w, "\nrepetition is not guaranteed, because\n  %s\n", strings.Join(c.UnrepeatableBecause, "\n  "))
	}
	if c.Identical {
		return
	}
	if traces == "" {
		fmt.Fprintln(w, "\nto see the event at which they diverge, add --traces DIR")
		return
	}
	fmt.Fprintln(w)
	paths := [2]string{repeat.TracePath(traces, 1), repeat.TracePath(traces, differing+1)}
	if _, err := compareRuns(w, paths, paths, defaultContext); err != nil {
		fmt.Fprintln(w, err)
	}
}

func printTable(w *strings.Builder, c *repeat.Comparison) {
	columns, titles := []*repeat.Series{&c.Series}, []string{"vtsandbox"}
	if c.Native != nil {
		columns, titles = append(columns, c.Native), append(titles, "native")
	}
	row := func(label string, cell func(i int, s *repeat.Series) any) {
		fmt.Fprintf(w, "%-18s", label)
		for i, s := range columns {
			fmt.Fprintf(w, " %10v", cell(i, s))
		}
		fmt.Fprintln(w)
	}
	row("\n"+strings.Repeat(" ", 18), func(i int, _ *repeat.Series) any { return titles[i] })
	for _, aspect := range repeat.Aspects {
		row("distinct "+aspect, func(_ int, s *repeat.Series) any {
			if s.Distinct[aspect] == 0 {
				return "-"
			}
			return s.Distinct[aspect]
		})
	}
	row("mean wall time", func(_ int, s *repeat.Series) any {
		var sum float64
		for _, r := range s.Runs {
			sum += r.WallSeconds
		}
		return time.Duration(sum / float64(len(s.Runs)) * float64(time.Second)).Round(time.Millisecond)
	})
}

func repeatCases(c *repeat.Comparison) []summary.Case {
	var cases []summary.Case
	for i, r := range c.Runs {
		test := summary.Case{Name: fmt.Sprint("run ", i+1), Class: shell.Line(c.Command), Seconds: r.WallSeconds}
		if len(r.Differences) > 0 {
			test.Failure = &summary.Failure{Message: "differs from run 1", Details: strings.Join(slices.Concat(r.Differences, c.UnrepeatableBecause), "\n")}
		}
		cases = append(cases, test)
	}
	return cases
}
