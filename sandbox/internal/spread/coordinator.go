package spread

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

// Settings say how to spread an experiment.
type Settings struct {
	// Workers is how many of the pool's to use, and Jobs is how many cores; 0 is all.
	Workers, Jobs int
	Method        partition.Method
	Epoch         time.Duration
	Caching       bool
}

// A coordinator takes no part in the rounds. It starts the workers, gathers what they find, and stops them if one fails.
type coordinator struct {
	*engine.Account
	settings Settings
	pool     *Pool
	ctx      context.Context
	division *partition.Division
	members  []*member
	standing []standing
	files    fileWatch
	doubts   []string
	observed []partition.Traffic
}

// standing is the latest that is known of a member.
type standing struct {
	statement *engine.Statement
	bytes     uint64
	started   int
	virtual   time.Duration
	// over says that nothing more will come from it, and finished that it has said so.
	over, finished bool
}

// Run leaves the results in the plan's folder, however it ends. The error says that it could not.
func (p *Pool) Run(ctx context.Context, plan *engine.Plan, settings Settings, observer engine.Observer) (*results.Report, error) {
	ctx, cancel := plan.Limit(ctx)
	defer cancel()
	settings.Workers = cmp.Or(min(settings.Workers, len(p.workers)), len(p.workers))
	c := &coordinator{Account: engine.NewAccount(ctx, plan, observer), settings: settings, pool: p, ctx: ctx, standing: make([]standing, settings.Workers)}
	c.files = fileWatch{rootsOf(plan), p.remote(), map[string][]seenUse{}, map[[2]uint64][]seenUse{}, c.Warn, c.doubt}
	if err := c.start(); err != nil {
		c.Fail(err)
	} else {
		c.follow(observer.Progress)
	}
	for i, m := range c.members {
		m.dismiss(c.standing[i].finished)
	}
	report := c.describe()
	return report, plan.Out.Finish(report)
}

// Divide cuts a run's network, and warns if it must take another method.
func Divide(ctx context.Context, account *engine.Account, method partition.Method, workers int) (*partition.Division, error) {
	method, notice := method.Available()
	if notice != "" && workers > 1 {
		account.Warn(notice)
	}
	return account.Flows().Divide(ctx, method, workers)
}

func (c *coordinator) start() (err error) {
	if c.pool.remote() && c.Dir != "" {
		err = checkSize(c.Plan)
	}
	if err == nil {
		c.division, err = Divide(c.ctx, c.Account, c.settings.Method, c.settings.Workers)
	}
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancelCause(c.ctx)
	defer stop(nil)
	c.members = make([]*member, c.settings.Workers)
	var briefing sync.WaitGroup
	for i, w := range c.pool.choose(c.settings.Workers) {
		briefing.Go(func() {
			if err := c.brief(ctx, i, w); err != nil {
				stop(err)
			}
		})
	}
	if briefing.Wait(); ctx.Err() != nil {
		return context.Cause(ctx)
	}
	plan := *c.Plan
	job := partJob{Plan: &plan, Subject: bus.NewSubject(), Part: engine.Part{Share: netem.Share{Workers: c.settings.Workers, Owners: c.division.Owners, Caching: c.settings.Caching}, Epoch: c.settings.Epoch}}
	for _, m := range c.members {
		if job.Names = append(job.Names, m.Name); c.members[0].facts.against(m.facts) != "" {
			c.doubt(fmt.Sprintf("%s differs from %s in %s, so the result may depend on where a node runs", m, c.members[0], c.members[0].facts.against(m.facts)))
		}
	}
	for i, m := range c.members {
		if job.Part.Self, plan.Jobs = i, c.settings.Jobs; !c.pool.remote() {
			plan.Jobs = max((cmp.Or(plan.Jobs, runtime.NumCPU())+i)/c.settings.Workers, 1)
		}
		if err := m.Send(order{Part: &job}); err != nil {
			return err
		}
	}
	return nil
}

