package sched

import (
	"slices"
	"time"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/tracer/internal/rewrite"
	"github.com/vtsandbox/vtsandbox/tracer/internal/spin"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// A thread that spins for a while before it sleeps, as at OpenMP's barriers, would spin out its whole
// count, since the thread that it waits for cannot run meanwhile. So a pause instruction traps, and
// gives the other threads a turn. Where that is no help, the thread is parked for as long as its spin would
// take. If its loop is too intricate for that, the instruction is put back until a turn would help again.

// spinning is a thread's part of that.
type spinning struct {
	paused  bool        // its present stop is at a pause
	regs    tracee.Regs // at its latest pause
	rounds  int         // pauses in a row that seem to be of one wait
	expired bool        // it has been parked for as long as its spin takes
}

// pauseSites is a process's part.
type pauseSites struct {
	studied map[tracee.Addr]bool // whether the loop there is one to be parked in
	free    []tracee.Addr        // that have been put back for now
}

const (
	spinPatience = 16                   // rounds, after which turns are taken to be in vain
	spinRound    = 40 * time.Nanosecond // about what one really takes
	// A spin of fewer rounds costs less than its traps would. One of more is never spun out.
	shortSpin, endlessSpin = 2000, 1_000_000_000
)

// YieldsAtPause reports whether pause instructions should trap. The other clocks end a spin with its time slice.
func (n *Node) YieldsAtPause() bool { return n.Timing.computesFree() }

// Paused says that the instruction that the thread has faulted at is a pause.
func (t *Thread) Paused(regs tracee.Regs) {
	s := &t.spinning
	if s.rounds++; !spin.NextRound(&s.regs, &regs) {
		s.rounds = 0
	}
	s.paused, s.regs = true, regs
}

// yieldHelps reports whether another thread can run, and they are not all spinning in vain.
func (q *runQueue) yieldHelps(t *Thread) bool {
	hopeful := func(t *Thread) bool { return t.spinning.rounds < spinPatience }
	return len(q.queue) > 0 && (hopeful(t) || slices.ContainsFunc(q.queue, hopeful))
}

// onPause deals with the running thread's stop at a pause, and reports whether it runs on.
func (e *eventsMode) onPause(t *Thread) bool {
	s, sites := &t.spinning, &t.Process.pauses
	at := s.regs.IP()
	s.paused = false
	e.collect()
	parks, studied := sites.studied[at]
	var study spin.Study
	if !studied || !s.expired && !e.yieldHelps(t) && (parks || s.rounds == spinPatience) {
		study = e.studySpin(t, at)
	}
	s.expired = false
	switch {
	case t.stopIsNew || t.place == gone:
		return t.place != gone
	case !studied && study.Spins && study.RoundsLeft > 0 && study.RoundsLeft < shortSpin:
		rewrite.FreePause(t.TID, at) // for good
	case e.yieldHelps(t):
		return false
	case study.Spins:
		e.parkInSpin(t, study)
		return false
	case e.chaos != nil && e.delaysAny(): // it may be waiting for that one
		e.Charge(t, e.awaitOthers(min(clock.CallCost<<min(s.rounds, 10), e.headroom(t)), true))
		if e.collect(); len(e.queue) > 0 {
			return false
		}
	default:
		rewrite.FreePause(t.TID, at)
		sites.free = append(sites.free, at)
	}
	return !e.preempts(t) && e.release(t, Outcome{})
}

// studySpin steps t through a few rounds. It may meet a stop that is still to be dealt with.
func (e *eventsMode) studySpin(t *Thread, at tracee.Addr) (study spin.Study) {
	const steps = 64
	rewrite.FreePause(t.TID, at)
	e.publish(t)
	e.stepping(t, func() {
		t.lifting(nil, func(step func() bool) { study = spin.Examine(t.TID, step, steps) })
	})
	rewrite.TrapPause(t.TID, at)
	e.chargeRunning(t)
	sites := &t.Process.pauses
	if sites.studied == nil {
		sites.studied = map[tracee.Addr]bool{}
	}
	sites.studied[at] = sites.studied[at] || study.Spins
	return study
}

func (e *eventsMode) parkInSpin(t *Thread, study spin.Study) {
	t.loop = study.Loop(t.TID)
	if study.RoundsLeft == 0 || study.RoundsLeft > endlessSpin {
		e.parkInLoop(t, Deadline{})
		return
	}
	e.parkInLoop(t, e.After(time.Duration(study.RoundsLeft)*spinRound))
}

// trapPausesAgain is called as t is let run.
func (e *eventsMode) trapPausesAgain(t *Thread) {
	if p := t.Process; len(p.pauses.free) > 0 && (e.yieldHelps(t) || e.chaos != nil && e.delaysAny()) {
		for _, at := range p.pauses.free {
			rewrite.TrapPause(t.TID, at)
		}
		p.pauses.free = nil
	}
}
