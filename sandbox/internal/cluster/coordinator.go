package cluster

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/network/bus"
	"github.com/vtsandbox/vtsandbox/internal/network/partition"
	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/netem"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/engine"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/mirror"
)

// Settings say how to distribute an experiment.
type Settings struct {
	// Workers is how many of the pool's to use, and Jobs is how many cores; 0 is all.
	Workers, Jobs int
	Method        partition.Method
	Epoch         time.Duration
	Caching       bool
}

// A coordinator takes no part in the rounds. It starts the workers, gathers what they find, and stops them if one fails.
type coordinator struct {
	*engine.Totals
	settings       Settings
	pool           *Pool
	ctx            context.Context
	division       *partition.Division
	members        []*member
	states         []memberState
	files          fileWatch
	nondeterminism []string
	observed       []partition.Traffic
}

// A memberState is the latest that the coordinator knows of a member.
type memberState struct {
	stats   *engine.Stats
	bytes   uint64
	started int
	virtual time.Duration
	// over says that nothing more will come from the member, and finished that it has said so itself.
	over, finished bool
}

// Run runs an experiment on the pool's workers, and leaves the results in the plan's folder however it ends. An error means that they
// could not be written.
func (p *Pool) Run(ctx context.Context, plan *engine.Plan, settings Settings, observer engine.Observer) (*results.Report, error) {
	ctx, cancel := plan.Limit(ctx)
	defer cancel()
	settings.Workers = cmp.Or(min(settings.Workers, len(p.workers)), len(p.workers))
	c := &coordinator{Totals: engine.NewTotals(ctx, plan, observer), settings: settings, pool: p, ctx: ctx, states: make([]memberState, settings.Workers)}
	c.files = fileWatch{rootsOf(plan), p.remote(), map[string][]seenUse{}, map[[2]uint64][]seenUse{}, c.Warn, c.addNondeterminism}
	if err := c.start(); err != nil {
		c.Fail(err)
	} else {
		c.follow(observer.Progress)
	}
	for i, m := range c.members {
		m.release(c.states[i].finished)
	}
	report := c.describe()
	return report, plan.Out.Finish(report)
}

// Divide partitions a run's network, and warns if the method is not available and another is used.
func Divide(ctx context.Context, totals *engine.Totals, method partition.Method, workers int) (*partition.Division, error) {
	method, notice := method.Available()
	if notice != "" && workers > 1 {
		totals.Warn(notice)
	}
	return totals.Flows().Divide(ctx, method, workers)
}

func (c *coordinator) start() (err error) {
	if c.pool.remote() && c.Dir != "" {
		err = checkSize(c.Plan)
	}
	if err == nil {
		c.division, err = Divide(c.ctx, c.Totals, c.settings.Method, c.settings.Workers)
	}
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancelCause(c.ctx)
	defer stop(nil)
	c.members = make([]*member, c.settings.Workers)
	var preparing sync.WaitGroup
	for i, w := range c.pool.choose(c.settings.Workers) {
		preparing.Go(func() {
			if err := c.prepareMember(ctx, i, w); err != nil {
				stop(err)
			}
		})
	}
	preparing.Wait()
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	plan := *c.Plan
	job := shardJob{Plan: &plan, Subject: bus.NewSubject(), Shard: engine.Shard{Shard: netem.Shard{Workers: c.settings.Workers, Owners: c.division.Owners, Caching: c.settings.Caching}, Epoch: c.settings.Epoch}}
	for _, m := range c.members {
		job.Names = append(job.Names, m.Name)
		if c.members[0].properties.diff(m.properties) != "" {
			c.addNondeterminism(fmt.Sprintf("%s differs from %s in %s, so the result may depend on where a node runs", m, c.members[0], c.members[0].properties.diff(m.properties)))
		}
	}
	for i, m := range c.members {
		job.Shard.Self, plan.Jobs = i, c.settings.Jobs
		if !c.pool.remote() {
			plan.Jobs = max((cmp.Or(plan.Jobs, runtime.NumCPU())+i)/c.settings.Workers, 1)
		}
		if err := m.Send(request{Shard: &job}); err != nil {
			return err
		}
	}
	return nil
}

// prepareMember starts a session on a worker. If that is remote, it checks the host and copies the experiment's folder there.
func (c *coordinator) prepareMember(ctx context.Context, index int, w *worker) error {
	m, err := c.pool.acquire(ctx, w)
	c.members[index] = m
	if err != nil || !c.pool.remote() {
		return err
	}
	defer context.AfterFunc(ctx, func() { m.Abort(nil) })()
	if err := m.checkHost(programsOf(c.Plan, func(node int) bool { return c.division.Owners[node] == index }), c.Warn); err != nil || c.Dir == "" {
		return err
	}
	var once sync.Once
	folder := mirror.Source{Root: c.Dir, Skip: c.Hidden, Send: func(p *mirror.Piece) error { return m.Send(request{Piece: p}) }}
	folder.Inexact = func(path, why string) {
		once.Do(func() {
			c.Warn(fmt.Sprintf("the workers' copy of the experiment's folder is not exact, so a run here may give another digest: %q %s", path, why))
		})
	}
	return folder.Copy(".")
}

