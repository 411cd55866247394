package engine

import (
	"sync/atomic"
	"time"
)

// Checkpoints keep the output folder nearly up to date, for a run that is killed.
type Checkpoints struct {
	due  atomic.Bool
	next time.Time
}

// Take calls save, unless the previous checkpoint was so slow that another is not yet due.
func (c *Checkpoints) Take(save func()) {
	const mostShare = 50 // they take at most one part in this of the real time
	if began := time.Now(); !began.Before(c.next) {
		save()
		c.next = time.Now().Add(mostShare * time.Since(began))
	}
}

func (e *engine) checkpoint() {
	if !e.due.Load() {
		return
	}
	e.due.Store(false)
	e.Take(func() {
		for _, n := range e.nodes {
			e.Fail(n.wrapError(n.flush()))
		}
		e.observe()
		if e.shard == nil {
			e.Fail(e.Out.Save(e.Describe()))
		} else {
			e.Fail(e.shard.Save(e.stats()))
		}
	})
}

// observe brings the totals up to date. No node may be running.
func (e *engine) observe() {
	for _, n := range e.nodes {
		n.observe()
	}
}
