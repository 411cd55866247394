package sandbox

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/engine"
)

// Options say how to run an [Experiment]. None but WallTimeout changes its result.
type Options struct {
	// Out is the folder for its output and reports. It is made if need be.
	Out string
	// Replace removes an earlier result from that folder, which is otherwise refused.
	Replace bool
	// Title heads the reports.
	Title string
	// Jobs is the number of cores to use: by default, all.
	Jobs int
	// Cluster, if set, has workers run it, as Spread says. Jobs is then for each machine.
	Cluster *Cluster
	Spread  Spread
	// Pool, if set, supplies the supervisor of a run that has no Cluster.
	Pool *Pool
	// WallTimeout limits the run in real time.
	WallTimeout time.Duration
	// Trace adds a trace of each node to the folder.
	Trace bool
	// Warn is called with anything that the user should know before trusting the result.
	Warn func(message string)
	// Progress is called a few times a second, with how many nodes have started and the virtual time.
	Progress func(started int, virtual time.Duration)
}

// An Outcome describes an experiment that has ended. Its report.json has more.
type Outcome struct {
	// Ending is Exited, Timeout for the experiment's Duration, Deadlock or WallTimeout.
	Ending Ending
	// Passed says that it ran to its end, and that every process ended as expected.
	Passed bool
	// Problem says what went wrong, unless that was only in processes.
	Problem string
	// Processes has those of every node, in order.
	Processes []ProcessOutcome

	// These are as in [Result].
	Virtual, Wall time.Duration
	Digest        string
	Unrepeatable  []string
	Threads       []string
	Starved       bool
	HostChanges   []string
}

// A ProcessOutcome is how an entry of a node's run list has ended.
type ProcessOutcome struct {
	Node  string
	Index int
	// Outcome and Expected are in words, such as "status 1", "signal SIGSEGV" and "running".
	Outcome, Expected string
	AsExpected        bool
	// Stdout and Stderr are the paths of its output, which exist if it has started.
	Stdout, Stderr string
}

// Run runs the experiment to its end. An error means that vtsandbox could not,
// or that ctx ended first; what was written until then is kept, marked as partial.
func (e *Experiment) Run(ctx context.Context, o Options) (*Outcome, error) {
	warnings, err := e.Check()
	switch {
	case err != nil:
		return nil, err
	case o.Out == "":
		return nil, errors.New("no output folder is named")
	case o.Jobs < 0 || o.WallTimeout < 0:
		return nil, errors.New("neither the number of jobs nor the timeout can be negative")
	}
	settings, err := o.Spread.settings(o.Jobs)
	if err != nil {
		return nil, err
	}
	plan, err := e.plan(&o)
	if err != nil {
		return nil, err
	}
	exchange := schedule.ExchangeOf(ctx)
	if exchange != nil {
		for i, n := range e.Nodes {
			plan.Nodes[i].Schedule, plan.Nodes[i].Recorded = exchange.Plans[n.Name], true
		}
	}
	plan.Report.Warnings = append([]string{}, warnings...)
	if plan.Out, err = results.Create(o.Out, o.Replace, &plan.Report); err != nil {
		return nil, fmt.Errorf("the output folder %s: %w", o.Out, err)
	}
	plan.Hidden = plan.Out.AndEarlierIn(plan.Dir)
	if o.Warn == nil {
		o.Warn = func(string) {}
	}
	for _, warning := range warnings {
		o.Warn(warning)
	}
	if o.Progress == nil {
		o.Progress = func(int, time.Duration) {}
	}
	var report *results.Report
	observer := engine.Observer{Warn: o.Warn, Progress: o.Progress}
	if o.Cluster == nil {
		report, err = delegateExperiment(ctx, o.Pool, plan, observer)
	} else {
		report, err = o.Cluster.pool.Run(ctx, plan, settings, observer)
	}
	switch {
	case err != nil:
		return nil, err
	case report.Ending == results.Interrupted:
		return nil, cmp.Or(context.Cause(ctx), errors.New(report.Problem))
	case report.Ending == results.Failed:
		return nil, errors.New(report.Problem)
	}
	for _, n := range report.Nodes {
		exchange.Keep(n.Name, n.Schedule)
	}
	return outcomeOf(report, plan.Out), nil
}

func outcomeOf(r *results.Report, out results.Folder) *Outcome {
	seconds := func(s float64) time.Duration { return time.Duration(math.Round(s * float64(time.Second))) }
	o := &Outcome{
		Ending: r.Ending, Passed: r.Passed, Problem: r.Problem,
		Virtual: seconds(r.VirtualSeconds), Wall: seconds(r.WallSeconds), Digest: r.Digest, Unrepeatable: r.UnrepeatableBecause, Starved: r.Starved,
	}
	for _, n := range r.Nodes {
		o.HostChanges = append(o.HostChanges, n.HostChanges...)
		for i, p := range n.Processes {
			o.Processes = append(o.Processes, ProcessOutcome{
				Node: n.Name, Index: i, Outcome: p.Outcome, Expected: p.Expected, AsExpected: p.AsExpected, Stdout: out.Path(p.Stdout), Stderr: out.Path(p.Stderr),
			})
		}
		for _, thread := range n.Threads {
			o.Threads = append(o.Threads, n.Name+": "+thread)
		}
	}
	return o
}
