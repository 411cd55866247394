package sched

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

type outcomeKind uint8

const (
	proceeds outcomeKind = iota // not in a call: go on with the registers as they are
	returns
	continues
	blocks
)

// An Outcome is what becomes of a call.
type Outcome struct {
	kind       outcomeKind
	yields     bool
	asContinue bool // see Continued
	result     int64
	wait       *Wait
}

// Continue leaves the call to Linux, where it must not sleep for long.
var Continue = Outcome{kind: continues}

// Return ends the call with a result, which is an error if it is a negated errno.
func Return(result int64) Outcome { return Outcome{kind: returns, result: result} }

// Continued ends a call that has been attempted, just as if its outcome had been
// Continue. The choice between the two may then depend on what a run must not.
func Continued(result int64) Outcome { return Outcome{kind: returns, result: result, asContinue: true} }

// Fail ends the call with an error.
func Fail(errno unix.Errno) Outcome { return Return(-int64(errno)) }

// Errno returns the error of an outcome that fails, and for any other, the given one.
func (o Outcome) Errno(otherwise unix.Errno) unix.Errno {
	if o.kind == returns && o.result < 0 {
		return unix.Errno(-o.result)
	}
	return otherwise
}

// Block parks the thread.
func Block(w *Wait) Outcome { return Outcome{kind: blocks, wait: w} }

// Yield ends the call with result 0, once every other runnable thread has had its turn.
var Yield = Outcome{kind: returns, yields: true}

// A Source is where the end of a wait must come from.
type Source uint8

// The sources, in order of their claim on the clock.
const (
	Inside   Source = iota // another thread, or a timer
	Anywhere               // most likely inside, but not surely: the clock jumps, and it is never a deadlock
	Outside                // the host: the clock runs no faster than real time
	Backlog                // the reader of our output: the clock stands still
	sourceCount
)

// A Deadline is a time on some timeline. The zero value is no deadline.
type Deadline struct {
	Line *clock.Timeline
	At   clock.Time
}

// After returns the deadline that lies d ahead on the monotonic clock.
func (n *Node) After(d time.Duration) Deadline {
	return Deadline{&n.Clock.Monotonic, n.Clock.Monotonic.Now().Add(d)}
}

// Passed reports whether there is a deadline and it has come.
func (d Deadline) Passed() bool { return d.Line != nil && d.At <= d.Line.Now() }

// Left returns the time until the deadline, which must exist.
func (d Deadline) Left() time.Duration { return max(d.At.Sub(d.Line.Now()), 0) }

// A Wait is a call that cannot finish yet. Each time that the thread is woken,
// the first of Retry, Timeout and Interrupted that applies decides its outcome.
type Wait struct {
	// What completes the sentence "the thread waits for".
	What func() string
	// Retry looks again, and may return another Block. Nil keeps this wait.
	Retry func() Outcome

	Deadline Deadline
	Timeout  func() Outcome
	// Interrupted is the outcome when a signal is to be delivered. Nil makes signals wait.
	Interrupted func() Outcome

	// Mask, if set, replaces the thread's signal mask, as in ppoll(2).
	Mask *tracee.Sigset
	// Takes is the signals that wake the thread although it blocks them.
	Takes  tracee.Sigset
	Source Source
	// Done, if set, is called when the wait is over, however that comes about.
	Done func()
}

// Always returns a function for a Wait that gives a fixed outcome.
func Always(o Outcome) func() Outcome { return func() Outcome { return o } }

// Named returns a function for Wait.What that gives a fixed text.
func Named(what string) func() string { return func() string { return what } }

// conclude carries out the outcome of t's call, and reports whether t runs on.
func (n *Node) conclude(t *Thread, o Outcome) bool {
	resumed := t.wait != nil
	if o.kind == blocks {
		n.setWait(t, o.wait)
		n.applyChanges()
		var over bool
		if o, over = n.endWait(t, o.wait); over && o.kind == blocks { // one wait follows another
			return n.conclude(t, o)
		} else if !over {
			if !resumed {
				t.Record(trace.Event{Kind: trace.Park})
			} else if w := t.wait; w != nil && w.Deadline.Line == &n.Clock.Wall {
				w.Deadline.Line.Schedule(&t.deadline, w.Deadline.At) // it may have fired before the clock was set back
			}
			return false
		}
	}
	n.setWait(t, nil)
	if resumed {
		t.Record(trace.Event{Kind: trace.Switch})
	}
	answered := t.recordOutcome(o)
	if o.asContinue && n.Recorder.WantsResults() {
		n.calls.Returned(t, o.result)
	}
	if n.applyChanges(); o.yields || t.last.polled && t.meter.Looping() || answered && !resumed && n.preemptsAtCall(t, afterCall) {
		if n.collect(); len(n.queue) > 0 {
			t.next = o
			return false
		}
	}
	return n.release(t, o)
}

