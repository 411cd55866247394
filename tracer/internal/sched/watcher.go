package sched

import (
	"time"

	"github.com/vtsandbox/vtsandbox/tracer/internal/spin"
)

// A thread that works until a time comes would need a round of that work for every 50 ns. So once it has
// read the clock many times with no useful call, we step it over a few rounds, and a read then costs a
// nanosecond for each instruction that lay between two. All of that happens at the same read in every run.
const (
	readsOfAWatcher = 1 << 10 // in a row
	mostSteps       = 4 << 10
	// The price of rounds that are too long to step over doubles at this pace, up to that of the dearest call.
	readsPerDouble, dearestRead = 8 << 10, 32 * time.Microsecond
)

// watching is a thread's part of that.
type watching struct {
	run            int64 // reads since its last useful call
	fresh, spacing int64 // reads for which the measure is still good; for which it was
	due            bool  // it is to be measured before it next runs

	round time.Duration
	long  bool // round is only a lower bound
}

func (w *watching) count(reads int64) { w.run, w.fresh = w.run+reads, max(w.fresh-reads, 0) }

func (w *watching) interrupt() { w.run = 0 }

// readCost returns the least that a read costs now, and how many more may be made before the next must be trapped.
func (w *watching) readCost() (cost time.Duration, reads int64) {
	switch {
	case w.run < readsOfAWatcher:
		return 0, readsOfAWatcher - w.run
	case w.long:
		return min(w.round<<min(w.run/readsPerDouble, 16), dearestRead), readsPerDouble
	}
	return w.round, max(w.run, readsPerTrap)
}

// trapped is told of each read that comes to us.
func (w *watching) trapped() {
	w.count(1)
	w.due = w.run >= readsOfAWatcher && w.fresh == 0
}

// learn takes in a measure. Stepping is dear, so while the measures agree they are spaced ever further apart.
func (w *watching) learn(round time.Duration, long bool) {
	const closest, furthest = 8 << 10, 4 << 20
	if w.spacing = min(4*w.spacing, furthest); round > 2*w.round || round < w.round/2 {
		w.spacing /= 16
	}
	w.spacing = max(w.spacing, closest)
	w.round, w.long, w.fresh = round, long, w.spacing
}

// measureRounds steps t, which has just read the clock. It may meet a stop that is still to be dealt with.
func (e *eventsMode) measureRounds(t *Thread) {
	const rounds = 4
	w := &t.watching
	w.due = false
	e.stepping(t, func() {
		var steps int
		t.lifting(nil, func(step func() bool) {
			steps = spin.Count(t.TID, step, mostSteps, func() bool { return e.page.Reads() >= rounds })
		})
		w.learn(time.Duration(int64(steps)/min(e.page.Reads()+1, rounds)), steps == mostSteps)
	})
}
