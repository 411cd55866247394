package engine

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/container"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/machine"
	"github.com/vtsandbox/vtsandbox/tracer"
)

// A process is an entry of a node's run list, over all of its lives.
type process struct {
	*Process
	node  *node
	index int
	logs  []*os.File

	job      *tracer.Job
	launched *container.Container // until its life ends
	lives    []results.Life
	// sent has the signals that events have sent to the present life.
	sent     []syscall.Signal
	restarts int  // still to come
	over     bool // it has ended, and will not start again
	// outcome is how its last life ended, or the first that was unexpected.
	outcome    string
	unexpected bool
}

func newProcess(n *node, index int) *process {
	p := &process{Process: &n.Processes[index], node: n, index: index}
	for _, event := range n.Events {
		if event.Action == Restart && event.Process == index && event.At >= p.At && event.At < n.engine.limit() {
			p.restarts++
		}
	}
	return p
}

func (p *process) start() { p.node.fail(p.launch()) }

func (p *process) launch() error {
	n := p.node
	for _, name := range []string{n.result.Processes[p.index].Stdout, n.result.Processes[p.index].Stderr}[len(p.logs):] {
		log, err := n.engine.Out.Append(name)
		if err != nil {
			return err
		}
		p.logs = append(p.logs, log)
	}
	input, err := os.Open(os.DevNull)
	if err != nil {
		return err
	}
	defer input.Close()
	spec := container.Spec{
		Args: p.Args, Env: environment(n.engine.Env, p.Env), Gate: tracer.Gate(), TrapCounter: tracer.CounterFaults(), PlainSignals: true, AsRoot: n.KernelStack,
		Files: []container.File{{Number: 0, File: input}, {Number: 1, File: p.logs[0]}, {Number: 2, File: p.logs[1]}},
	}
	if spec.Filter, err = machine.Filter(n.features); err != nil {
		return err
	}
	if p.launched, err = n.box.Launch(spec); err != nil {
		return err
	}
	if err := n.engine.threads[n.thread].pin(p.launched.PID); err != nil {
		return err
	}
	if p.job, err = n.member.Load().Start(p.launched.PID, p.launched.Proceed, p.logs...); err != nil {
		return container.Explain(cmp.Or(p.launched.Failure(), err))
	}
	p.job.Ended, p.sent = p.ended, nil
	p.lives = append(p.lives, results.Life{StartSeconds: n.clock.Elapsed().Seconds(), End: results.Running})
	return nil
}

// environment returns base with the added variables, the last of each name, in place of its own.
func environment(base, added []string) []string {
	all, seen := slices.Concat(base, added), map[string]bool{}
	slices.Reverse(all)
	all = slices.DeleteFunc(all, func(variable string) (again bool) {
		name, _, _ := strings.Cut(variable, "=")
		again, seen[name] = seen[name], true
		return again
	})
	slices.Reverse(all)
	return all
}

// apply does nothing to a process whose time has not come.
func (p *process) apply(event Event) {
	switch {
	case p.job == nil:
	case event.Action == Signal:
		p.sent = append(p.sent, event.Signal)
		p.job.Signal(event.Signal, p.Compound)
	case event.Action == Kill:
		p.job.Kill()
	default:
		p.job.Kill()
		p.restarts--
		p.start()
	}
}

func (p *process) ended(status unix.WaitStatus) {
	n, life := p.node, &p.lives[len(p.lives)-1]
	life.EndSeconds, life.End, life.ExitStatus = n.clock.Elapsed().Seconds(), results.Exit, status.ExitStatus()
	outcome := fmt.Sprint("status ", life.ExitStatus)
	if failure, failed := errors.AsType[container.ExecError](p.launched.Failure()); failed {
		life.ExitStatus, outcome = failure.Explain(p.Args[0])
		_, _ = fmt.Fprintln(p.logs[1], "vtsandbox:", outcome) // the report has it too
	} else if status.Signaled() {
		life.End, life.ExitStatus, outcome = results.Signal, 128+int(status.Signal()), "signal "+signalName(status.Signal())
	}
	if p.job.Killed && status.Signal() == unix.SIGKILL {
		life.End, outcome = results.Killed, "killed by an event"
	}
	p.launched.Close()
	p.launched = nil
	if !p.unexpected {
		p.outcome, p.unexpected = outcome, !p.expects(life)
	}
	p.over = p.restarts == 0
	if p.over && !p.Daemon {
		n.finished, n.finishedAt = n.finished+1, n.clock.Elapsed()
	}
}

// expects takes a status of 128 plus a signal for that signal, as shells and JVMs report it so.
func (p *process) expects(life *results.Life) bool {
	switch e := p.Expect; {
	case e.Any || life.End == results.Killed || slices.Contains(p.sent, syscall.Signal(life.ExitStatus-128)):
		return true
	case life.End == results.Running:
		return e.Running || p.Daemon && e == Expectation{}
	case e.Signal != 0:
		return life.ExitStatus == 128+int(e.Signal)
	default:
		return !e.Running && life.ExitStatus == e.Status
	}
}

func signalName(sig syscall.Signal) string { return cmp.Or(unix.SignalName(sig), fmt.Sprint(int(sig))) }

// describe does not blame a process for being cut short with the run.
func (p *process) describe(r *results.Process) {
	e := p.node.engine
	r.Lives, r.Outcome, r.AsExpected = append([]results.Life{}, p.lives...), p.outcome, !p.unexpected
	switch last := len(r.Lives) - 1; {
	case last < 0:
		r.Outcome, r.AsExpected = "not started", p.Daemon || p.Expect.Any || results.IsPartial(e.Report.Ending)
	case r.Lives[last].End == results.Running:
		r.Lives[last].EndSeconds = max(e.now.Seconds(), r.Lives[last].StartSeconds)
		if !p.unexpected {
			r.Outcome, r.AsExpected = "running", p.expects(&r.Lives[last]) || results.IsPartial(e.Report.Ending)
		}
	}
	switch expect := p.Expect; {
	case expect.Any:
		r.Expected = "anything"
	case expect.Running:
		r.Expected = "running"
	case expect.Signal != 0:
		r.Expected = "signal " + signalName(expect.Signal)
	case expect.Status == 0 && p.Daemon:
		r.Expected = "running, or status 0"
	default:
		r.Expected = fmt.Sprint("status ", expect.Status)
	}
}

func (p *process) close() (err error) {
	if p.launched != nil {
		p.launched.Close()
	}
	for _, log := range p.logs {
		err = cmp.Or(err, log.Close())
	}
	return err
}
