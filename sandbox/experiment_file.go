package sandbox

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/internal/config/yamltree"
)

// ReadExperiment reads and checks an experiment file, or a Shadow configuration. Each line of its
// error is a mistake, as FILE:LINE:COLUMN: cause. For the warnings, call [Experiment.Check].
//
// The experiment's Dir is the file's folder, or the working folder if the file is a pipe.
func ReadExperiment(path string) (*Experiment, error) { return ReadExperimentWith(path, nil) }

// ReadExperimentWith is like [ReadExperiment], but replaces the values of some of the file's vars.
func ReadExperimentWith(path string, vars map[string]string) (*Experiment, error) {
	return ReadExperimentAt(path, vars, time.Now)
}

// ReadExperimentAt is like [ReadExperimentWith], but start times such as now and +3d count from what now returns.
// It calls that once, and only if the file has such a time.
func ReadExperimentAt(path string, vars map[string]string, now func() time.Time) (*Experiment, error) {
	data, dir, err := loadExperimentFile(path)
	if err != nil {
		return nil, fmt.Errorf("read the experiment: %w", err)
	}
	e, mistakes := parseExperiment(data, dir, vars, now)
	if len(mistakes) == 0 {
		return e, nil
	}
	var lines []string
	for _, mistake := range mistakes {
		if mistake.Line == 0 {
			lines = append(lines, path+": "+mistake.Cause)
		} else {
			lines = append(lines, path+":"+mistake.Error())
		}
	}
	return nil, errors.New(strings.Join(fitForTerminal(lines, "mistakes"), "\n"))
}

func loadExperimentFile(path string) (data []byte, dir string, err error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, "", err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, "", err
	}
	if data, err = io.ReadAll(io.LimitReader(file, yamltree.MaxSize+1)); err != nil {
		return nil, "", err
	}
	// A descriptor has no folder, even when the shell has opened a regular file on it.
	dir = filepath.Dir(path)
	if !info.Mode().IsRegular() || dir == "/dev" || dir == "/dev/fd" || strings.HasPrefix(dir, "/proc/") {
		dir = "."
	}
	dir, err = filepath.Abs(dir)
	return data, dir, err
}

// parseExperiment returns the experiment, or else its mistakes in the order of the file.
func parseExperiment(data []byte, dir string, vars map[string]string, now func() time.Time) (*Experiment, []*yamltree.Error) {
	root, err := yamltree.Parse(data)
	if err != nil {
		return nil, []*yamltree.Error{err}
	}
	f := &experimentForm{Form: &yamltree.Form{Limit: maxMessages + 1}, dir: dir, startTime: units.StartTime(sync.OnceValue(now)), spoiled: map[[2]any]bool{}}
	var e *Experiment
	if file, warnings := f.writeOut(root, vars); f.Failures == 0 {
		e = f.experiment(file)
		e.fileWarnings = warnings
		f.check(e, file)
	}
	if len(f.Mistakes) == 0 {
		return e, nil
	}
	slices.SortStableFunc(f.Mistakes, func(a, b *yamltree.Error) int { return cmp.Or(a.Line-b.Line, a.Column-b.Column) })
	return nil, f.Mistakes
}

// check keeps to the parts that were read rightly, since the others would only lead to more complaints.
func (f *experimentForm) check(e *Experiment, file *yamltree.Value) {
	if f.Failures > f.failuresInParts {
		return
	}
	for _, m := range e.validate().mistakes {
		if !f.isSpoiled(m.place) {
			f.Fail(file.Locate(m.place), "%s", m.cause)
		}
	}
}

// part reads one node, link or event, and notes whether that failed.
func (f *experimentForm) part(list string, which any, read func()) {
	before := f.Failures
	read()
	if f.Failures > before {
		f.failuresInParts += f.Failures - before
		f.spoiled[[2]any{list, which}] = true
		f.eventsSpoiled = f.eventsSpoiled || list != "events"
	}
}

func (f *experimentForm) isSpoiled(place yamltree.Path) bool {
	return len(place) > 1 && (f.spoiled[[2]any(place)] || place[0] == "events" && f.eventsSpoiled)
}
