package main

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/explore"
	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/summary"
	"github.com/vtsandbox/vtsandbox/internal/base/shell"
	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
)

const starvedText = "the host was too busy to finish within --wall-timeout; raise that, or use --timeout"

func printOutcome(w *strings.Builder, o *explore.Outcome, hadInput bool) {
	judged := plural(o.SeedsTried-len(o.InconclusiveSeeds), "seed")
	switch s := o.Searched; {
	case len(o.Groups) > 1:
		fmt.Fprintf(w, "%d of %s failed, in %d ways\n", len(o.Failures), judged, len(o.Groups))
	case len(o.Groups) == 1:
		fmt.Fprintf(w, "%d of %s failed\n", len(o.Failures), judged)
	case s.Runs > 0 && s.Points == 0:
		fmt.Fprintf(w, "no failure in %s\nsearched %s, with no point at which a thread could be stopped for another\n", judged, plural(s.Schedules, "distinct schedule"))
	default:
		fmt.Fprintf(w, "no failure in %s\nsearched %s, with up to %s in a run, at %s in the code\n",
			judged, plural(s.Schedules, "distinct schedule"), plural(int(s.Points), "preemption point"), plural(s.Sites, "site"))
	}
	if len(o.InconclusiveSeeds) > 0 {
		fmt.Fprintf(w, "inconclusive: seeds %v; %s\n", o.InconclusiveSeeds, starvedText)
	}
	bySeed := map[uint64]explore.Failure{}
	for _, f := range o.Failures {
		bySeed[f.Seed] = f
	}
	for _, g := range o.Groups {
		printGroup(w, g, bySeed)
	}
	if hadInput && len(o.FailingSeeds) > 0 {
		fmt.Fprintln(w, "\ngive the commands with a seed the same standard input")
	}
}

func printGroup(w *strings.Builder, g *explore.Group, bySeed map[uint64]explore.Failure) {
	const mostSeeds = 20
	f := bySeed[g.Seed]
	fmt.Fprintf(w, "\nseed %d: %s\n", f.Seed, failureTitle(f))
	for _, line := range slices.Concat(f.Threads, lastLines(f.Stdout), lastLines(f.Stderr)) {
		fmt.Fprintf(w, "  | %s\n", line)
	}
	if f.Replay != scheduleLine(g.Schedule) {
		fmt.Fprintf(w, "  %s\n", f.Replay)
	}
	var others, causes []string
	differed := false
	for _, seed := range g.Seeds {
		member := bySeed[seed]
		differed = differed || member.Replayed != nil && !*member.Replayed
		for _, cause := range member.UnrepeatableBecause {
			if len(causes) < mostSeeds && !slices.Contains(causes, cause) {
				causes = append(causes, cause)
			}
		}
		if seed != g.Seed {
			others = append(others, fmt.Sprint(seed))
		}
	}
	if len(others) > mostSeeds {
		others = append(others[:mostSeeds], fmt.Sprintf("and %d more", len(others)-mostSeeds))
	}
	if len(others) > 0 {
		fmt.Fprintf(w, "  seeds that fail in the same way: %s\n", strings.Join(others, ", "))
	}
	if differed {
		fmt.Fprintln(w, "  warning: a second run differed; if runs share files outside the working folder, use --jobs 1")
	}
	for _, cause := range causes {
		fmt.Fprintf(w, "  may not come back: %s\n", cause)
	}
	fmt.Fprintf(w, "\n  %s\n", strings.ReplaceAll(g.Explanation, "\n", "\n  "))
	if g.Schedule != "" {
		fmt.Fprintf(w, "  %s\n", scheduleLine(g.Schedule))
	}
}

// scheduleLine is the command that replays a schedule file, or "" if there is none.
func scheduleLine(path string) string {
	if path == "" {
		return ""
	}
	return shell.Line([]string{os.Args[0], "replay", path})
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
	text = schedule.Printable(strings.TrimRight(text, "\n"))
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
		details := strings.Join(slices.Concat(slices.Compact([]string{f.Replay, scheduleLine(f.Schedule)}), []string{f.Explanation}, f.Threads, []string{f.Stdout, f.Stderr}), "\n")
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
