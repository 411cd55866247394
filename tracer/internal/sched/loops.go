package sched

import (
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/tracer/internal/spin"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

const (
	minLoopSteps = 16
	maxLoopSteps = 4096
	stepCost     = 30 * time.Microsecond // in real time, roughly
)

// searchBudget returns how many instructions to step t for now, if any. Each
// search is twice the last, and together they slow a real computation by 2 %,
// or by a tenth of that if nothing is waiting for it.
func (e *eventsMode) searchBudget(t *Thread, computing bool) int {
	w := &e.watchdog
	if t.loop != nil && w.looks == 1 && (!t.last.passed || t.loop.Calls) {
		return 2*t.loop.Steps + minLoopSteps
	}
	steps := min(max(2*w.steps, minLoopSteps), maxLoopSteps)
	allowed := time.Since(w.since) / 500
	if e.threadsWait() || e.untilTimer(t) != clock.Forever || e.limit != clock.Forever || e.Synchronizer != nil {
		allowed = 10*allowed + minLoopSteps*stepCost
	}
	if !computing || w.searching+time.Duration(steps)*stepCost > allowed {
		return 0
	}
	w.steps = steps
	return steps
}

// threadsWait reports whether some thread might run now, if the running one stopped.
func (n *Node) threadsWait() bool {
	return len(n.queue) > 0 || n.sources[Outside]+n.sources[Backlog] > 0 || n.collectable()
}

// searchLoop parks the interrupted thread t if it is only waiting, and reports
// whether it did. If not, t may have met a stop that is still to be dealt with.
func (e *eventsMode) searchLoop(t *Thread, steps int) bool {
	start := time.Now()
	var loop *spin.Loop
	if !e.stepping(t, func() { loop = spin.Find(t.TID, t.step, steps) }) {
		return false
	}
	e.watchdog.searching += time.Since(start)
	if t.loop = loop; loop == nil {
		return false
	}
	e.parkInLoop(t, Deadline{})
	return true
}

// stepping calls steps, which may step the interrupted thread t, unless that is in the middle of a call.
func (n *Node) stepping(t *Thread, steps func()) bool {
	if regs, ok := t.TID.Regs(); !ok || regs.InCall() && tracee.Restarts(regs.Result()) {
		return false
	}
	t.Process.sites.Undo(t.TID) // what is found must not depend on the fast path
	// Signals wait until we are done. Faults cannot, and the kernel would reset
	// the handler of one that is blocked, as it would for the SIGTRAP of a step.
	faults := tracee.SetOf(unix.SIGSEGV, unix.SIGBUS, unix.SIGFPE, unix.SIGILL)
	mask := t.TID.Mask()
	t.TID.SetMask((mask | ^faults) &^ tracee.SetOf(unix.SIGTRAP))
	steps()
	t.TID.SetMask(mask)
	return true
}

func (t *Thread) step() bool {
	if t.TID.Step(); !t.awaitStop() {
		return false
	}
	t.stopIsNew = t.stop.Event() != 0 || t.stop.Signal() != unix.SIGTRAP
	return !t.stopIsNew
}

// parkInLoop makes t wait until its loop could end, or the deadline. Parking costs time, so that
// threads which keep waking each other from loops do not hold the clock still.
func (e *eventsMode) parkInLoop(t *Thread, deadline Deadline) {
	const parkCost = 10 * clock.CallCost
	e.Charge(t, parkCost)
	t.parkedAt, t.spinning.rounds = e.progress, 0
	e.spinners = append(e.spinners, t)
	loop := t.loop
	e.setWait(t, &Wait{
		What: func() string { return fmt.Sprintf("a change that ends its busy loop at %#x", loop.At) },
		Retry: func() Outcome {
			t.spinning.expired = deadline.Passed()
			return Outcome{}
		},
		Deadline:    deadline,
		Interrupted: Always(Outcome{}),
		Source:      Anywhere,
		Done:        func() { e.spinners = remove(e.spinners, t) },
	})
	t.CheckSignals()
}
