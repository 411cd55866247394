// Package explore looks for the seeds with which a command or an experiment fails, shrinks their schedules, and explains them.
package explore

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/trial"
	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
	"github.com/vtsandbox/vtsandbox/sandbox"
)

// Version is that of the JSON form of an [Outcome].
const Version = 1

// A Plan says what to explore.
type Plan struct {
	Subject trial.Subject
	// Words is the command, or the path of the experiment.
	Words       []string
	FirstSeed   uint64
	Seeds, Jobs int
	// FailFast starts no further seed after a failure.
	FailFast bool
	// For, if set, is the real time after which it starts no further seed, and MostFailures the number of those.
	For          time.Duration
	MostFailures int
	// From, if set, has the decisions that the first seed makes. The others then search near the functions in Near.
	From map[string][]schedule.Decision
	Near []string
	// Replay returns the command line that brings back a seed's failure, which has that schedule file.
	Replay func(seed uint64, schedule string) string
	// Done is called after each run, from any goroutine.
	Done func()
}

// An Outcome is what was found. docs/explore.md describes its JSON.
type Outcome struct {
	Version      int       `json:"version"`
	Command      []string  `json:"command"`
	FirstSeed    uint64    `json:"first_seed"`
	SeedsTried   int       `json:"seeds_tried"`
	FailingSeeds []uint64  `json:"failing_seeds"`
	Failures     []Failure `json:"failures"`
	// InconclusiveSeeds met the wall timeout twice, because the host was too busy to run them.
	InconclusiveSeeds []uint64 `json:"inconclusive_seeds"`
	Searched          Searched `json:"searched"`
	// Groups are in the order of their first seeds.
	Groups []*Group `json:"-"`
	// Seconds holds the wall time of each seed.
	Seconds map[uint64]float64 `json:"-"`
}

// A Failure is a run that did not exit with status 0.
type Failure struct {
	Seed       uint64   `json:"seed"`
	Ending     string   `json:"ending"`
	ExitStatus int      `json:"exit_status"`
	Problem    string   `json:"problem,omitempty"`
	Threads    []string `json:"threads,omitempty"`
	// Stdout and Stderr are the last part of each stream.
	Stdout      string  `json:"stdout"`
	Stderr      string  `json:"stderr"`
	Digest      string  `json:"digest"`
	WallSeconds float64 `json:"wall_seconds"`
	Replay      string  `json:"replay"`
	// Replayed says whether a second run, by itself, had the same digest. Only the first few are tried.
	Replayed            *bool    `json:"replayed,omitempty"`
	UnrepeatableBecause []string `json:"unrepeatable_because"`
	// These are its group's. Faults counts those that were injected, and none are.
	Schedule    string `json:"schedule"`
	Explanation string `json:"explanation"`
	Preemptions int    `json:"preemptions"`
	Faults      int    `json:"faults"`

	group *Group
}

