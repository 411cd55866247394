package main

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/explore"
	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/trial"
	"github.com/vtsandbox/vtsandbox/internal/base/shell"
	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
)

func replayCommand() *cli.Command {
	return &cli.Command{
		Name:      "replay",
		Usage:     "run a schedule file from explore again, and explain its failure",
		ArgsUsage: "FILE",
		Description: "It works from any folder. It prints the command that it is about to run, and what has changed since the file was\n" +
			"saved. If the run leaves the schedule, it says where. A schedule file runs its command as you, so give one from a stranger --dry-run first.\n" +
			"Exit status: that of the run, as for exec or run; 125 a damaged file or an error in vtsandbox; 130 interrupted.",
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "trace", Usage: "record the run's system calls and its explanation in `FILE`; for an experiment, that is an output folder"},
			&cli.StringFlag{Name: "wall-timeout", DefaultText: "the file's", Usage: "end the run after this `DURATION` of real time"},
			&cli.StringFlag{Name: "dir", DefaultText: "the file's", Usage: "use `DIR` as the working folder, as on another machine"},
			&cli.BoolFlag{Name: "keep-env", DisableDefaultText: true, Usage: "also pass on the environment variables that the failing run did not have"},
			&cli.BoolFlag{Name: "dry-run", DisableDefaultText: true, Usage: "print the command and what has changed, and run nothing"},
		},
		Action: runReplay,
	}
}

func runReplay(c *cli.Context) error {
	if c.NArg() != 1 {
		return errors.New("replay takes one schedule file; make one with: vtsandbox explore -- CMD")
	} else if c.IsSet("trace") && sameFile(c.String("trace"), c.Args().First()) {
		return errors.New("--trace names the schedule file itself")
	}
	from, c, err := readOrigin(c, c.Args().First(), nil)
	if err != nil {
		return err
	}
	t, err := from.prepare(c, c.Bool("keep-env"))
	if err != nil {
		return err
	}
	defer t.release()
	if c.Bool("dry-run") {
		return nil
	}
	variation := trial.Variation{Seed: &t.seed, Plan: explore.Fixed(from.Decisions(), true), Stdout: os.Stdout, Stderr: os.Stderr}
	var traceFile *output
	if t.command == nil {
		variation.Trace = c.String("trace")
	} else if traceFile, err = createOutput(c, "trace"); err != nil {
		return err
	} else if traceFile != nil {
		defer traceFile.abandon()
		t.command.Trace = traceFile
	}
	run, err := t.subject.Run(t.ctx, variation)
	if err == nil && traceFile != nil {
		err = traceFile.commit()
	}
	if t.interrupted(err) {
		return statusInterrupted
	} else if err != nil {
		return startFailure(err)
	}
	from.judge(run)
	return exitStatus(run.Status)
}

// judge says how a replay compares with the file's run.
func (o *origin) judge(run trial.Trial) {
	if run.Problem != "" {
		say("%s", describeProblem(run.Result))
	}
	for _, line := range o.Departures(run.Records) {
		say("%s", line)
	}
	search := "to search near this schedule, use: " + shell.Line([]string{os.Args[0], "explore", "--from", o.path})
	story := strings.ReplaceAll("\n"+explore.Tell(run.Records, run.Ending, run.Status), "\n", "\n  ")
	switch expected := o.Failure; {
	case run.Status == 0:
		say("the failure did not come back, which does not yet show that it is gone; %s", search)
	case run.Status != expected.ExitStatus || string(run.Ending) != expected.Ending:
		say("the run failed in another way than the file's, which had status %d (%.20s); %s%s", expected.ExitStatus, expected.Ending, search, story)
	case run.Digest == expected.Digest:
		say("the failure came back, with the same digest%s", story)
	default:
		say("the failure came back%s", story)
	}
	for _, cause := range run.Unrepeatable {
		log.Warn("the run may not repeat: " + schedule.Printable(cause))
	}
}

// announcement gives what is about to be run, where, and with which flags. No word of it can pass for a line of ours.
func (o *origin) announcement(c *cli.Context, env []string) string {
	var flags []string
	for _, flag := range storedFlags() {
		name := flag.Names()[0]
		if text, takesValue := flag.(*cli.StringFlag); takesValue && c.IsSet(name) && c.String(name) != text.Value {
			flags = append(flags, "--"+name, c.String(name))
		} else if !takesValue && c.Bool(name) {
			flags = append(flags, "--"+name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(varsFrom(c))) {
		flags = append(flags, "--set", name+"="+varsFrom(c)[name])
	}
	what := shell.Line(o.Words())
	if o.Experiment != "" {
		what = "the experiment " + what
	} else if program := o.FindProgram(env); program != "" && program != o.Command[0] {
		what += " # " + shell.Line([]string{string(program)})
	}
	indent := strings.NewReplacer("\n", "\n    ").Replace
	return fmt.Sprintf("running %s\n  in %s, with %s", indent(what), strconv.Quote(string(o.Folder)), indent(shell.Line(flags)))
}
