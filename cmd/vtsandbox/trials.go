package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/urfave/cli/v2"
	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/summary"
	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/trial"
	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
	"github.com/vtsandbox/vtsandbox/sandbox"
)

// trialFlags are those that repeat and explore share.
func trialFlags(own ...cli.Flag) []cli.Flag {
	return slices.Concat(append(own,
		setFlag(),
		&cli.BoolFlag{Name: "json", DisableDefaultText: true, Usage: "print the result as JSON"},
		&cli.StringFlag{Name: "junit", Usage: "also write the result to `FILE` as JUnit XML"},
		inPlaceFlag(),
	), runFlags(), clusterFlags("distribute the runs over `N` worker processes"))
}

func inPlaceFlag() cli.Flag {
	return &cli.BoolFlag{Name: "in-place", DisableDefaultText: true, Usage: "let the runs change the working folder, instead of discarding their changes"}
}

// trials is what repeat and explore need to run a command or an experiment many times.
type trials struct {
	subject trial.Subject
	words   []string
	seed    uint64
	// folder is the one that the runs see as their working folder.
	folder string
	clocks []sandbox.Clock
	// command is nil for an experiment.
	command *trial.Command
	// workers and cores are those of the cluster, or 0.
	workers, cores int

	junit   *output // nil for none
	ctx     context.Context
	release func()
}

// namesExperiment tells `repeat FILE` from `repeat -- CMD` and `repeat CMD`.
func namesExperiment(c *cli.Context) bool {
	return c.NArg() == 1 && os.Args[len(os.Args)-2] != "--" && looksLikeExperiment(c.Args().First())
}

// A preparer reads the flags and the arguments that describe a command, or an experiment.
type preparer func(c *cli.Context, cluster *sandbox.Cluster, pool *sandbox.Pool, warn func(string)) (*trials, error)

func preparerFor(c *cli.Context) preparer {
	if namesExperiment(c) {
		return experimentTrials
	}
	return commandTrials(readInput)
}

func commandTrials(input func() (*trial.Input, error)) preparer {
	return func(c *cli.Context, cluster *sandbox.Cluster, pool *sandbox.Pool, warn func(string)) (*trials, error) {
		if !c.Args().Present() {
			return nil, fmt.Errorf("no program to run; use: %s [flags] -- CMD [ARG...], or for an experiment: %[1]s [flags] FILE", c.Command.HelpName)
		}
		if c.IsSet("set") {
			return nil, errors.New("--set is for the vars of an experiment file, and a command has none")
		}
		command, err := commandFrom(c)
		if err != nil {
			return nil, err
		}
		if cluster != nil && c.Bool("in-place") {
			return nil, errors.New("--in-place cannot go with workers, whose runs would change the folder under each other")
		}
		command.Throwaway, command.Env, command.Warn, command.Cluster = !c.Bool("in-place"), environmentOfATrial(), warn, cluster
		command.PrivateTmp, command.Pool = true, pool
		subject := &trial.Command{Command: *command}
		subject.Input, err = input()
		return &trials{subject: subject, command: subject, seed: *command.Seed, folder: ".", clocks: []sandbox.Clock{command.Clock}}, err
	}
}

func experimentTrials(c *cli.Context, cluster *sandbox.Cluster, pool *sandbox.Pool, warn func(string)) (*trials, error) {
	for _, flag := range append(runFlags(), &cli.BoolFlag{Name: "in-place"}, &cli.BoolFlag{Name: "native"}) {
		if name := flag.Names()[0]; c.IsSet(name) && !slices.Contains([]string{"seed", "start-time", "timeout", "wall-timeout", "no-fast-path"}, name) {
			return nil, fmt.Errorf("--%s is for a command; an experiment has its nodes' settings in its file", name)
		}
	}
	e, options, err := experimentFrom(c, c.Args().First())
	if err != nil {
		return nil, err
	}
	options.Cluster, options.Spread.Workers = cluster, 1
	options.Pool, options.Warn = pool, warn
	if c.Command.Name == "explore" || cluster != nil && !c.IsSet("nats") {
		options.Jobs = 1 // its runs share the cores
	}
	t := &trials{subject: trial.Experiment{Experiment: e, Options: options}, seed: *cmp.Or(e.Seed, new(uint64(1))), folder: e.Dir}
	for _, n := range e.Nodes {
		t.clocks = append(t.clocks, n.Clock)
	}
	return t, nil
}

