package sched

import (
	"math/rand/v2"
	"slices"
	"time"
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
	if c != nil && len(queue) > 1 && !queue[0].signalled {
		i := c.IntN(len(queue))
		queue[0], queue[i] = queue[i], queue[0]
	}
}

// slice returns the length of a turn. Where computing takes time, short ones are what interrupt it.
func (c *chaos) slice(quantum time.Duration) time.Duration {
	return 1 + time.Duration(c.Int64N(int64(quantum)))>>c.IntN(8)
}

// upsets reports whether the running thread should lose the processor here for no reason.
func (n *Node) upsets() bool {
	return n.chaos != nil && len(n.queue) > 0 && n.chaos.IntN(n.chaos.switchOneIn) == 0
}

// delays reports whether it has put off the turn of t, which was about to run.
func (n *Node) delays(t *Thread) bool {
	c := n.chaos
	if c == nil || t.delayed || t.signalled || n.Alone() && t.wait == nil || c.IntN(c.delayOneIn) != 0 {
		return false
	}
	// Most delays are short. Marking it as queued keeps anything else from waking it meanwhile.
	d := time.Duration(c.Int64N(int64(c.longestDelay))) >> c.IntN(4)
	c.delayOneIn += int(d / (5 * time.Millisecond)) // so that a long run is not all delay
	t.queued, t.delayed = true, true
	n.Clock.Monotonic.Schedule(&t.delay, n.Clock.Monotonic.Now().Add(d))
	return true
}

func (t *Thread) endDelay() { t.Node.queue = append(t.Node.queue, t) }

// delaysAny reports whether some thread would be runnable but for a delay.
func (n *Node) delaysAny() bool {
	return slices.ContainsFunc(n.processes, func(p *Process) bool {
		return slices.ContainsFunc(p.Threads, func(t *Thread) bool { return t.delayed && t.queued && !slices.Contains(n.queue, t) })
	})
}