// Execute tries the seeds. With an error, it returns what was found until then. [Plan.Explain] completes the failures.
func (p Plan) Execute(ctx context.Context) (*Outcome, error) {
	o := &Outcome{
		Version: Version, Command: p.Words, FirstSeed: p.FirstSeed,
		FailingSeeds: []uint64{}, Failures: []Failure{}, InconclusiveSeeds: []uint64{}, Seconds: map[uint64]float64{},
	}
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	var next atomic.Int64
	var workers sync.WaitGroup
	var mutex sync.Mutex
	var enough atomic.Bool
	began := time.Now()
	for range min(p.Jobs, p.Seeds) {
		workers.Go(func() {
			for i := next.Add(1) - 1; i < int64(p.Seeds); i = next.Add(1) - 1 {
				seed := o.FirstSeed + uint64(i)
				t, err := p.run(ctx, seed)
				if err != nil {
					stop(err)
					return
				}
				mutex.Lock()
				o.add(seed, t)
				if found := len(o.Failures); p.FailFast && found > 0 || p.MostFailures > 0 && found >= p.MostFailures || p.For > 0 && time.Since(began) >= p.For {
					enough.Store(true)
				}
				mutex.Unlock()
				p.Done()
				if enough.Load() {
					return
				}
			}
		})
	}
	workers.Wait()
	if err := p.retry(ctx, o); err != nil {
		stop(err)
	}
	slices.SortFunc(o.Failures, func(a, b Failure) int { return cmp.Compare(a.Seed, b.Seed) })
	for _, f := range o.Failures {
		if p.From == nil { // else the seed alone does not bring it back
			o.FailingSeeds = append(o.FailingSeeds, f.Seed)
		}
	}
	for _, g := range o.Groups {
		slices.Sort(g.Seeds)
	}
	slices.SortFunc(o.Groups, func(a, b *Group) int { return cmp.Compare(a.Seeds[0], b.Seeds[0]) })
	if err := context.Cause(ctx); err != nil {
		return o, err
	}
	return o, p.confirm(ctx, o.Failures)
}

func (p Plan) run(ctx context.Context, seed uint64) (trial.Trial, error) {
	plan := func(string) schedule.Plan { return schedule.Plan{Near: p.Near} }
	if p.From != nil && seed == p.FirstSeed {
		plan = Fixed(p.From, false)
	}
	return p.Subject.Run(ctx, trial.Variation{Seed: &seed, Plan: plan})
}

func (o *Outcome) add(seed uint64, t trial.Trial) {
	const kept = 2 << 10
	o.Seconds[seed] = t.Wall.Seconds()
	o.SeedsTried = len(o.Seconds)
	if t.Starved {
		o.InconclusiveSeeds = append(o.InconclusiveSeeds, seed)
		return
	}
	o.Searched.add(t.Records)
	if t.Status == 0 {
		return
	}
	end := func(s *trial.Stream) string { return string(s.Tail[max(len(s.Tail)-kept, 0):]) }
	o.Failures = append(o.Failures, Failure{
		Seed: seed, Ending: string(t.Ending), ExitStatus: t.Status, Problem: t.Problem, Threads: t.Threads,
		Stdout: end(t.Stdout), Stderr: end(t.Stderr), Digest: t.Digest, WallSeconds: t.Wall.Seconds(),
		group: o.join(seed, t), UnrepeatableBecause: append([]string{}, t.Unrepeatable...),
	})
}

// retry runs again, one at a time, the seeds that timed out because the host was too busy.
func (p Plan) retry(ctx context.Context, o *Outcome) error {
	slices.Sort(o.InconclusiveSeeds)
	for _, seed := range slices.Clone(o.InconclusiveSeeds) {
		if ctx.Err() != nil || p.FailFast && len(o.Failures) > 0 {
			break
		}
		t, err := p.run(ctx, seed)
		if err != nil {
			return err
		}
		if !t.Starved {
			o.InconclusiveSeeds = slices.DeleteFunc(o.InconclusiveSeeds, func(other uint64) bool { return other == seed })
			o.add(seed, t)
		}
	}
	return nil
}

// confirm runs the first failures again. Runs side by side share whatever lies
// outside the working folder, so one can be the cause of another's failure.
func (p Plan) confirm(ctx context.Context, failures []Failure) error {
	const most = 3
	for i := range failures[:min(len(failures), most)] {
		f := &failures[i]
		if f.Ending == string(sandbox.WallTimeout) {
			continue
		}
		t, err := p.run(ctx, f.Seed)
		if err != nil {
			return err
		}
		if t.Starved {
			continue
		}
		f.Replayed = new(t.Digest == f.Digest && t.Status == f.ExitStatus)
		if !*f.Replayed && len(t.HostChanges) > 0 {
			f.UnrepeatableBecause = append(f.UnrepeatableBecause, trial.SharedFiles(t.HostChanges))
		}
	}
	return nil
}
