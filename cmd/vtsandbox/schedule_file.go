package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/explore"
	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/schedulefile"
	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/trial"
	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/internal/base/version"
	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
)

// storedFlags are those that a schedule file can set.
func storedFlags() []cli.Flag { return append(runFlags(), inPlaceFlag(), nowFlag()) }

// flagsOf returns the settings of a group's run. A command's defaults are spelt out, since another release may have others.
func flagsOf(c *cli.Context, t *trials, g *explore.Group) (flags map[string]string, err error) {
	flags = map[string]string{}
	for _, stored := range storedFlags() {
		name := stored.Names()[0]
		if c.IsSet(name) || t.command != nil && slices.Contains([]string{"clock", "quantum", "cpus", "disk", "net"}, name) {
			flags[name] = c.String(name)
		}
	}
	flags["seed"] = strconv.FormatUint(g.Seed, 10)
	var times []string
	if e, ok := t.subject.(trial.Experiment); ok {
		times = startTimeWords(e.StartTime, e.Nodes)
	} else {
		times = startTimeWords(t.command.StartTime, nil)
	}
	for pair := range slices.Chunk(times, 2) {
		flags[strings.TrimPrefix(pair[0], "--")] = pair[1]
	}
	if g.Counter != "" {
		flags["counter"] = string(g.Counter)
	}
	if root := flags["rootfs"]; root != "" {
		flags["rootfs"], err = filepath.Abs(root)
	}
	return flags, err
}

func fileOf(c *cli.Context, t *trials, g *explore.Group) (*schedulefile.File, error) {
	f := &schedulefile.File{
		WrittenBy: version.String(), Vars: map[string]schedulefile.Text{}, Explanation: g.Explanation, Functions: g.Functions(), Nodes: []schedulefile.Node{},
		Failure: schedulefile.Failure{Ending: string(g.Ending), ExitStatus: g.ExitStatus, Digest: g.Digest},
	}
	folder, env := filepath.Dir(t.words[0]), environmentOfATrial()
	if t.command == nil {
		f.Experiment = schedulefile.Text(filepath.Base(t.words[0]))
	} else {
		for _, word := range t.words {
			f.Command = append(f.Command, schedulefile.Text(word))
		}
		folder, env = t.folder, t.command.Env
	}
	for name, value := range varsFrom(c) {
		f.Vars[name] = schedulefile.Text(value)
	}
	for _, name := range slices.Sorted(maps.Keys(g.Records)) {
		n := schedulefile.Node{Name: name}
		for i, d := range g.Records[name].Decisions {
			n.Decisions = append(n.Decisions, schedulefile.Decision{Decision: d})
			if e := explore.EpisodeOf(g.Records[name], i); e != nil {
				n.Decisions[i].Where = e.Stopped.Place()
			}
		}
		if len(n.Decisions) > 0 {
			f.Nodes = append(f.Nodes, n)
		}
	}
	var problems [3]error
	folder, problems[0] = filepath.Abs(folder)
	f.Folder = schedulefile.Text(folder)
	f.Flags, problems[1] = flagsOf(c, t, g)
	f.Survey(env)
	f.Input, problems[2] = t.hashInput()
	return f, errors.Join(problems[:]...)
}

func (t *trials) openInput() (*os.File, error) {
	if t.command == nil {
		return os.Open(os.DevNull)
	}
	return t.command.Input.Open()
}

func (t *trials) hashInput() (*schedulefile.Input, error) {
	input, err := t.openInput()
	if err != nil {
		return nil, err
	}
	defer input.Close()
	return schedulefile.InputOf(input)
}

// makeOutFolder returns the absolute path of --out, or "" without it. The folder is made before any run, so that all see it alike.
func makeOutFolder(c *cli.Context) (string, error) {
	if !c.IsSet("out") {
		return "", nil
	}
	out, err := units.Path(c.String("out"))
	if err == nil {
		out, err = filepath.Abs(out)
	}
	if err == nil {
		err = os.MkdirAll(out, 0o777)
	}
	if err != nil {
		return "", fmt.Errorf("--out: %w", err)
	}
	return out, nil
}

// defaultOutFolder is the user's own, and outside the working folder, whose content is part of a run's input.
func defaultOutFolder(working string) (string, error) {
	parent, name := os.TempDir(), fmt.Sprint("vtsandbox-schedules-", os.Geteuid())
	if info, err := os.Stat(parent); err != nil || !info.IsDir() || !filepath.IsAbs(parent) || inFolder(parent, working) {
		parent = "/var/tmp"
	}
	folder := filepath.Join(parent, name)
	_ = os.Mkdir(folder, 0o700) // it may be there already
	if info, err := os.Lstat(folder); err == nil && info.IsDir() && info.Mode()&0o022 == 0 && int(info.Sys().(*syscall.Stat_t).Uid) == os.Geteuid() {
		return folder, nil
	}
	return os.MkdirTemp(parent, name+"-")
}

// saveSchedule sets the group's Schedule if the file is written, which may be so even with an error.
func saveSchedule(c *cli.Context, t *trials, out string, g *explore.Group) error {
	f, err := fileOf(c, t, g)
	if err == nil && out == "" {
		out, err = defaultOutFolder(t.folder)
	}
	if err != nil {
		return err
	}
	input, err := t.openInput()
	if err != nil {
		return err
	}
	defer input.Close()
	g.Schedule, err = f.Save(out, input)
	return err
}

