package sandbox

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/base/seeds"
	"github.com/vtsandbox/vtsandbox/internal/base/shell"
	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/container"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/engine"
)

// plan fills in the defaults of an experiment that has been checked.
func (e *Experiment) plan(o *Options) (*engine.Plan, error) {
	events := slices.Clone(e.Events)
	slices.SortStableFunc(events, func(a, b Event) int { return cmp.Compare(a.At, b.At) })
	p := &engine.Plan{
		Network: e.topology(events), Env: slices.Concat(inheritedEnvironment(), variables(e.Env)), StartTime: e.StartTime,
		Duration: e.Duration, WallTimeout: o.WallTimeout, Jobs: cmp.Or(o.Jobs, runtime.NumCPU()),
	}
	if p.StartTime.IsZero() {
		p.StartTime = defaultStart
	}
	if e.Dir != "" {
		var err error
		if p.Dir, err = filepath.Abs(e.Dir); err == nil {
			p.Dir, err = filepath.EvalSymlinks(p.Dir)
		}
		if err != nil {
			return nil, fmt.Errorf("find the experiment's folder: %w", err)
		}
	}
	p.Report = firstReport(o.Title, &p.Network, events)
	byNode, offsets := map[string][]Event{}, e.clockOffsets(p.Network.Seed)
	for _, event := range events {
		byNode[event.Node] = append(byNode[event.Node], event)
	}
	for i := range e.Nodes {
		n := &e.Nodes[i]
		planned, err := n.plan(p, byNode[n.Name], o.Trace)
		if err != nil {
			return nil, fmt.Errorf("node %s: %w", n.Name, err)
		}
		planned.StartTime = planned.StartTime.Add(offsets[i])
		p.Nodes, p.Report.Chaos = append(p.Nodes, planned), p.Report.Chaos || n.Chaos
		n.describe(&p.Report.Nodes[i], planned.Clock)
	}
	return p, nil
}

// clockOffsets sets the wall clocks apart, by up to 100 µs or a microsecond a node. Programs seed
// themselves from the time, and peers that draw the same numbers may never settle an election.
func (e *Experiment) clockOffsets(seed uint64) (offsets []time.Duration) {
	taken := make([]bool, max(100, len(e.Nodes)))
	for _, n := range e.Nodes {
		random := rand.New(seeds.Stream(seed, "clock "+n.Name))
		slot := random.IntN(100)
		for taken[slot] {
			slot = (slot + 1) % len(taken)
		}
		taken[slot], offsets = true, append(offsets, time.Duration(slot)*time.Microsecond+time.Duration(random.IntN(1000)))
	}
	return offsets
}

// inheritedEnvironment leaves out a shell's own state, which would make a run depend on where
// it was started, and the proxies, which no node can reach.
func inheritedEnvironment() []string {
	own := slices.DeleteFunc(os.Environ(), func(variable string) bool {
		name, _, _ := strings.Cut(variable, "=")
		return name == "_" || name == "OLDPWD" || name == "SHLVL" || strings.HasSuffix(strings.ToLower(name), "_proxy")
	})
	return append(own, "PWD="+container.WorkingFolder, "TMPDIR="+container.TemporaryFolder)
}

func variables(env map[string]string) (list []string) {
	for _, name := range slices.Sorted(maps.Keys(env)) {
		list = append(list, name+"="+env[name])
	}
	return list
}

