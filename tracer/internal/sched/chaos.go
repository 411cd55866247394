package sched

import (
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
	"github.com/vtsandbox/vtsandbox/tracer/internal/seccomp"
	"github.com/vtsandbox/vtsandbox/tracer/internal/strategy"
)

// chaos departs from round-robin as a busy machine would. Each departure is a decision, which a strategy
// draws from the seed or a fixed plan gives, and which goes in the record. A chance that is not taken
// leaves no trace, so a run that is given only the decisions takes the same course.
//
// This file has the chances at calls and in the run queue, points.go those between calls, and story.go what a plan's Explain asks for.
type chaos struct {
	random   *rand.Rand
	strategy strategy.Strategy // nil if the plan is fixed
	planned  map[chance]schedule.Decision
	record   schedule.Record
	sites    map[string]bool // for the record
	last     *Thread         // to have had a turn
	ids      []int           // scratch space
	points   points
	story    *story // nil unless it is asked for
}

// A chance is an occasion for one decision.
type chance struct {
	kind schedule.Kind
	schedule.Point
	again int
}

// The chances of preemption that belong to a call. Each thread or process that is then started adds another.
const (
	beforeCall = iota
	afterCall
	afterSpawn
)

// A position is a thread's part of that: where it is in its calls, and how many chances it has had since the latest.
type position struct {
	calls                       map[int32]int64
	call                        schedule.Point
	spawns, picks, lates, turns int
	// remakes says that it was preempted at its latest call and then moved, and so will trap there again.
	remakes bool
	// spawning says that it has started a thread, and has not lost the processor by itself since.
	spawning bool
	// decided says that a decision has ended its turn.
	decided bool
}

func newChaos(config Config) *chaos {
	if config.Chaos == nil {
		return nil
	}
	c := &chaos{random: config.Chaos, sites: map[string]bool{}}
	if plan := config.Plan; plan.Fixed {
		c.planned = map[chance]schedule.Decision{}
		for _, d := range plan.Decisions {
			c.planned[chance{d.Kind, d.Point, d.Again}] = d
		}
		if plan.Explain {
			c.story = newStory()
		}
	} else {
		c.strategy = strategy.New(c.random, !config.Timing.computesFree(), len(plan.Near) > 0)
		c.record.Strategy = c.strategy.Name()
	}
	c.points = newPoints(config, c)
	return c
}

// Schedule returns the node's record, or nil without chaos.
func (n *Node) Schedule() *schedule.Record {
	c := n.chaos
	if c == nil {
		return nil
	}
	record := c.record
	record.Sites = slices.Sorted(maps.Keys(c.sites))
	c.story.tell(n, &record)
	return &record
}

// teller returns the story, or nil.
func (c *chaos) teller() *story {
	if c == nil {
		return nil
	}
	return c.story
}

// decide takes a chance if the plan says so, or if there is none, if draw fills a decision in.
func (c *chaos) decide(at chance, draw func(*schedule.Decision) bool) (d schedule.Decision, taken bool) {
	if len(c.record.Decisions) == schedule.MostDecisions {
		return d, false
	}
	if c.strategy == nil {
		d, taken = c.planned[at]
		return d, taken
	}
	d = schedule.Decision{Kind: at.kind, Point: at.Point, Again: at.again}
	return d, draw(&d)
}

// made records a decision.
func (c *chaos) made(t *Thread, d schedule.Decision) {
	c.record.Decisions = append(c.record.Decisions, d)
	if d.Kind == schedule.Preempt || d.Kind == schedule.Late {
		c.story.stopped(t, d, len(c.record.Decisions)-1)
	}
}

var callNames sync.Map // by number

func callName(nr int32) string {
	name, known := callNames.Load(nr)
	if !known {
		name, _ = callNames.LoadOrStore(nr, seccomp.Name(nr))
	}
	return name.(string)
}

// called is told of each of a thread's calls.
func (c *chaos) called(t *Thread) {
	p := &t.position
	if c == nil || p.remakes {
		return
	}
	if p.calls == nil {
		p.calls = map[int32]int64{}
	}
	p.calls[t.Call.Nr]++
	c.points.budget += hitsPerCall
	*p = position{calls: p.calls, spawning: p.spawning, call: schedule.Point{Site: callName(t.Call.Nr), Visit: p.calls[t.Call.Nr]}}
}

// chanceAfter returns a chance that belongs to the thread's latest call, and counts it.
func (t *Thread) chanceAfter(kind schedule.Kind, count *int) chance {
	at := chance{kind, t.position.call, *count}
	if at.Thread = t.ID; at.Site == "" {
		at.Site, at.Visit = "start", 1
	}
	*count++
	return at
}

func (q *runQueue) queuedIDs() []int {
	c := q.chaos
	c.ids = c.ids[:0]
	for _, t := range q.queue {
		c.ids = append(c.ids, t.ID)
	}
	return c.ids
}

