package main

import (
	"errors"
	"fmt"
	"math"
	"runtime"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/explore"
	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/trial"
	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/sandbox"
)

func exploreCommand() *cli.Command {
	return &cli.Command{
		Name:      "explore",
		Usage:     "find flaky failures: run a command or an experiment under many thread schedules",
		ArgsUsage: "(-- CMD [ARG...] | FILE)",
		Description: "Each run uses --chaos with another seed, counting up from --seed. For each way of failing, it shrinks the schedule\n" +
			"to the fewest preemptions, says where those are, and saves a file for `vtsandbox replay`.\n" +
			"Each run gets the same input, and its changes to the working folder are discarded.\n" +
			"A run that hits --wall-timeout because the host is busy is inconclusive, and is not counted as a failure.\n" +
			"With an experiment file, the nodes' settings, such as the clock, come from the file and not from flags.\n" +
			"Exit status: 0 if no run fails, else 1; 124 if every run is inconclusive.",
		Flags: trialFlags(
			&cli.StringFlag{Name: "seeds", Value: "100", DefaultText: "100", Usage: "try `N` seeds"},
			&cli.StringFlag{Name: "jobs", Value: strconv.Itoa(runtime.NumCPU()), DefaultText: "one for each core", Usage: "run `N` seeds in parallel"},
			&cli.BoolFlag{Name: "fail-fast", DisableDefaultText: true, Usage: "stop at the first failure"},
			&cli.StringFlag{Name: "for", Usage: "start no seed after this `DURATION` of real time; without --seeds, go on until then"},
			&cli.StringFlag{Name: "from", Usage: "try the schedule in `FILE` and then search near it, with its flags and by default its command, to check a fix"},
			&cli.StringFlag{Name: "out", DefaultText: "$TMPDIR/vtsandbox-schedules-UID", Usage: "save the schedule files in `DIR`, which should be outside the working folder"},
			&cli.StringFlag{Name: "shrink-for", Value: "1m", DefaultText: "1m", Usage: "spend at most this `DURATION` of real time on shrinking schedules"},
			&cli.BoolFlag{Name: "no-shrink", DisableDefaultText: true, Usage: "save and explain each schedule as it was found"},
			&cli.BoolFlag{Name: "chaos", Hidden: true},
		),
		Action: runExplore,
	}
}

func runExplore(c *cli.Context) error {
	var problems []error
	plan := explore.Plan{Seeds: flagValue(c, "seeds", units.Count, &problems), Jobs: flagValue(c, "jobs", units.Count, &problems), FailFast: c.Bool("fail-fast")}
	plan.For = flagValue(c, "for", units.Duration, &problems)
	shrinking := flagValue(c, "shrink-for", units.Duration, &problems)
	if c.Bool("no-shrink") {
		shrinking = 0
	}
	if err := errors.Join(problems...); err != nil {
		return err
	}
	t, c, err := prepareSearch(c, &plan)
	if err != nil {
		return err
	}
	defer t.release()
	for _, clock := range t.clocks {
		if clock == sandbox.CPUTime || clock == sandbox.Dilated {
			return fmt.Errorf("--clock %s does not repeat, so no seed could bring a failure back; use events or instructions", clock)
		}
	}
	total := plan.Seeds
	if plan.For > 0 && !c.IsSet("seeds") {
		// The bound on failures is one on memory.
		total, plan.Seeds, plan.MostFailures = 0, int(min(math.MaxUint64-t.seed, math.MaxInt32))+1, 1000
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
	plan.Replay = func(seed uint64, schedule string) string {
		if plan.From != nil {
			return scheduleLine(schedule)
		}
		return replayLine(c, t, seed)
	}
	out, err := makeOutFolder(c)
	if err != nil {
		return err
	}

	var finish func()
	plan.Done, finish = showProgress("seeds", total)
	outcome, err := plan.Execute(t.ctx)
	_, void := errors.AsType[trial.VoidError](err)
	finish()
	if err != nil && !t.interrupted(err) && (void || outcome.SeedsTried == 0) {
		return startFailure(err)
	}
	plan.Explain(t.ctx, outcome, shrinking, func(g *explore.Group) {
		if err := saveSchedule(c, t, out, g); err != nil {
			log.Warn(fmt.Sprintf("save the schedule of seed %d: %v", g.Seed, err))
		}
	})
	if out != "" && len(outcome.Groups) > 0 && inFolder(out, t.folder) {
		log.Warn("--out is in the working folder, so the program can see the schedule files, which may change a replay")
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

// prepareSearch applies --from, and returns the context that has the flags of its file.
func prepareSearch(c *cli.Context, plan *explore.Plan) (*trials, *cli.Context, error) {
	if !c.IsSet("from") {
		t, err := prepareTrials(c, preparerFor(c))
		return t, c, err
	}
	from, c, err := readOrigin(c, c.String("from"), c.Args().Slice())
	if err != nil {
		return nil, nil, err
	}
	plan.From, plan.Near = from.Decisions(), from.Functions
	t, err := from.prepare(c, true)
	return t, c, err
}
