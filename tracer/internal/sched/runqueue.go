package sched

import (
	"cmp"
	"math/rand/v2"
	"time"

	"github.com/vtsandbox/vtsandbox/clock"
)

// A runQueue decides which thread runs next, and for how long: round-robin, unless chaos is on.
type runQueue struct {
	current  *Thread
	queue    []*Thread // runnable, in turn
	sliceEnd time.Duration
	limit    time.Duration // of RunUntil, which no slice goes past
	paused   int           // how many pauses of the whole node are in force

	quantum          time.Duration
	clock            *clock.Clock
	table            *processTable
	unevenness       *rand.Rand
	unevennessSource *rand.PCG
	chaos            *chaos // nil for none
}

func newRunQueue(config Config, table *processTable) runQueue {
	source := &rand.PCG{}
	return runQueue{quantum: config.Quantum, clock: config.Clock, table: table, unevenness: rand.New(source), unevennessSource: source, chaos: newChaos(config)}
}

// beginSlice gives the running thread up to a quantum.
//
// A thread loses the processor only at a trapped call. If all the calls of a loop
// are made with a lock held, or its length divides the quantum, a thread that
// waits for that lock would never find it free. A little unevenness, the same
// in every run, stands in for that of a real machine.
func (q *runQueue) beginSlice() {
	length, now := cmp.Or(q.slice(q.current), q.unevenSlice(q.unevenness)), q.clock.Elapsed()
	q.sliceEnd = now + min(length, q.limit-now)
}

func (q *runQueue) unevenSlice(random *rand.Rand) time.Duration {
	if q.table.Alone() {
		return q.quantum
	}
	return q.quantum - time.Duration(random.Int64N(int64(q.quantum)/4+1))
}

// Woke is the outcome of a call that has woken count threads. Now and then, they go first.
func (t *Thread) Woke(count int) Outcome {
	const oneIn = 16
	o := Return(int64(count))
	o.yields = count > 0 && t.Node.unevenness.IntN(oneIn) == 0
	return o
}

// pick takes the next thread off the queue. Those of a stopped process are
// dropped; continuing it wakes them all.
func (q *runQueue) pick() *Thread {
	for len(q.queue) > 0 && q.paused == 0 {
		q.shuffle()
		t := q.queue[0]
		if len(q.queue) == 1 {
			q.queue = q.queue[:0] // which keeps its room
		} else {
			q.queue = q.queue[1:]
		}
		if t.turn = notQueued; t.place != gone && !t.Process.stopped && !q.delays(t) {
			return t
		}
	}
	return nil
}