type arrival struct {
	from int
	status
	err error
}

// listen passes on a member's statuses, up to the last. It writes the files that the member sends to the output folder.
func (c *coordinator) listen(index int, arrivals chan<- arrival) {
	out, err := os.OpenRoot(string(c.Out))
	if err == nil {
		defer func() { _ = out.Close() }()
	}
	for last := false; !last; {
		a := arrival{from: index}
		a.err = c.members[index].Receive(&a.status)
		if a.Piece != nil && err == nil {
			err = mirror.Apply(out, a.Piece)
		}
		last = a.Done || a.err != nil
		if err != nil && a.Error == "" {
			a.Error = err.Error()
		}
		if a.Piece == nil || err != nil {
			arrivals <- a
		}
	}
}

// follow handles the members' statuses, saves checkpoints, and stops all members if one fails. It returns when nothing more will come
// from any.
func (c *coordinator) follow(progress func(int, time.Duration)) {
	arrivals := make(chan arrival)
	for index := range c.members {
		go c.listen(index, arrivals)
	}
	var checkpoints engine.Checkpoints
	ticker, cancelled, stopped, fresh := time.NewTicker(200*time.Millisecond), c.ctx.Done(), false, false
	defer ticker.Stop()
	for slices.ContainsFunc(c.states, func(s memberState) bool { return !s.over }) {
		var err error
		select {
		case a := <-arrivals:
			err, fresh = c.handle(a), fresh || a.Stats != nil
		case <-cancelled:
			cancelled, err = nil, c.ctx.Err()
		case <-ticker.C:
			started, virtual := 0, clock.Forever
			for _, s := range c.states {
				started, virtual = started+s.started, min(virtual, s.virtual)
			}
			progress(started, virtual)
			if fresh {
				checkpoints.Take(func() { err, fresh = c.Out.Save(c.describe()), false })
			}
		}
		if err != nil && !stopped {
			stopped = true
			if c.ctx.Err() == nil {
				c.Fail(err)
			}
			for _, m := range c.members {
				_ = m.Send(request{Stop: true}) // listen hears if the link has failed
			}
		}
	}
	if stopped {
		c.Fail(cmp.Or(c.gather(), c.ctx.Err())) // only now is it known how far the run has come
	} else {
		c.Report.Ending, c.Report.Problem = c.states[0].stats.Ending, c.states[0].stats.Problem
	}
}

// handle applies one status. It returns an error if the run cannot go on.
func (c *coordinator) handle(a arrival) (err error) {
	m, s := c.members[a.from], &c.states[a.from]
	s.over, s.finished = a.Done || a.err != nil, a.Done
	switch {
	case a.Warning != "":
		c.Warn(a.Warning)
	case a.Progress:
		s.started, s.virtual = a.Started, a.Virtual
	case a.WantsRepartition:
		err = c.repartition(a.Observed)
	case a.Stats != nil:
		s.stats, s.bytes = a.Stats, a.Bytes
		if ending := a.Stats.Ending; ending == results.Failed || ending == results.Interrupted {
			err = fmt.Errorf("%s: %s", m, a.Stats.Problem)
		}
		for i, use := range a.Stats.Files {
			seen := seenUse{FileUse: use, worker: m}
			if i < len(a.Sums) {
				seen.sum = a.Sums[i]
			}
			err = cmp.Or(err, c.files.note(seen))
		}
	}
	if a.Error != "" {
		err = cmp.Or(err, fmt.Errorf("%s: %s", m, a.Error))
	}
	return cmp.Or(a.err, err)
}

// repartition collects the traffic that each member has observed. After the last, it cuts the network anew and answers them all.
func (c *coordinator) repartition(observed partition.Traffic) error {
	c.observed = append(c.observed, observed)
	if len(c.observed) < len(c.members) {
		return nil
	}
	all, answer := partition.Traffic{}, request{Repartitioned: true}
	for _, traffic := range c.observed {
		for pair, packets := range traffic {
			all[pair] += packets
		}
	}
	c.observed = nil
	changed, err := c.division.Revise(c.ctx, all)
	if changed {
		answer.Owners = c.division.Owners
	}
	for i := 0; err == nil && i < len(c.members); i++ {
		err = c.members[i].Send(answer)
	}
	return err
}
