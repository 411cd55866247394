package sched

import (
	"math"
	"slices"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// Code that a program generates, as the JVM does, may be moved or rewritten at any time, so it gets no breakpoints.
// In some runs, some threads are instead stepped on from each of their points, and held after a while in such code.

const (
	// A thread is stepped for so long at most, and for so long if it has yet to come to generated code.
	mostProbeSteps, stepsInVain = 80_000, 25_000
	mostProbeStepsInAll         = 400_000
	probingRuns                 = 2    // one in so many
	longestProbe                = 2500 // steps in generated code
	probeDelay                  = 5 * time.Millisecond
)

// probe is a thread's part of that.
type probe struct {
	left    int // steps
	arrived bool
}

// started is told of each new thread of a process.
func (c *chaos) started(t *Thread) {
	if c == nil || !t.Node.WantsCode() {
		return
	}
	c.points.budget += hitsPerThread
	code := t.Process.code
	if c.strategy == nil || c.points.salt%probingRuns != 0 || !code.mayGenerate {
		return
	}
	// A runtime starts its own threads first, so the later ones are likelier to be the program's.
	const ownThreads, likeliest = 22.0, 0.7
	code.threads++
	if c.random.Float64() > min(math.Pow(float64(code.threads)/ownThreads, 4), likeliest)+0.02 {
		return
	}
	code.generated = nil
	for _, m := range t.TID.Mappings() {
		if m.Executable && m.Inode == 0 && m.End-m.Start > 4*tracee.PageSize {
			code.generated = append(code.generated, tracee.Span{Addr: m.Start, Len: uint64(m.End - m.Start)})
		}
	}
	t.visits.probe.left = mostProbeSteps
}

// GeneratesCode says that the thread's process has mapped executable memory that is no file's.
func (t *Thread) GeneratesCode() { t.Process.code.mayGenerate = true }

// probe may step a thread on from a point, where it was about to be given these registers. If so, it reports whether the thread runs on.
func (n *Node) probe(t *Thread, at chance, regs *tracee.Regs) (probed, on bool) {
	c, p := n.chaos, &t.visits.probe
	d, taken := c.decide(at, func(*schedule.Decision) bool { return p.left > 0 && c.points.probeSteps < mostProbeStepsInAll })
	if !taken {
		return false, false
	}
	t.TID.SetRegs(regs)
	reached := false
	if c.strategy == nil {
		reached = t.stepUntil(func(steps int, _ tracee.Addr) bool { return steps >= min(d.Steps, mostProbeSteps) })
	} else {
		within := 1 + c.random.IntN(longestProbe)
		t.stepUntil(func(steps int, ip tracee.Addr) bool {
			if slices.ContainsFunc(t.Process.code.generated, func(s tracee.Span) bool { return uint64(ip-s.Addr) < s.Len }) {
				p.arrived = true
				within--
			}
			c.points.probeSteps++
			if p.left--; !p.arrived && p.left < mostProbeSteps-stepsInVain {
				p.left = 0
			}
			d.Steps, d.Delay, reached = steps, probeDelay, within == 0
			return reached || p.left <= 0
		})
	}
	switch {
	case t.stopIsNew || t.place == gone:
		return true, t.place != gone
	case reached:
		n.preempt(t, d)
		n.chargeRunning(t)
		return true, false
	}
	*regs, _ = t.TID.Regs()
	return true, n.runOn(t, regs)
}

// stepUntil steps a thread that is passing a breakpoint, and reports whether done said so before it came to a system call or to a point.
// Steps count from the instruction after the breakpoint's, however that is passed. The thread may meet a stop that is still to be dealt with.
func (t *Thread) stepUntil(done func(steps int, ip tracee.Addr) bool) (reached bool) {
	c, from := t.Node.chaos, t.visits.passed
	// A fixed plan's way has no point, or the run that made the plan would have stopped there.
	isPoint := func(s *site) bool { return c.strategy != nil && c.points.counts(t, s) }
	t.Node.stepping(t, func() {
		t.lifting(isPoint, func(step func() bool) {
			if regs, _ := t.TID.Regs(); (regs.IP() == from.At || from.Trampoline() == regs.IP()) && !step() {
				return
			}
			for steps := 0; ; steps++ {
				regs, _ := t.TID.Regs()
				if reached = steps > 0 && done(steps, regs.IP()); reached || t.TID.NextInstruction(&regs) != tracee.Ordinary || !step() {
					return
				}
			}
		})
	})
	return reached
}
