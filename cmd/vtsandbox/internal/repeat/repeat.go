// Package repeat runs a command or an experiment several times and compares the runs.
package repeat

import (
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"sync"

	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/trial"
	"github.com/vtsandbox/vtsandbox/sandbox"
)

// Version is that of the JSON form of a [Comparison].
const Version = 1

// A Plan says what to repeat.
type Plan struct {
	Subject trial.Subject
	// Words is the command, or the path of the experiment.
	Words []string
	// Jobs is how many runs are made at a time.
	Runs, Jobs int
	// Native adds as many runs in real time.
	Native bool
	// Traces is a folder for a trace of each run, or "".
	Traces string
	// Done is called after each run.
	Done func()
}

// A Comparison is the outcome of a plan. docs/repeatability.md describes its JSON.
type Comparison struct {
	Version int      `json:"version"`
	Command []string `json:"command"`
	Series
	Native *Series `json:"native,omitempty"`
}

// A Series is runs that ought to be alike.
type Series struct {
	Identical bool `json:"identical"`
	// Distinct counts the different values of each aspect.
	Distinct            map[string]int `json:"distinct"`
	UnrepeatableBecause []string       `json:"unrepeatable_because"`
	Runs                []Run          `json:"runs"`

	first  trial.Trial
	shared []string // paths at which a run has left the host's files changed
}

// A Run is what is compared of one run.
type Run struct {
	Ending         string  `json:"ending"`
	ExitStatus     int     `json:"exit_status"`
	Stdout         string  `json:"stdout_sha256"`
	Stderr         string  `json:"stderr_sha256"`
	Files          string  `json:"files_sha256"`
	Digest         string  `json:"digest,omitempty"`
	VirtualSeconds float64 `json:"virtual_seconds"`
	WallSeconds    float64 `json:"wall_seconds"`
	// Differences says how it differs from the first run.
	Differences []string `json:"differences"`
}

// Aspects lists what is compared, in the order of Run.aspects.
var Aspects = []string{"status", "stdout", "stderr", "files", "digest"}

func (r Run) aspects() []string {
	return []string{fmt.Sprint(r.Ending, r.ExitStatus), r.Stdout, r.Stderr, r.Files, r.Digest}
}

// Execute makes the runs. With an error, it returns those that were made.
func (p Plan) Execute(ctx context.Context) (*Comparison, error) {
	c := &Comparison{Version: Version, Command: p.Words}
	err := p.fill(ctx, &c.Series, false)
	if err == nil && p.Native {
		c.Native, p.Traces = &Series{}, ""
		err = p.fill(ctx, c.Native, true)
		c.Native.UnrepeatableBecause = []string{}
	}
	return c, err
}

func (p Plan) fill(ctx context.Context, s *Series, native bool) error {
	s.UnrepeatableBecause = []string{}
	defer s.tally()
	ctx, stop := context.WithCancel(ctx)
	var begun []func() (trial.Trial, error)
	defer func() {
		stop()
		for _, finish := range begun {
			_, _ = finish()
		}
	}()
	for next := 1; len(s.Runs) < p.Runs; begun = begun[1:] {
		for ; next <= p.Runs && len(begun) < max(p.Jobs, 1); next++ {
			begun = append(begun, p.begin(ctx, next, native))
		}
		t, err := begun[0]()
		if err != nil {
			return err
		}
		if t.Ending == sandbox.WallTimeout && !native {
			return trial.VoidError{Result: t.Result} // it was cut at a moment of the host's choosing
		}
		s.add(t)
		p.Done()
	}
	return nil
}

// begin starts a run, and returns a function that waits for it.
func (p Plan) begin(ctx context.Context, number int, native bool) (finish func() (trial.Trial, error)) {
	v := trial.Variation{Native: native}
	if p.Traces != "" {
		v.Trace = TracePath(p.Traces, number)
	}
	finish = sync.OnceValues(func() (trial.Trial, error) { return p.Subject.Run(ctx, v) })
	go func() { _, _ = finish() }()
	return finish
}

// TracePath returns where the trace of a run goes; runs count from 1.
func TracePath(folder string, number int) string {
	return filepath.Join(folder, fmt.Sprintf("run-%d.trace", number))
}

func (s *Series) add(t trial.Trial) {
	if len(s.Runs) == 0 {
		s.first = t
	}
	files := sha256.New()
	for _, name := range slices.Sorted(maps.Keys(t.Files)) {
		files.Write(fmt.Appendf(nil, "%q %s\n", name, t.Files[name]))
	}
	s.Runs = append(s.Runs, Run{
		Ending: string(t.Ending), ExitStatus: t.Status, Stdout: t.Stdout.Sum(), Stderr: t.Stderr.Sum(),
		Files: fmt.Sprintf("%x", files.Sum(nil)), Digest: t.Digest,
		VirtualSeconds: t.Virtual.Seconds(), WallSeconds: t.Wall.Seconds(), Differences: differences(s.first, t),
	})
	s.shared = append(s.shared, t.HostChanges...)
	for _, cause := range t.Unrepeatable {
		if !slices.Contains(s.UnrepeatableBecause, cause) {
			s.UnrepeatableBecause = append(s.UnrepeatableBecause, cause)
		}
	}
}

// FirstStderr returns the end of the first run's standard error.
func (s *Series) FirstStderr() string { return string(s.first.Stderr.Tail) }

func (s *Series) tally() {
	s.Identical, s.Distinct = true, map[string]int{}
	for i, aspect := range Aspects {
		seen := map[string]bool{}
		for _, r := range s.Runs {
			if value := r.aspects()[i]; value != "" {
				seen[value] = true
			}
		}
		if len(seen) > 0 {
			s.Distinct[aspect] = len(seen)
		}
		s.Identical = s.Identical && len(seen) <= 1
	}
	if !s.Identical && len(s.shared) > 0 {
		s.UnrepeatableBecause = append(s.UnrepeatableBecause, trial.SharedFiles(s.shared))
	}
}
