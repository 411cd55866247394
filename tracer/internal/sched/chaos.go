package sched

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
)

// chaos makes the choices that a busy machine would: which thread runs next,
// where one loses the processor, and how late one wakes up.
//
// Some faults need many switches and some need one long delay, so each seed
// first draws how much there is of each. Numbers are drawn only where there is
// a choice, so that a seed's schedule survives changes to a program's start-up.
type chaos struct {
	*rand.Rand
	switchOneIn, delayOneIn int
	longestDelay            time.Duration
}

func newChaos(source *rand.Rand) *chaos {
	if source == nil {
		return nil
	}
	return &chaos{
		Rand:         source,
		switchOneIn:  []int{2, 4, 16, 64}[source.IntN(4)],
		delayOneIn:   []int{2, 8, 32}[source.IntN(3)],
		longestDelay: []time.Duration{100 * time.Microsecond, 2 * time.Millisecond, 20 * time.Millisecond, 200 * time.Millisecond}[source.IntN(4)],
	}
}

// shuffle brings a random thread to the front, unless the one there has a signal to take.
func (c *chaos) shuffle(queue []*Thread) {
	if c != nil && len(queue) > 1 && !queue[0].signals.chosen {
		i := c.IntN(len(queue))
		queue[0], queue[i] = queue[i], queue[0]
	}
}

// slice returns the length of a turn. Where computing takes time, short ones are what interrupt it.
func (c *chaos) slice(quantum time.Duration) time.Duration {
	return 1 + time.Duration(c.Int64N(int64(quantum)))>>c.IntN(8)
}

// preemptsAtRandom reports whether the running thread should lose the processor here for no reason.
func (q *runQueue) preemptsAtRandom() bool {
	return q.chaos != nil && len(q.queue) > 0 && q.chaos.IntN(q.chaos.switchOneIn) == 0
}

// delays reports whether it has put off the turn of t, which was about to run.
func (q *runQueue) delays(t *Thread) bool {
	c := q.chaos
	if c == nil || t.delay.served || t.signals.chosen || q.table.Alone() && t.wait == nil || c.IntN(c.delayOneIn) != 0 {
		return false
	}
	// Most delays are short.
	d := time.Duration(c.Int64N(int64(c.longestDelay))) >> c.IntN(4)
	c.delayOneIn += int(d / (5 * time.Millisecond)) // so that a long run is not all delay
	t.turn, t.delay.served = delayed, true
	q.clock.Monotonic.Schedule(&t.delay.Timer, q.clock.Monotonic.Now().Add(d))
	return true
}

// A delay is a thread's part of that.
type delay struct {
	clock.Timer
	served bool // the thread has been delayed since it last ran, so is not delayed again
}

func (t *Thread) endDelay() { t.turn, t.Node.queue = queued, append(t.Node.queue, t) }

// delaysAny reports whether some thread would be runnable but for a delay.
func (q *runQueue) delaysAny() bool {
	return slices.ContainsFunc(q.table.processes, func(p *Process) bool {
		return slices.ContainsFunc(p.Threads, func(t *Thread) bool { return t.turn == delayed })
	})
}

// Schedule returns the node's record, or nil without chaos.
func (n *Node) Schedule() *schedule.Record {
	if n.chaos == nil {
		return nil
	}
	return &schedule.Record{}
}
