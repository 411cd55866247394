package engine

import (
	"fmt"
	"runtime/debug"
	"sync"
	"time"
)

// monitor watches the run in real time, until the returned function is called.
func (e *engine) monitor() (stop func()) {
	over := make(chan struct{})
	var watching sync.WaitGroup
	watching.Go(func() { e.watch(over) })
	return func() {
		close(over)
		watching.Wait()
	}
}

const tick = 200 * time.Millisecond

func (e *engine) watch(over <-chan struct{}) {
	const checkpointEvery, patience, lastChance = time.Second, time.Minute, 20 * time.Second
	ticker, ended := time.NewTicker(tick), e.ctx.Done()
	defer ticker.Stop()
	var givenUp <-chan time.Time
	turns := map[*poolThread]turnSeen{}
	for waited, told := tick, e.Duration > 0 || e.shard != nil && e.shard.Self > 0; ; waited += tick {
		select {
		case <-over:
			return
		case <-ended:
			ended, givenUp = nil, time.After(lastChance)
			e.abort()
			clear(turns)
		case <-givenUp:
			if e.underWay.Load() {
				debug.SetTraceback("all")
				panic("the run does not stop when told to") // our caller finishes the reports
			}
		case <-ticker.C:
		}
		now := time.Duration(e.reached.Load())
		e.observer.Progress(int(e.started.Load()), now)
		if waited%checkpointEvery == 0 {
			e.due.Store(true)
		}
		if !told && waited > patience && now > time.Hour {
			told = true
			e.Warn(fmt.Sprintf("still running after %s of virtual time; if a process never ends, make it a daemon or give the experiment a duration", now.Round(time.Second)))
		}
		if e.underWay.Load() {
			for i := range e.threads {
				turns[&e.threads[i]] = e.watchThread(&e.threads[i], turns[&e.threads[i]])
			}
		}
	}
}

// A turnSeen is a pool thread's count of turns, and how long that has stayed the same.
type turnSeen struct {
	count uint64
	still time.Duration
}

func (e *engine) watchThread(t *poolThread, seen turnSeen) turnSeen {
	const stalled, stuck = 10 * time.Second, 3 * time.Second
	n, count := t.running.Load(), t.turns.Load()
	if n == nil || n.box == nil || count != seen.count {
		return turnSeen{count: count}
	}
	seen.still += tick
	switch {
	case e.ctx.Err() == nil && seen.still == stalled:
		n.warn(fmt.Sprintf("it has held the others at %s for %s of real time; computing takes no virtual time under the events clock, so if it never waits, give it clock: instructions or clock: cputime",
			time.Duration(e.reached.Load()), stalled))
	case e.ctx.Err() != nil && seen.still > stuck:
		n.box.Kill() // its thread may be waiting for a guest that is stuck in the kernel
	}
	return seen
}

func (e *engine) abort() {
	for _, n := range e.nodes {
		if member := n.member.Load(); member != nil {
			member.Abort()
		}
	}
}