// recordOutcome reports whether the call is one that we answer.
func (t *Thread) recordOutcome(o Outcome) (answered bool) {
	if answered = o.kind == returns && !o.asContinue; answered {
		t.Record(trace.Event{Kind: trace.Return, Value: o.result})
	} else if o.kind != proceeds {
		t.Record(trace.Event{Kind: trace.Pass})
	}
	return answered
}

// endWait returns the outcome of a wait that has timed out or is interrupted.
func (n *Node) endWait(t *Thread, w *Wait) (o Outcome, over bool) {
	if t.place == gone {
		return o, false
	}
	passed := w.Deadline.Passed()
	if w.Mask != nil || w.Interrupted != nil && t.signals.chosen && !passed {
		signals := t.TID.Signals()
		due := deliverable(signals, w.Mask)
		if t.signals.chosen = due != 0; t.signals.chosen {
			if o = w.Interrupted(); due&^signals.Blocked == 0 {
				// Only the call's own mask lets the signal in. Linux must set that
				// mask, and will find the signal and come back at once.
				o = Continue
			}
			return o, true
		}
	}
	if passed {
		return w.Timeout(), true
	}
	return o, false
}

func (n *Node) setWait(t *Thread, w *Wait) {
	old := t.wait
	if old == w {
		return
	}
	t.wait = w
	if old != nil {
		t.deadline.Stop()
		n.sources[t.source]--
		if old.Done != nil {
			old.Done()
		}
		if old.Mask != nil && t.Process.pending {
			n.CheckSignals(t.Process)
		}
	}
	if w != nil {
		t.source = w.Source
		n.sources[t.source]++
		if w.Deadline.Line != nil {
			w.Deadline.Line.Schedule(&t.deadline, w.Deadline.At)
		}
		if w.Source != Backlog {
			t.usage.blocked()
		}
	}
}

// release lets t run, with the given outcome of its call.
func (n *Node) release(t *Thread, o Outcome) bool {
	if t.place == gone {
		return false
	}
	if n.defersToTaker(t) {
		if t.next = o; o.kind == continues { // what its handler found will no longer hold, so it makes the call anew
			t.next = Fail(tracee.RestartAlways)
		}
		return false
	}
	restarts := o.kind == returns && tracee.Restarts(o.result)
	t.last.passed = o.kind == continues || restarts || o.kind == proceeds && t.last.passed && t.mayRestart()
	n.publish(t)
	mustStop := t.place == atCall && n.mode.needsStop(t)
	// A thread takes a signal that its call has raised at its next stop, which must not be a breakpoint that only some runs have.
	if t.place == atCall && o.kind == continues && (mustStop || n.Recorder.WantsResults() || n.chaos != nil && n.calls.SignalsStray()) {
		if !t.observe() {
			return t.place != gone
		}
		n.publish(t) // after what it has run to get back to its call
	}
	n.fast.grant(t)
	// The kernel looks for signals, and acts on a restart code, only if it has
	// marked this very thread. An interrupt marks it.
	if t.place == atCall {
		if t.signals.chosen || restarts || mustStop && o.kind == returns {
			t.TID.Interrupt()
		}
		if o.kind == returns {
			t.listener().Return(t.notification, o.result)
		} else {
			t.listener().Continue(t.notification)
		}
	} else {
		switch o.kind {
		case returns:
			t.TID.SetResult(o.result)
		case continues:
			t.TID.SetResult(-int64(tracee.RestartAlways))
		}
		if t.atSyscall() && t.last.passed {
			t.TID.Interrupt()
		}
		n.core.hasNews() // what we have heard so far is about the stop that now ends
		if n.mode.resume(t, 0); t.place == gone {
			return false
		}
	}
	t.place, t.signals.chosen, t.next = running, false, Outcome{}
	n.watchdog.released()
	return true
}

// mayRestart reports whether a stopped thread is on its way out of a call that a signal may still restart or fail.
func (t *Thread) mayRestart() bool {
	regs, ok := t.TID.Regs()
	return ok && regs.InCall() && tracee.Restarts(regs.Result())
}
