package sched

import (
	"fmt"
	"hash/fnv"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
	"github.com/vtsandbox/vtsandbox/tracer/internal/accesses"
	"github.com/vtsandbox/vtsandbox/tracer/internal/patch"
	"github.com/vtsandbox/vtsandbox/tracer/internal/strategy"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
	"github.com/vtsandbox/vtsandbox/tracer/internal/x86"
)

// Under the events clock, chaos also preempts between calls. Once a process has two threads, some of the instructions
// at which they can meet get breakpoints, and a thread's nth visit to one is a point.
//
// A stop there takes no virtual time and changes nothing, unless a decision is made. A site is disarmed when the
// running thread has made all the visits that count, and armed again for a thread that has not. So a count is
// exact for as long as it matters, and a loop of a million rounds stops only in its first few.

const (
	// The stops that a run may make: so many at first, and more for each call and each thread. Beyond that, a thread gets only its first visits to a site.
	firstHits, hitsPerCall, hitsPerThread, freeVisits = 4000, 2, 200, 2
	// mostArmings is how often a site is armed again, before it is given up.
	mostArmings = 48
)

// points is a node's part of that.
type points struct {
	enabled    bool
	chaos      *chaos
	salt       uint64
	budget     int64
	probeSteps int
	near       []string
	// wanted has, for a fixed plan, the last visit that matters for each thread and site; named, the offsets of those sites by their files' names.
	wanted map[schedule.Point]int64
	named  map[string][]uint64
}

func newPoints(config Config, c *chaos) points {
	p := points{enabled: config.Timing.computesFree(), chaos: c, budget: firstHits, near: config.Plan.Near}
	if c.strategy != nil {
		p.salt = c.random.Uint64()
		return p
	}
	p.wanted, p.named = map[schedule.Point]int64{}, map[string][]uint64{}
	for _, d := range config.Plan.Decisions {
		plus := strings.LastIndexByte(d.Site, '+')
		if offset, err := strconv.ParseUint(d.Site[plus+1:], 0, 64); err == nil && plus > 0 && d.Kind == schedule.Preempt {
			key := schedule.Point{Thread: d.Thread, Site: d.Site}
			p.wanted[key], p.named[d.Site[:plus]] = max(p.wanted[key], d.Visit), append(p.named[d.Site[:plus]], offset)
		}
	}
	for _, offsets := range p.named {
		slices.Sort(offsets)
	}
	return p
}

func hashOf(text string) uint64 {
	hash := fnv.New64a()
	hash.Write([]byte(text))
	return hash.Sum64()
}

// visits is a thread's part.
type visits struct {
	counts map[*site]int64
	passed *site // where it last stopped
	// counted has the sites that it has been sent back to after its visit was counted. A signal handler may run first, and so there can be several.
	counted []*site
	probe   probe
}

// counts reports whether the thread's next visit to the site is a point.
func (p *points) counts(t *Thread, s *site) bool {
	made := t.visits.counts[s]
	if p.chaos.strategy == nil {
		return made < p.wanted[schedule.Point{Thread: t.ID, Site: s.name}]
	}
	return made < p.chaos.strategy.Visits() && (made < freeVisits || p.budget > 0)
}

// beginTurn arms again the sites that the thread has yet to be done with.
func (c *chaos) beginTurn(t *Thread) {
	if c == nil {
		return
	}
	c.story.runs(t)
	var breakpoints []*patch.Breakpoint
	code := t.Process.code
	code.disarmed = slices.DeleteFunc(code.disarmed, func(s *site) bool {
		wanted := !s.Armed() && (c.points.counts(t, s) || c.story.watches(t, s))
		if wanted {
			s.armings++
			breakpoints = append(breakpoints, &s.Breakpoint)
		} else if !s.Armed() && c.strategy != nil {
			t.retire(s) // the budget may grow again, but this visit is not counted
		}
		return wanted || s.Armed()
	})
	patch.Arm(t.TID, breakpoints, true)
}

// retire has none of the thread's later visits count.
func (t *Thread) retire(s *site) { t.setVisits(s, 1<<62) }

func (t *Thread) setVisits(s *site, count int64) {
	if t.visits.counts == nil {
		t.visits.counts = map[*site]int64{}
	}
	t.visits.counts[s] = count
}

// atBreakpoint deals with the running thread's stop if that is at one of ours. Any other finds the thread in the program's own code.
func (n *Node) atBreakpoint(t *Thread) (ours, on bool) {
	c := t.Process.code
	if !c.mayHaveBreakpoints() || !t.stoppedAnywhere() {
		return false, false
	}
	regs, _ := t.TID.Regs()
	if t.stop.Event() == 0 && t.stop.Signal() == unix.SIGTRAP {
		if s, own := c.siteAt(regs.IP() - 1); s != nil {
			return true, n.visit(t, s, regs, own)
		}
	}
	t.leaveTrampoline(&regs, true)
	return false, false
}

// leaveTrampoline moves a thread that has run the instruction in one to the program's next. If goBack is set, one that has yet to goes back to the site.
func (t *Thread) leaveTrampoline(regs *tracee.Regs, goBack bool) {
	s := t.visits.passed
	if s == nil {
		return
	}
	if at, inTrampoline := s.Passing(regs.IP()); inTrampoline && (goBack || at != s.At) {
		regs.Jump(at)
		t.TID.SetRegs(regs)
		if at == s.At {
			t.visits.counted = append(t.visits.counted, s)
		}
	}
}