func (n *Node) plan(p *engine.Plan, events []Event, traced bool) (engine.Node, error) {
	settings, err := n.settings()
	if err == nil && (len(n.Run) > 0 || n.Stack == KernelStack) {
		err = settings.MakeMountPoints()
	}
	settings.Seed = seeds.Stream(p.Network.Seed, "node "+n.Name).Uint64()
	if settings.StartTime.IsZero() {
		settings.StartTime = p.StartTime
	}
	planned := engine.Node{Settings: settings, Skew: n.Skew, Pcap: n.Pcap}
	for _, event := range events {
		planned.DiskFaults = planned.DiskFaults || event.Disk != DiskFault{}
		planned.Events = append(planned.Events, event.plan(len(n.Run))...)
	}
	env := append([]string{"HOSTNAME=" + n.Name}, variables(n.Env)...)
	var commands []string
	for i, process := range n.Run {
		signalled := slices.ContainsFunc(planned.Events, func(e engine.Event) bool { return e.Action == engine.Signal && e.Process == i })
		planned.Processes = append(planned.Processes, process.plan(env, signalled))
		commands = append(commands, process.text())
	}
	if traced {
		described := commandSpec{Settings: planned.Settings, Args: commands, Env: slices.Concat(p.Env, env), Dir: container.WorkingFolder, Timeout: p.Duration}
		described.Seed = p.Network.Seed // the one that the user gave, from which the node's is derived
		planned.Trace = []trace.Header{described.traceHeader()}
	}
	return planned, err
}

var (
	// A simple command starts with a word that is no assignment, and has nothing that starts another.
	simpleCommand = regexp.MustCompile("^\\s*([\\w./+-]+)(\\s[^;&|()`\\n]*)?\\s*$")
	// These work only in the shell itself.
	builtins = strings.Fields(". alias break cd command continue eval exec exit export read return set shift trap ulimit umask unset wait")
)

// plan returns the process as the engine runs it. A simple command that is to be signalled is run with exec, since the shell would
// otherwise die of the signal in its place.
func (p *Process) plan(env []string, signalled bool) engine.Process {
	planned := engine.Process{Args: p.Args, Env: slices.Concat(env, variables(p.Env)), At: p.At, Daemon: p.Daemon, Expect: engine.Expectation(p.Expect)}
	if len(p.Args) > 0 {
		return planned
	}
	planned.Args = []string{"/bin/sh", "-c", p.Script}
	switch match := simpleCommand.FindStringSubmatch(p.Script); {
	case match == nil:
		planned.Compound = true
	case signalled && !slices.Contains(builtins, match[1]):
		planned.Args[2] = "exec " + strings.TrimSpace(p.Script)
	}
	return planned
}

func (p *Process) text() string { return cmp.Or(p.Script, shell.Line(p.Args)) }

// plan returns the steps of an event on a node that has so many processes.
func (e *Event) plan(processes int) (steps []engine.Event) {
	add := func(wanted bool, step engine.Event) {
		step.At = e.At
		if wanted {
			steps = append(steps, step)
		}
	}
	for i := range processes {
		if e.Process == nil || *e.Process == i {
			add(e.Signal != 0, engine.Event{Action: engine.Signal, Process: i, Signal: e.Signal})
			add(e.Kill, engine.Event{Action: engine.Kill, Process: i})
			add(e.Restart, engine.Event{Action: engine.Restart, Process: i})
		}
	}
	add(e.Pause != 0, engine.Event{Action: engine.Pause, Length: e.Pause})
	add(e.Step != 0, engine.Event{Action: engine.Step, Length: e.Step})
	add(e.TDF != 0, engine.Event{Action: engine.Dilate, Factor: e.TDF})
	add(e.Disk.Slow != 0, engine.Event{Action: engine.SlowDisk, Factor: e.Disk.Slow})
	add(e.Disk.Stall != 0, engine.Event{Action: engine.StallDisk, Length: e.Disk.Stall})
	if e.Disk.Fail != nil {
		add(true, engine.Event{Action: engine.FailDisk, Errno: *e.Disk.Fail})
	}
	if e.Skew != nil {
		add(true, engine.Event{Action: engine.Skew, Factor: *e.Skew})
	}
	return steps
}

func (n *Node) describe(r *results.Node, clock string) {
	r.Clock, r.Stack, r.Processes = clock, string(cmp.Or(n.Stack, VirtualStack)), []results.Process{}
	if n.Pcap {
		r.Pcap = results.NodePath(n.Name, results.PcapName)
	}
	for i, p := range n.Run {
		stem := results.NodePath(n.Name, strconv.Itoa(i))
		r.Processes = append(r.Processes, results.Process{Command: p.text(), Daemon: p.Daemon, Lives: []results.Life{}, AsExpected: true, Stdout: stem + ".stdout", Stderr: stem + ".stderr"})
	}
}