// An origin is the schedule file that replay or explore --from starts from. That is somebody else's text, so it reaches no shell, and no
// terminal unfiltered.
type origin struct {
	*schedulefile.File
	path string
	// ownSubject says that the user has named a command or an experiment, which takes the place of the file's.
	ownSubject bool
}

// readOrigin also returns the context of a command line that has these arguments, or else the file's, and the file's flags where c has none.
func readOrigin(c *cli.Context, path string, args []string) (*origin, *cli.Context, error) {
	f, err := schedulefile.Read(path)
	if err != nil {
		return nil, nil, err
	}
	o := &origin{File: f, path: path, ownSubject: len(args) > 0}
	if c.IsSet("dir") {
		folder, err := filepath.Abs(c.String("dir"))
		if err != nil {
			return nil, nil, fmt.Errorf("--dir: %w", err)
		}
		f.Folder = schedulefile.Text(folder)
	}
	if !o.ownSubject {
		if info, err := os.Stat(string(f.Folder)); err != nil || !info.IsDir() {
			hint := "name the one to use with --dir"
			if c.Command.Name != "replay" {
				hint = "add the command or the experiment, to run it here"
			}
			return nil, nil, fmt.Errorf("the working folder %q of %s is not there; %s", f.Folder, path, hint)
		}
		args = f.Words()
	} else if namesExperiment(c) != (f.Experiment != "") {
		return nil, nil, fmt.Errorf("the schedule of a command does not fit an experiment, nor the reverse, and %s is of %q", path, f.Words())
	}
	set, values, vars := flag.NewFlagSet(c.Command.Name, flag.ContinueOnError), maps.Clone(f.Flags), assignments{}
	set.SetOutput(io.Discard)
	var problems []error
	for _, stored := range storedFlags() {
		name := stored.Names()[0]
		problems = append(problems, stored.Apply(set))
		if value, found := values[name]; c.IsSet(name) {
			problems = append(problems, set.Set(name, c.String(name)))
		} else if found && set.Set(name, value) != nil {
			problems = append(problems, fmt.Errorf("%s: the schedule file is damaged: --%s cannot be %.40q", path, name, value))
		}
		delete(values, name)
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		problems = append(problems, fmt.Errorf("%s: the schedule file has a flag %.40q that this vtsandbox does not know", path, name))
	}
	for name, value := range f.Vars {
		vars[name] = string(value)
	}
	maps.Copy(vars, varsFrom(c))
	set.Var(assignments{}, "set", "")
	for name, value := range vars {
		problems = append(problems, set.Set("set", name+"="+value))
	}
	problems = append(problems, set.Parse(slices.Concat([]string{"--"}, args)))
	merged := cli.NewContext(c.App, set, c)
	merged.Command = c.Command
	return o, merged, cmp.Or(problems...)
}

// prepare is prepareTrials for the file's run. It says what will be run, and how that is set up differently now.
func (o *origin) prepare(c *cli.Context, keepEnvironment bool) (*trials, error) {
	usersStartTime() // for its effect on the environment
	env, leftOut := o.Approach(environmentOfATrial(), keepEnvironment)
	prepare := experimentTrials
	if o.Experiment == "" {
		prepare = commandTrials(o.input)
	}
	t, err := prepareTrials(c, prepare)
	if err != nil {
		return nil, errors.New(schedule.Printable(err.Error()))
	} else if o.ownSubject {
		return t, nil
	}
	if t.command != nil {
		t.folder, t.command.Dir, t.command.Env = string(o.Folder), string(o.Folder), env
	} else {
		replaceEnvironment(env)
	}
	say("%s", o.announcement(c, env))
	const most = 8
	if len(leftOut) > most {
		say("leaving out the variables %q and %d more, which the run did not have; --keep-env keeps them", leftOut[:most], len(leftOut)-most)
	} else if len(leftOut) > 0 {
		say("leaving out the variables %q, which the run did not have; --keep-env keeps them", leftOut)
	}
	given, err := t.hashInput()
	for _, line := range o.Differences(env, given) {
		say("since the schedule was saved, %s", line)
	}
	if o.WrittenBy != version.String() {
		say("the schedule is from vtsandbox %.60q, and this is %q", o.WrittenBy, version.String())
	}
	if err != nil {
		t.release()
	}
	return t, err
}

// input is the one that was kept beside the file. If the run had some and that is gone, it is our own.
func (o *origin) input() (*trial.Input, error) {
	switch kept := o.KeptInput(o.path); {
	case o.Input == nil && !o.ownSubject:
		return trial.ReadInput(strings.NewReader(""))
	case kept == "" || o.ownSubject:
		return readInput()
	default:
		file, err := os.Open(kept)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		return trial.ReadInput(file)
	}
}

// replaceEnvironment is for an experiment, whose nodes inherit ours.
func replaceEnvironment(env []string) {
	os.Clearenv()
	for _, variable := range env {
		name, value, _ := strings.Cut(variable, "=")
		_ = os.Setenv(name, value) // it refuses only an empty name
	}
}

// say tells the user something that may have words of a schedule file's or a guest's in it.
func say(format string, args ...any) { log.Info(schedule.Printable(fmt.Sprintf(format, args...))) }
