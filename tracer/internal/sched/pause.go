package sched

import (
	"slices"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/tracer/internal/rewrite"
	"github.com/vtsandbox/vtsandbox/tracer/internal/spin"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// A thread that spins for a while before it sleeps, as at OpenMP's barriers, would spin out its whole
// count, since the thread that it waits for cannot run meanwhile. So a pause instruction traps, and
// gives the other threads a turn. Where that is no help, the instruction is put back until it is.

// spinning is a thread's part of that.
type spinning struct {
	paused bool        // its present stop is at a pause
	regs   tracee.Regs // at its latest pause
	rounds int         // pauses in a row that seem to be of one wait
}

// YieldsAtPause reports whether pause instructions should trap. The other clocks end a spin with its time slice.
func (n *Node) YieldsAtPause() bool { return n.computesFree() }

// Paused says that the instruction that the thread has faulted at is a pause.
func (t *Thread) Paused(regs tracee.Regs) {
	s := &t.spinning
	if s.rounds++; !spin.NextRound(&s.regs, &regs) {
		s.rounds = 0
	}
	s.paused, s.regs = true, regs
}

// yieldHelps reports whether another thread can run, and they are not all spinning in vain.
func (n *Node) yieldHelps(t *Thread) bool {
	const patience = 64
	hopeful := func(t *Thread) bool { return t.spinning.rounds < patience }
	return len(n.queue) > 0 && (hopeful(t) || slices.ContainsFunc(n.queue, hopeful))
}

// yieldsAtPause reports whether t, which may have stopped at one, loses the processor there.
func (n *Node) yieldsAtPause(t *Thread) bool {
	if !t.spinning.paused {
		return false
	}
	t.spinning.paused = false
	if n.collect(); n.yieldHelps(t) {
		return true
	}
	if n.chaos != nil && n.delaysAny() { // it may be waiting for that one
		n.Charge(t, n.awaitWorld(min(clock.CallCost<<min(t.spinning.rounds, 10), n.headroom(t)), true))
		n.collect()
		return len(n.queue) > 0
	}
	at := t.spinning.regs.IP()
	rewrite.FreePause(t.TID, at)
	t.Process.freePauses = append(t.Process.freePauses, at)
	return false
}

// trapPausesAgain is called as t is let run.
func (n *Node) trapPausesAgain(t *Thread) {
	if p := t.Process; len(p.freePauses) > 0 && (n.yieldHelps(t) || n.chaos != nil && n.delaysAny()) {
		for _, at := range p.freePauses {
			rewrite.TrapPause(t.TID, at)
		}
		p.freePauses = nil
	}
}