func prepareTrials(c *cli.Context, prepare preparer) (*trials, error) {
	cluster, err := openCluster(c.Context, c)
	if err != nil {
		return nil, err
	}
	var warned sync.Map
	pool := &sandbox.Pool{}
	t, err := prepare(c, cluster, pool, func(message string) {
		if _, before := warned.LoadOrStore(message, true); !before {
			log.Warn(schedule.Printable(message))
		}
	})
	if err != nil {
		return nil, err
	}
	t.words = c.Args().Slice()
	if t.junit, err = createOutput(c, "junit"); err != nil {
		return nil, err
	}
	if cluster != nil {
		t.workers, t.cores = cluster.Size()
	}
	var stop func()
	t.ctx, stop = signal.NotifyContext(c.Context, unix.SIGINT, unix.SIGTERM)
	t.release = func() {
		stop()
		t.junit.abandon()
		if cluster != nil {
			cluster.Close()
		}
		pool.Close()
	}
	return t, nil
}

// environmentOfATrial leaves out the variables in which a shell keeps its own
// state, so that a replay from another prompt or script is the same run.
func environmentOfATrial() []string {
	return slices.DeleteFunc(os.Environ(), func(variable string) bool {
		name, _, _ := strings.Cut(variable, "=")
		return name == "_" || name == "OLDPWD" || name == "SHLVL"
	})
}

// readInput takes all of standard input, unless that is a terminal or another device.
func readInput() (*trial.Input, error) {
	if info, err := os.Stdin.Stat(); err != nil || info.Mode()&os.ModeCharDevice != 0 {
		return trial.ReadInput(strings.NewReader(""))
	}
	notice := time.AfterFunc(3*time.Second, func() {
		log.Warn("waiting for the end of standard input, which every run is given; if there is none, add </dev/null")
	})
	defer notice.Stop()
	return trial.ReadInput(os.Stdin)
}

// interrupted reports whether err only says that the user has asked us to stop.
func (t *trials) interrupted(err error) bool { return err != nil && t.ctx.Err() != nil }

// publish gives the result in each form that was asked for.
func (t *trials) publish(c *cli.Context, document any, text func(*strings.Builder), cases []summary.Case) error {
	var out strings.Builder
	if !c.Bool("json") {
		text(&out)
	} else if err := summary.Write(&out, document); err != nil {
		return err
	}
	_, err := os.Stdout.WriteString(out.String())
	if t.junit != nil {
		err = errors.Join(err, summary.WriteJUnit(t.junit, "vtsandbox "+c.Command.Name, cases), t.junit.commit())
	}
	return err
}

// statusInterrupted is what a shell reports for Ctrl-C.
const statusInterrupted = exitStatus(130)

// startFailure gives a run that tells nothing the status that exec gives it.
func startFailure(err error) error {
	if failure, ok := errors.AsType[trial.VoidError](err); ok {
		log.Error(schedule.Printable(failure.Problem))
		return exitStatus(failure.Status)
	}
	return errors.New(schedule.Printable(err.Error()))
}

// showProgress draws a bar if standard error is a terminal, or with a total of 0, a count.
func showProgress(label string, total int) (step, finish func()) {
	if !term.IsTerminal(int(os.Stderr.Fd())) {
		return func() {}, func() {}
	}
	progress := mpb.New(mpb.WithOutput(os.Stderr), mpb.WithWidth(40))
	var bar *mpb.Bar
	if total == 0 {
		bar = progress.New(0, mpb.NopStyle(), mpb.PrependDecorators(decor.Name(label+" "), decor.CurrentNoUnit("%d in "), decor.Elapsed(decor.ET_STYLE_GO)))
	} else {
		bar = progress.AddBar(int64(total), mpb.BarRemoveOnComplete(),
			mpb.PrependDecorators(decor.Name(label+" "), decor.CountersNoUnit("%d/%d")),
			mpb.AppendDecorators(decor.AverageETA(decor.ET_STYLE_GO)))
	}
	return bar.Increment, func() {
		bar.Abort(true)
		progress.Wait()
	}
}

func plural(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
