package sched

import (
	"math"
	"slices"
	"time"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/tracer/internal/fastpath"
	"github.com/vtsandbox/vtsandbox/tracer/internal/patch"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// fastPath is the scheduler's side of the calls that guests handle themselves; see package fastpath.
//
// A grant covers only calls at which the scheduler would have done nothing but charge and record: none ends
// a slice, reaches a timer, or makes a run of polls long enough to count as a loop. So charging and
// recording them later leaves the node just as it would have been.
type fastPath struct {
	node    *Node
	enabled bool
	memory  *fastpath.Memory // nil until the first patch

	holder   *Thread        // of the grant, or nil
	terms    fastpath.Grant // as the records so far have left it
	foreseen foreseen
	deferred int // interrupts that have been put off during it
}

// A handover is the result of the call that the thread has trapped at, if the stub has already made it.
type handover struct {
	pending bool
	result  int64
}

// TakeHandover returns that result. Only a write can have one.
func (t *Thread) TakeHandover() (result int64, made bool) {
	made, t.handover.pending = t.handover.pending, false
	return t.handover.result, made
}

// trapped is told of each trapped call, and patches the sites that make many.
func (f *fastPath) trapped(t *Thread) {
	call, sites := t.callEnd-tracee.SyscallSize, t.Process.sites
	if !f.enabled || !fastpath.Handles(t.Call.Nr) && !fastpath.Prepares(t.Call.Nr) || !sites.Trapped(call) || !f.install() {
		return
	}
	sites.Apply(t.space(), call)
}

// space returns the thread's address space, for patching.
func (t *Thread) space() patch.Space {
	return patch.Space{
		Thread: t.TID, Entry: fastpath.Entry(),
		Areas: func() []tracee.Span {
			device, inode := t.Node.page.Identity()
			return fastpath.Trampolines(slices.DeleteFunc(t.TID.Mappings(), func(m tracee.Mapping) bool { return m.Device != device || m.Inode != inode }))
		},
		Occupied: func(span tracee.Span) bool { return t.Node.standsIn(t.Process.sites, span) },
	}
}

// standsIn reports whether a thread of an address space is stopped at an instruction in the span.
func (table *processTable) standsIn(space *patch.Sites, span tracee.Span) bool {
	for _, p := range table.processes {
		if p.sites == space && slices.ContainsFunc(p.Threads, func(t *Thread) bool {
			if t.place != atStop {
				return false
			}
			regs, _ := t.TID.Regs()
			return uint64(regs.IP()-span.Addr) < span.Len
		}) {
			return true
		}
	}
	return false
}

func (f *fastPath) install() bool {
	if f.memory != nil {
		return true
	}
	var err error
	if f.memory, err = fastpath.Install(f.node.page.Extension()); err != nil {
		f.enabled = false
		f.node.WarnOnce("every call is trapped, which is slow, since " + err.Error())
		return false
	}
	f.node.calls.ShareWithStub(f.memory)
	return true
}

// undisturbed reports whether a call of t's would find the scheduler with nothing else to do.
func (n *Node) undisturbed(t *Thread) bool {
	p := t.Process
	mayGainRival := len(n.queue) > 0 || n.Synchronizer != nil && !n.Alone()
	return len(n.signalled)+len(n.dead)+len(n.sleepers)+len(n.due) == 0 && t.phase == inProgram && p.taker == nil && !p.continued &&
		(len(p.pauses.free) == 0 || !mayGainRival) &&
		(n.chaos == nil || !mayGainRival && len(n.spinners) == 0 && !n.calls.Watching()) // chaos looks for rivals at every call
}

// grant is called as t is let run, after the clock page has been set for it.
func (f *fastPath) grant(t *Thread) {
	n := f.node
	f.revoke()
	f.holder = nil
	// With a skew, or in a time namespace, the page would have to change with every call.
	if !f.enabled || !t.Process.sites.Any() || !n.undisturbed(t) || n.Clock.Skewed() || t.Process.TrapsClockReads {
		return
	}
	if n.Recorder.WantsResults() && t.mayTakeSignal() {
		return // the trace has no results for its calls; see observe
	}
	now, g := n.Clock.Monotonic.Now(), &f.terms
	*g = fastpath.Grant{
		Calls: math.MaxInt32, Until: now.Add(min(n.sliceEnd-n.Clock.Elapsed(), n.headroom(t))), FreeBytes: math.MaxInt64,
		Polls: t.meter.PollsBeforeLoop(), PollsInARow: new(clock.Meter).PollsBeforeLoop(),
		PID: t.Process.IDIn(t.Process.Namespace), Idled: n.idled, Permits: fastpath.Results.If(n.Recorder.WantsResults()),
	}
	if events, ok := n.mode.(*eventsMode); ok {
		g.Permits |= fastpath.Stamps
		g.Calls, g.CallCost = clock.CallsAtOnePrice(events.calls+1), clock.BusyCallCost(events.calls+1)
		g.FreeBytes, g.OwedBytes = int64(max(freeBytes-n.moved, 0)), int64(t.moved)
		g.ReadCost = new(clock.Meter).ReadCost()
		g.ReadsSpan, g.ReadsEnd = readsOfAWatcher*g.ReadCost, now.Add(time.Duration(readsOfAWatcher-t.watching.run)*g.ReadCost)
		if t.watching.run >= readsOfAWatcher {
			g.Polls = 0
		}
	}
	if n.calls.Permit(t, g) {
		f.memory.Give(g)
		f.holder, f.deferred = t, 0
	}
}

// revoke has every later call of the running thread's trap.
func (f *fastPath) revoke() {
	if f.holder != nil {
		f.memory.Revoke()
	}
}

// endGrant follows the replay at each event. Only the stop that a trace needs for a call's result changes nothing.
func (f *fastPath) endGrant(t *Thread, e event) {
	if f.holder != t || e == stopped && t.atSyscall() {
		return
	}
	f.revoke()
	if at, data := f.memory.TakeArguments(); e == trapped {
		t.handover.result, t.handover.pending = f.memory.TakeHandover()
		f.node.Arguments.Set(at, data)
	}
}

// replay does for each call that the stub has made what would have been done had it trapped, and reports
// whether there were any. The thread may be running.
func (f *fastPath) replay(t *Thread) bool {
	if f.holder != t {
		return false
	}
	trapped, before := t.Call, f.terms.Calls
	for {
		r, err := f.memory.Next()
		if r == nil && err == nil {
			break
		} else if err != nil || !f.replayCall(t, r) {
			f.abandon(t)
			break
		}
	}
	t.Call = trapped
	return f.terms.Calls != before
}

func (f *fastPath) replayCall(t *Thread, r *fastpath.Record) bool {
	n, g := f.node, &f.terms
	if n.chargeReads(t, r.Start); r.WallRead {
		t.ReadDate()
	}
	timed := g.CallCost > 0
	if g.Calls--; g.Calls < 0 || timed && (r.Start != n.Clock.Monotonic.Now() || r.End >= g.Until && !r.Waited) {
		return false
	}
	t.Call, t.last.passed = r.Call, false
	n.chaos.called(t)
	n.beginCall(t)
	outcome, valid := n.calls.Replay(t, r)
	n.endCall(t)
	if !t.recordOutcome(outcome) && n.Recorder.WantsResults() {
		result := trace.Event{Kind: trace.Result, Value: r.Result}
		if t.Call.ReadsIntoOneBuffer() {
			result.Code, result.Data = int32(r.ReadChecksum), r.Data
		}
		t.Record(result)
	}
	if now := n.Clock.Monotonic.Now(); timed {
		if r.Polled {
			g.ReadsEnd = g.ReadsEnd.Add(now.Sub(r.Start))
		} else {
			g.ReadsEnd = now.Add(g.ReadsSpan)
		}
		n.page.Follow(now, min(g.ReadsEnd, g.Until), g.ReadCost)
		valid = valid && now == r.End
	}
	return valid && r.Polled == t.last.polled && (!timed || r.End < g.Until)
}

// abandon gives the fast path up, on a node whose records make no sense.
func (f *fastPath) abandon(t *Thread) {
	f.revoke()
	f.enabled, f.holder = false, nil
	for _, p := range f.node.processes {
		if len(p.Threads) > 0 {
			p.sites.Undo(p.Threads[0].TID)
		}
	}
	f.node.Unrepeatable(t.Name() + " made calls that were not recorded, since " + fastpath.ErrOverwritten.Error() + "; use --no-fast-path")
}

// inStub reports whether the running thread t seems to have a call in hand there.
func (f *fastPath) inStub(t *Thread) bool { return f.holder == t && f.memory.Busy() }

// mayInterrupt reports whether t can be interrupted without cutting short a call of the stub's. If not, it will soon have left the stub.
func (f *fastPath) mayInterrupt(t *Thread) bool {
	const mostDeferred = 100 // since a guest can make the stub seem busy for ever
	if f.holder != t {
		return true
	}
	f.revoke()
	f.deferred++
	return !f.memory.Busy() || f.deferred > mostDeferred
}
