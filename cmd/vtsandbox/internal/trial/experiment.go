package trial

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/sandbox"
)

// An Experiment is a subject whose status is that of `vtsandbox run`. Its streams are those of all its processes, one after another.
type Experiment struct {
	*sandbox.Experiment
	Options sandbox.Options
}

// Run keeps the output folder only if a trace is asked for, and then at that path.
func (e Experiment) Run(ctx context.Context, v Variation) (t Trial, err error) {
	varied, options := *e.Experiment, e.Options
	var names []string
	if v.Seed != nil {
		varied.Seed, varied.Nodes = v.Seed, slices.Clone(varied.Nodes)
		for i := range varied.Nodes {
			varied.Nodes[i].Chaos, names = true, append(names, varied.Nodes[i].Name)
		}
	}
	options.Out, options.Trace, options.Replace = v.Trace, v.Trace != "", true
	if v.Trace == "" {
		if options.Out, err = ScratchFolder(varied.Dir); err != nil {
			return t, err
		}
		defer func() { err = errors.Join(err, results.Remove(options.Out)) }()
	}
	ctx, exchange := v.exchange(ctx, names...)
	o, err := varied.Run(ctx, options)
	if err != nil {
		return t, err
	}
	t = v.newTrial()
	t.Records = exchange.Records
	t.Result = &sandbox.Result{Ending: o.Ending, Virtual: o.Virtual, Wall: o.Wall, Digest: o.Digest, Unrepeatable: o.Unrepeatable, Starved: o.Starved, HostChanges: o.HostChanges}
	if !o.Passed {
		complaints := Complaints(o, false)
		t.Status, t.Problem, t.Threads = 1, complaints[0], complaints[1:]
		if o.Ending == sandbox.WallTimeout {
			t.Status = 124
		}
	}
	// Processes that ended unexpectedly come last, since only the end of a stream is shown.
	for _, wanted := range []bool{true, false} {
		for _, p := range o.Processes {
			if p.AsExpected == wanted {
				err = errors.Join(err, t.Stdout.addFile(p, p.Stdout), t.Stderr.addFile(p, p.Stderr))
			}
		}
	}
	t.Files = workingFiles(options.Out)
	return t, err
}

// ScratchFolder makes an output folder outside the experiment's own, where the nodes of other runs would see it.
func ScratchFolder(experiments string) (string, error) {
	parent := os.TempDir()
	if within, err := filepath.Rel(experiments, parent); err == nil && filepath.IsLocal(within) {
		parent = "/var/tmp"
	}
	return os.MkdirTemp(parent, "vtsandbox-run-")
}

func (s *Stream) addFile(p sandbox.ProcessOutcome, path string) error {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer file.Close()
	if info, err := file.Stat(); err != nil || info.Size() == 0 {
		return err
	}
	_, err = io.Copy(s, io.MultiReader(strings.NewReader(fmt.Sprintf("== %s, process %d\n", p.Node, p.Index)), file))
	return err
}

// workingFiles hashes what the nodes have left in their working folders, as far as it can be read.
func workingFiles(out string) map[string]string {
	files := map[string]string{}
	folders, _ := fs.Glob(os.DirFS(out), results.NodePath("*", results.FilesName))
	for _, folder := range folders {
		_ = filepath.WalkDir(filepath.Join(out, folder), func(path string, entry fs.DirEntry, _ error) error {
			sum := sha256.New()
			if entry != nil && entry.Type().IsRegular() {
				if file, err := os.Open(path); err == nil {
					_, _ = io.Copy(sum, file)
					file.Close()
				}
			}
			name, _ := filepath.Rel(out, path)
			files[name] = fmt.Sprintf("%x", sum.Sum(nil))
			return nil
		})
	}
	return files
}

// Complaints says why an experiment has not passed, in at least one line, and if asked, where to read more.
func Complaints(o *sandbox.Outcome, withPaths bool) (lines []string) {
	const most = 20
	if o.Problem != "" {
		lines = append(lines, o.Problem)
	}
	for _, p := range o.Processes {
		if p.AsExpected {
			continue
		}
		line := fmt.Sprintf("%s, process %d: %s; expected %s", p.Node, p.Index, p.Outcome, p.Expected)
		if info, err := os.Stat(p.Stderr); withPaths && err == nil && info.Size() > 0 {
			line += "; see " + p.Stderr
		}
		lines = append(lines, line)
	}
	lines = append(lines, o.Threads...)
	if len(lines) > most {
		lines = append(lines[:most], fmt.Sprintf("and %d more", len(lines)-most))
	}
	return lines
}
