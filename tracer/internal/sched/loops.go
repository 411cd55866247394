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
func (n *Node) searchBudget(t *Thread, computing bool) int {
	w := &n.watchdog
	if t.loop != nil && w.looks == 1 && (!t.passed || t.loop.Calls) {
		return 2*t.loop.Steps + minLoopSteps
	}
	steps := min(max(2*w.steps, minLoopSteps), maxLoopSteps)
	allowed := time.Since(w.since) / 500
	if n.threadsWait() || n.untilTimer(t) != clock.Forever || n.limit != clock.Forever || n.World != nil {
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
func (n *Node) searchLoop(t *Thread, steps int) bool {
	start := time.Now()
	var loop *spin.Loop
	if !n.stepping(t, func() { loop = spin.Find(t.TID, t.step, steps) }) {
		return false
	}
	n.watchdog.searching += time.Since(start)
	if t.loop = loop; loop == nil {
		return false
	}
	n.parkInLoop(t, Deadline{})
	return true
}

// stepping calls steps, which may step the interrupted thread t, unless that is in the middle of a call.
func (n *Node) stepping(t *Thread, steps func()) bool {
	if regs, ok := t.TID.Regs(); !ok || regs.InCall() && tracee.Restarts(regs.Result()) {
		return false
	}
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
	t.stopped = t.stop.Event() != 0 || t.stop.Signal() != unix.SIGTRAP
	return !t.stopped
}

// parkInLoop makes t wait until its loop could end, or the deadline. Parking costs time, so that
// threads which keep waking each other from loops do not hold the clock still.
func (n *Node) parkInLoop(t *Thread, deadline Deadline) {
	const parkCost = 10 * clock.CallCost
	n.Charge(t, parkCost)
	t.parkedAt, t.spinning.rounds = n.progress, 0
	n.spinners = append(n.spinners, t)
	loop := t.loop
	n.setWait(t, &Wait{
		What: func() string { return fmt.Sprintf("a change that ends its busy loop at %#x", loop.At) },
		Retry: func() Outcome {
			t.spinning.expired = deadline.Passed()
			return Outcome{}
		},
		Deadline:    deadline,
		Interrupted: Always(Outcome{}),
		Source:      Anywhere,
		Done:        func() { n.spinners = remove(n.spinners, t) },
	})
	t.CheckSignals()
}

func (n *Node) wakeSpinners() {
	for _, t := range n.spinners {
		if !t.queued && (t.loop.Calls && t.parkedAt != n.progress || t.loop.Changed(t.TID)) {
			t.Wake()
		}
	}
}