// visit reports whether the thread runs on.
func (n *Node) visit(t *Thread, s *site, regs tracee.Regs, own bool) bool {
	c, v := n.chaos, &t.visits
	t.keepTrapBlocked()
	regs.Jump(s.At)
	if !own {
		t.TID.PatchCode(s.At, s.Breakpoint.Code[:1])
		return n.runOn(t, &regs)
	}
	if s.name == "" {
		inst, _ := x86.Decode(s.Breakpoint.Code)
		s.name, s.inst = fmt.Sprintf("%s+%#x", s.module.name, s.Offset), &inst
	}
	again := slices.Contains(v.counted, s)
	v.passed, v.counted = s, remove(v.counted, s)
	at := chance{kind: schedule.Preempt, Point: schedule.Point{Thread: t.ID, Site: s.name, Visit: v.counts[s] + 1}}
	counts := !again && c.points.counts(t, s)
	if !again {
		c.story.visited(t, s, &regs)
	}
	if counts {
		c.points.budget--
		t.setVisits(s, at.Visit)
		t.TID.SetRegs(&regs)
		if n.preemptsAt(t, at, c.points.describe(t, s, &regs)) {
			v.counted = append(v.counted, s)
			n.chargeRunning(t)
			return false
		}
	}
	if !n.pass(t, s, &regs) {
		s.Disarm(t.TID)
	}
	if counts {
		if probed, on := n.probe(t, at, &regs); probed {
			return on
		}
	}
	return n.runOn(t, &regs)
}

// pass sends the thread on, or reports false if the site is to be disarmed.
func (n *Node) pass(t *Thread, s *site, regs *tracee.Regs) bool {
	c := n.chaos
	if c.points.counts(t, s) || c.story.watches(t, s) {
		return t.Process.sites.Pass(t.TID, &s.Breakpoint, regs)
	}
	if t.retire(s); s.armings < mostArmings || c.strategy == nil {
		t.Process.code.disarmed = append(t.Process.code.disarmed, s)
	}
	return false
}

// runOn leaves the clock page and all else as it is.
func (n *Node) runOn(t *Thread, regs *tracee.Regs) bool {
	t.TID.SetRegs(regs)
	t.place = running
	n.core.hasNews()
	n.watchdog.released()
	if n.watchdog.action != nil {
		t.TID.Interrupt() // this stop has taken the place of the one that was asked for
	}
	t.TID.Resume(0)
	return true
}

// keepTrapBlocked undoes what Linux does at a breakpoint if SIGTRAP is blocked. Whether it was is told by SIGILL, since programs block those two together.
func (t *Thread) keepTrapBlocked() {
	if mask := t.TID.Mask(); mask.Has(unix.SIGILL) {
		t.TID.SetMask(mask | tracee.SetOf(unix.SIGTRAP))
	}
}

// describe tells a strategy of a visit. A site in a library is told apart by the nearest return address on the stack that leads into the program.
func (p *points) describe(t *Thread, s *site, regs *tracee.Regs) *strategy.Visit {
	if p.chaos.strategy == nil {
		return nil
	}
	v := &strategy.Visit{Site: s.module.hash + s.Offset, Plain: !s.Atomic, Address: uint64(s.operand(regs))}
	if s.Class == accesses.Program {
		v.Caller, v.Near = 1, len(p.near) > 0 && p.isNear(s.module.FunctionAt(s.Offset))
		return v
	}
	var stack [96]tracee.Addr
	for size := len(stack); size > 0 && !tracee.LoadAll(t.TID, regs.SP(), stack[:size]); size /= 4 {
		continue
	}
	for _, word := range stack {
		for _, m := range t.Process.code.modules {
			if offset := uint64(word-m.Start) + m.Offset; word >= m.Start && word < m.End {
				if f := m.FunctionAt(offset); f != nil && f.Class == accesses.Program && offset != f.Offset {
					v.Caller, v.Near = m.hash+offset, p.isNear(f)
					return v
				}
			}
		}
	}
	return v
}

// lifting runs steps with each breakpoint taken out as the thread comes to it, so that they find the same whichever sites
// are armed. Those for which keep holds, if that is set, stay.
func (t *Thread) lifting(keep func(*site) bool, steps func(step func() bool)) {
	c := t.Process.code
	if !c.mayHaveBreakpoints() {
		steps(t.step)
		return
	}
	var lifted []*patch.Breakpoint
	lift := func() bool {
		regs, _ := t.TID.Regs()
		t.leaveTrampoline(&regs, false)
		for owner := c; owner != nil; owner = owner.inherited {
			if s := owner.sites[regs.IP()]; s != nil && owner != c {
				patch.Arm(t.TID, []*patch.Breakpoint{{At: s.At, Code: s.Breakpoint.Code}}, false)
			} else if s != nil {
				if s.Armed() && (keep == nil || !keep(s)) {
					patch.Arm(t.TID, []*patch.Breakpoint{&s.Breakpoint}, false) // which first looks whether the library is still there
					lifted = append(lifted, &s.Breakpoint)
				}
				break
			}
		}
		return true
	}
	lift()
	steps(func() bool { return t.step() && lift() })
	patch.Arm(t.TID, lifted, true)
}