// brief hires a worker, and gives it all that comes before the job.
func (c *coordinator) brief(ctx context.Context, index int, w *worker) error {
	m, err := c.pool.hire(ctx, w)
	if c.members[index] = m; err != nil || !c.pool.remote() {
		return err
	}
	defer context.AfterFunc(ctx, func() { m.Abort(nil) })()
	if err := m.survey(programsOf(c.Plan, func(node int) bool { return c.division.Owners[node] == index }), c.Warn); err != nil || c.Dir == "" {
		return err
	}
	var once sync.Once
	folder := mirror.Source{Root: c.Dir, Skip: c.Hidden, Send: func(p *mirror.Piece) error { return m.Send(order{Piece: p}) }}
	folder.Inexact = func(path, why string) {
		once.Do(func() {
			c.Warn(fmt.Sprintf("the workers' copy of the experiment's folder is not exact, so a run here may give another digest: %q %s", path, why))
		})
	}
	return folder.Copy(".")
}

type arrival struct {
	from int
	news
	err error
}

// listen passes on a member's news, up to the last. It writes the member's output itself.
func (c *coordinator) listen(index int, arrivals chan<- arrival) {
	out, err := os.OpenRoot(string(c.Out))
	if err == nil {
		defer func() { _ = out.Close() }()
	}
	for last := false; !last; {
		a := arrival{from: index}
		if a.err = c.members[index].Receive(&a.news); a.Piece != nil && err == nil {
			err = mirror.Apply(out, a.Piece)
		}
		if last = a.Done || a.err != nil; err != nil && a.Error == "" {
			a.Error = err.Error()
		}
		if a.Piece == nil || err != nil {
			arrivals <- a
		}
	}
}

// follow returns when nothing more will come from any member.
func (c *coordinator) follow(progress func(int, time.Duration)) {
	arrivals := make(chan arrival)
	for index := range c.members {
		go c.listen(index, arrivals)
	}
	var checkpoints engine.Checkpoints
	ticker, cancelled, stopped, fresh := time.NewTicker(200*time.Millisecond), c.ctx.Done(), false, false
	defer ticker.Stop()
	for slices.ContainsFunc(c.standing, func(s standing) bool { return !s.over }) {
		var err error
		select {
		case a := <-arrivals:
			err, fresh = c.take(a), fresh || a.Statement != nil
		case <-cancelled:
			cancelled, err = nil, c.ctx.Err()
		case <-ticker.C:
			started, virtual := 0, clock.Forever
			for _, s := range c.standing {
				started, virtual = started+s.started, min(virtual, s.virtual)
			}
			if progress(started, virtual); fresh {
				checkpoints.Take(func() { err, fresh = c.Out.Save(c.describe()), false })
			}
		}
		if err != nil && !stopped {
			if stopped = true; c.ctx.Err() == nil {
				c.Fail(err)
			}
			for _, m := range c.members {
				_ = m.Send(order{Stop: true}) // listen hears if the link has failed
			}
		}
	}
	if stopped {
		c.Fail(cmp.Or(c.gather(), c.ctx.Err())) // only now is it known how far the run has come
	} else {
		c.Report.Ending, c.Report.Problem = c.standing[0].statement.Ending, c.standing[0].statement.Problem
	}
}

// take returns an error if the run cannot go on.
func (c *coordinator) take(a arrival) (err error) {
	m, s := c.members[a.from], &c.standing[a.from]
	s.over, s.finished = a.Done || a.err != nil, a.Done
	switch {
	case a.Warning != "":
		c.Warn(a.Warning)
	case a.Progress:
		s.started, s.virtual = a.Started, a.Virtual
	case a.Revises:
		err = c.revise(a.Observed)
	case a.Statement != nil:
		s.statement, s.bytes = a.Statement, a.Bytes
		if ending := a.Statement.Ending; ending == results.Failed || ending == results.Interrupted {
			err = fmt.Errorf("%s: %s", m, a.Statement.Problem)
		}
		for i, use := range a.Statement.Files {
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

// revise answers all members, once each has told of its traffic.
func (c *coordinator) revise(observed partition.Traffic) error {
	if c.observed = append(c.observed, observed); len(c.observed) < len(c.members) {
		return nil
	}
	all, answer := partition.Traffic{}, order{Revised: true}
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
