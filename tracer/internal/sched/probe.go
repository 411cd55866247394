package sched

import (
	"slices"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// Code that a program generates, as the JVM does, may be moved or rewritten at any time, so it gets no breakpoints.
// In some runs, some threads are instead stepped on from each of their points, and held after a while in such code.

const (
	// A thread is stepped for so long at most, and for so long if it has yet to come to generated code.
	mostProbeSteps, stepsInVain = 60_000, 12_000
	longestProbe                = 600 // steps in generated code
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
	const probingRuns, probedThreads = 2, 3 // one in so many
	if c.strategy == nil || c.points.salt%probingRuns != 0 || !t.Process.code.mayGenerate || c.random.IntN(probedThreads) != 0 {
		return
	}
	code := t.Process.code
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
	d, taken := c.decide(at, func(*schedule.Decision) bool { return p.left > 0 })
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

// stepUntil steps a thread that is passing a breakpoint, and reports whether done said so before it came to a call or to another.
// The jump back from a trampoline is no step of the program's. The thread may meet a stop that is still to be dealt with.
func (t *Thread) stepUntil(done func(steps int, ip tracee.Addr) bool) (reached bool) {
	run := func(step func() bool) {
		for steps := 0; ; steps++ {
			regs, _ := t.TID.Regs()
			if at, inTrampoline := t.visits.passed.Passing(regs.IP()); inTrampoline && steps > 0 {
				regs.Jump(at)
				t.TID.SetRegs(&regs)
			}
			if reached = steps > 0 && done(steps, regs.IP()); reached || t.TID.NextInstruction(&regs) != tracee.Ordinary || !step() {
				return
			}
		}
	}
	t.Node.stepping(t, func() {
		if t.Node.chaos.strategy == nil {
			t.lifting(run) // the run that made the plan met no breakpoint on this way
		} else {
			run(t.step)
		}
	})
	return reached
}
