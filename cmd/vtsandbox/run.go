package main

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"
	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/trial"
	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/sandbox"
)

func runCommand() *cli.Command {
	return &cli.Command{
		Name:      "run",
		Usage:     "run an experiment file: many nodes on a simulated network",
		ArgsUsage: "FILE",
		Description: "FILE is YAML or JSON that lists the nodes, their commands, the links and the faults to inject.\n" +
			"The output folder gets each process's standard output and error, report.json and report.html.\n" +
			"Exit status: 0 if every process ended as expected, else 1; 124 if --wall-timeout cuts the run short;\n" +
			"125 an invalid file, a full disk or an error in vtsandbox; 130 interrupted.",
		Flags: slices.Concat([]cli.Flag{
			&cli.StringFlag{Name: "out", DefaultText: "NAME.out for NAME.yaml, or NAME-2.out and so on if that exists", Usage: "put the results in `DIR`"},
			&cli.BoolFlag{Name: "force", DisableDefaultText: true, Usage: "replace an earlier result in the output folder"},
			&cli.StringFlag{Name: "jobs", DefaultText: "all", Usage: "use `N` cores; this does not change the result"},
			&cli.StringFlag{Name: "seed", DefaultText: "the file's", Usage: "seed all randomness with `N`; the same seed gives the same run"},
			startTimeFlag("the file's, else "),
			nowFlag(),
			setFlag(),
			chaosFlag(),
			noFastPathFlag(),
			&cli.StringFlag{Name: "timeout", DefaultText: "the file's duration", Usage: "end the run after this `DURATION` of virtual time, such as 90s or 1h"},
			&cli.StringFlag{Name: "wall-timeout", Usage: "end the run after this `DURATION` of real time"},
			&cli.BoolFlag{Name: "pcap", DisableDefaultText: true, Usage: "capture every node's packets in a pcap file"},
			&cli.BoolFlag{Name: "trace", DisableDefaultText: true, Usage: "record every node's system calls, for the trace and diff commands"},
		}, clusterFlags("distribute the nodes over `N` worker processes; this does not change the result"), spreadFlags()),
		Action: runExperiment,
	}
}

func spreadFlags() []cli.Flag {
	return []cli.Flag{
		partitionerFlag(),
		&cli.StringFlag{Name: "repartition", Usage: "with workers, reassign links to them by the observed traffic after each `DURATION` of virtual time"},
		&cli.BoolFlag{Name: "no-payload-cache", DisableDefaultText: true, Usage: "with workers, send whole packets between them, and not just the headers"},
	}
}

func spreadFrom(c *cli.Context, problems *[]error) sandbox.Spread {
	for _, flag := range spreadFlags() {
		if name := flag.Names()[0]; c.IsSet(name) && !wantsCluster(c) {
			*problems = append(*problems, fmt.Errorf("--%s needs --workers or --nats", name))
		}
	}
	return sandbox.Spread{Partitioner: partitionerFrom(c, problems), Repartition: flagValue(c, "repartition", units.Duration, problems), NoPayloadCache: c.Bool("no-payload-cache")}
}

// experimentFrom reads a file, and applies the flags that are set of those that every command with an experiment has.
func experimentFrom(c *cli.Context, path string) (*sandbox.Experiment, sandbox.Options, error) {
	options := sandbox.Options{Title: filepath.Base(path)}
	e, err := readExperiment(c, path)
	if err != nil {
		return nil, options, err
	}
	var problems []error
	if c.IsSet("seed") {
		e.Seed = new(flagValue(c, "seed", units.Seed, &problems))
	}
	if c.IsSet("timeout") {
		e.Duration = flagValue(c, "timeout", units.Duration, &problems)
	}
	for i := range e.Nodes {
		e.Nodes[i].Chaos = e.Nodes[i].Chaos || c.Bool("chaos")
		e.Nodes[i].Pcap = e.Nodes[i].Pcap || c.Bool("pcap")
		e.Nodes[i].NoFastPath = c.Bool("no-fast-path")
	}
	options.WallTimeout = flagValue(c, "wall-timeout", units.Duration, &problems)
	return e, options, errors.Join(problems...)
}

func runExperiment(c *cli.Context) error {
	if c.NArg() != 1 {
		return errors.New("run takes one experiment file; use: vtsandbox run [flags] FILE, or for a command: vtsandbox exec -- CMD")
	}
	e, options, err := experimentFrom(c, c.Args().First())
	problems := []error{err}
	options.Jobs, options.Out = flagValue(c, "jobs", units.Count, &problems), flagValue(c, "out", units.Path, &problems)
	options.Spread = spreadFrom(c, &problems)
	if err := errors.Join(problems...); err != nil {
		return err
	}
	options.Replace, options.Trace = c.Bool("force"), c.Bool("trace")
	if options.Out == "" {
		options.Out = defaultOut(options.Title, options.Replace)
	}
	ctx, stop := signal.NotifyContext(c.Context, unix.SIGINT, unix.SIGTERM, unix.SIGHUP)
	defer stop()
	if options.Cluster, err = openCluster(ctx, c); err != nil {
		return err
	} else if options.Cluster != nil {
		defer options.Cluster.Close()
	}
	line := newProgressLine(e)
	options.Progress, options.Warn = line.show, func(message string) {
		line.clear()
		log.Warn(message)
	}
	outcome, err := e.Run(ctx, options)
	line.clear()
	switch {
	case errors.Is(err, results.ErrTaken):
		return fmt.Errorf("%w; name another with --out, or add --force", err)
	case err != nil && ctx.Err() != nil:
		log.Error("interrupted; the partial results are in " + options.Out)
		return statusInterrupted
	case err != nil:
		return err
	}
	return conclude(outcome, options.Out)
}

func defaultOut(file string, replace bool) string {
	stem := strings.TrimSuffix(file, filepath.Ext(file))
	for out, number := stem+".out", 2; ; out, number = fmt.Sprintf("%s-%d.out", stem, number), number+1 {
		if _, err := os.Lstat(out); err != nil || replace {
			return out
		}
	}
}

// conclude says what went wrong on standard error, and sums the run up on standard output.
func conclude(o *sandbox.Outcome, out string) error {
	verdict, status := "passed", exitStatus(0)
	if o.Ending == sandbox.WallTimeout {
		verdict, status = "cut short", 124
	} else if !o.Passed {
		verdict, status = "failed", 1
	}
	if !o.Passed {
		complaints := trial.Complaints(o, true)
		if o.Ending == sandbox.Timeout && slices.ContainsFunc(o.Processes, func(p sandbox.ProcessOutcome) bool { return !p.AsExpected && p.Outcome == "running" }) {
			complaints = append(complaints, "the run reached its duration; raise that, or give `daemon: true` to a process that need not end")
		}
		log.Error(strings.Join(complaints, "\n  "))
	}
	repeats := "digest " + o.Digest[:16]
	if len(o.Unrepeatable) > 0 {
		repeats = "may not repeat"
	}
	if len(o.Unrepeatable) > 0 && o.Ending != sandbox.WallTimeout {
		log.Warn("the run may not repeat: " + o.Unrepeatable[0])
	}
	if _, err := fmt.Printf("%s: %s of virtual time in %s, %s; see %s\n", verdict, o.Virtual.Round(time.Millisecond), o.Wall.Round(time.Millisecond),
		repeats, filepath.Join(out, results.PageName)); err != nil {
		return err
	}
	return status
}