// preemptsAtCall reports whether the running thread loses the processor here for no reason.
func (q *runQueue) preemptsAtCall(t *Thread, when int) bool {
	c := q.chaos
	if c == nil {
		return false
	} else if when == afterSpawn {
		when += t.position.spawns
		t.position.spawns, t.position.spawning = t.position.spawns+1, true
	}
	if len(q.queue) == 0 || t.position.remakes {
		return false
	}
	site := strategy.Mix(uint64(t.Call.Nr), uint64(when))
	return q.preemptsAt(t, t.chanceAfter(schedule.Preempt, &when), &strategy.Visit{Site: site})
}

// preemptsAt completes the visit, and if the thread is to be preempted, sees to its delay.
func (q *runQueue) preemptsAt(t *Thread, at chance, v *strategy.Visit) bool {
	c := q.chaos
	c.record.Points++
	c.sites[at.Site] = true
	d, taken := c.decide(at, func(d *schedule.Decision) (taken bool) {
		if t.position.spawning && c.strategy.SparesSpawners() {
			return false
		}
		v.Thread, v.Rivals = t.ID, q.queuedIDs()
		d.Delay, taken = c.strategy.Preempts(v)
		return taken
	})
	if taken && d.Steps == 0 {
		q.preempt(t, d)
	}
	return taken && d.Steps == 0
}

func (q *runQueue) preempt(t *Thread, d schedule.Decision) {
	q.chaos.made(t, d)
	t.position.decided, t.delay.owed = true, d.Delay
}

// endTurn is told of each turn's end, before a thread that could run on is put back in the queue.
func (q *runQueue) endTurn(t *Thread) {
	c := q.chaos
	if c == nil {
		return
	}
	p, runnable := &t.position, t.wait == nil && t.place != gone
	c.last, c.record.Order = t, strategy.Mix(strategy.Mix(c.record.Order, uint64(t.ID)), uint64(p.call.Visit)<<16+uint64(t.Call.Nr))
	if p.decided {
		d := c.record.Decisions[len(c.record.Decisions)-1]
		c.record.Order = strategy.Mix(strategy.Mix(c.record.Order, hashOf(d.Site)), uint64(d.Visit)<<32+uint64(d.Steps+d.Again))
	} else if runnable && c.strategy != nil {
		c.strategy.Yielded(t.ID)
	}
	if runnable && t.delay.owed > 0 && !t.signals.chosen && !t.runnable() {
		q.delayBy(t, t.delay.owed)
	}
	p.decided, p.spawning, t.delay.owed = false, p.spawning && p.decided, 0
}

// shuffle may bring another thread to the front, unless the one there has a signal to take.
func (q *runQueue) shuffle() {
	c := q.chaos
	if c == nil || len(q.queue) < 2 || q.queue[0].signals.chosen || c.last == nil {
		return
	}
	d, taken := c.decide(c.last.chanceAfter(schedule.Pick, &c.last.position.picks), func(d *schedule.Decision) bool {
		d.Next = q.queue[c.strategy.Pick(q.queuedIDs())].ID
		return true
	})
	if i := slices.IndexFunc(q.queue, func(t *Thread) bool { return t.ID == d.Next }); taken && i > 0 {
		next := q.queue[i]
		copy(q.queue[1:], q.queue[:i])
		q.queue[0] = next
		c.made(next, d)
	}
}

// slice returns the length of t's turn, or 0 for the usual. Where computing takes time, short ones are what interrupt it.
func (q *runQueue) slice(t *Thread) time.Duration {
	c := q.chaos
	if c == nil || c.points.enabled || q.table.Alone() {
		return 0
	}
	d, taken := c.decide(t.chanceAfter(schedule.Slice, &t.position.turns), func(d *schedule.Decision) bool {
		d.Delay = 1 + time.Duration(c.random.Int64N(int64(q.quantum)))>>c.random.IntN(8)
		return true
	})
	if !taken || d.Delay <= 0 {
		return 0
	}
	c.made(t, d)
	return min(d.Delay, q.quantum)
}

// delays reports whether it has put off the turn of t, which was about to run.
func (q *runQueue) delays(t *Thread) bool {
	c := q.chaos
	if c == nil || t.delay.served || t.signals.chosen || q.table.Alone() && t.wait == nil {
		return false
	}
	d, taken := c.decide(t.chanceAfter(schedule.Late, &t.position.lates), func(d *schedule.Decision) bool {
		d.Delay = c.strategy.Late()
		return true
	})
	if !taken || d.Delay <= 0 {
		return false
	}
	c.made(t, d)
	q.delayBy(t, d.Delay)
	return true
}

// A delay keeps a runnable thread out of the queue.
type delay struct {
	clock.Timer
	owed   time.Duration // from the end of its present turn
	served bool          // the thread has been delayed since it last ran, so is not delayed again
}

func (q *runQueue) delayBy(t *Thread, d time.Duration) {
	t.turn, t.delay.served = delayed, true
	q.clock.Monotonic.Schedule(&t.delay.Timer, q.clock.Monotonic.Now().Add(d))
}

func (t *Thread) endDelay() { t.turn, t.Node.queue = queued, append(t.Node.queue, t) }

// delaysAny reports whether some thread would be runnable but for a delay.
func (q *runQueue) delaysAny() bool {
	return slices.ContainsFunc(q.table.processes, func(p *Process) bool {
		return slices.ContainsFunc(p.Threads, func(t *Thread) bool { return t.turn == delayed })
	})
}
