package sched

import (
	"fmt"
	"runtime/debug"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/tracer/internal/seccomp"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tsc"
)

// A Halt is why RunUntil returned.
type Halt int

// Only after Reached and Stuck can the node run on.
const (
	Reached Halt = iota + 1 // the clock is at the limit
	Exited                  // the first process has ended
	Stuck                   // no thread can run, and nothing in the node will change that
	Aborted                 // Abort was called
)

// RunUntil runs the node until its clock has counted limit since the start.
func (n *Node) RunUntil(limit time.Duration) (halt Halt, err error) {
	defer func() {
		switch problem := recover().(type) {
		case nil:
		case runEnded:
			halt = Aborted
		case fault:
			err = problem.error
		default:
			err = fmt.Errorf("internal error: %v\n%s", problem, debug.Stack())
		}
	}()
	defer tsc.Enable() // see matchGuests
	n.limit = limit
	for {
		n.readMail()
		n.doAgenda()
		n.collect()
		switch {
		case n.exited():
			return Exited, nil
		case n.mail.aborted.Load():
			return Aborted, nil
		case len(n.due) > 0:
			continue
		case n.Clock.Elapsed() >= limit:
			return Reached, nil
		}
		if t := n.pick(); t != nil {
			n.run(t)
		} else if !n.idle() {
			return Stuck, nil
		}
	}
}

// collect makes runnable every thread that has a reason to be.
func (n *Node) collect() {
	n.mode.catchUp()
	n.SettleSleepers()
	n.applyChanges()
	n.calls.Collect()
	n.applyChanges()
	n.wakeSpinners(n.progress)
}

// run gives t the processor until it waits, ends or has used its quantum.
func (n *Node) run(t *Thread) {
	n.current, t.delay.served = t, false
	n.held = remove(n.held, t)
	n.beginSlice()
	n.chaos.beginTurn(t)
	for on := n.resume(t); on; {
		event := n.await(t, n.mode.patience(t))
		if event == quiet {
			on = n.watchdog.watch(t)
			continue
		}
		if event == stopped {
			var ours bool
			if ours, on = n.atBreakpoint(t); ours {
				continue
			} else if on = n.fast.leaveStub(t); on {
				continue
			}
		}
		n.chargeRunning(t)
		n.fast.endGrant(t, event)
		n.announceContinued(t.Process)
		var handled bool
		switch handled, on = n.mode.intercept(t, event); {
		case handled:
		case event == trapped:
			on = n.onCall(t)
		case event == stopped:
			on = n.onStop(t)
		}
	}
	n.current = nil
	n.removeEnded(t.Process)
	n.endTurn(t)
	if t.wait == nil && t.place != gone {
		t.Wake()
	}
	if t.place == atCall {
		n.hold(t)
	}
}

type event int

const (
	trapped event = iota
	stopped
	died
	quiet // patience has run out, or there is mail
)

// await waits for the running thread's next event.
func (n *Node) await(t *Thread, patience time.Duration) event {
	for deadline, waited := n.core.deadline(patience), false; ; {
		switch {
		case t.place == gone:
			return died
		case t.stopIsNew:
			t.takeStop()
			return stopped
		case n.core.hasNews():
			if !n.core.poll(t.TID, false) {
				n.core.pollAll()
			}
		case waited && (n.core.readClock() >= deadline || n.mail.waiting.Load()):
			if note := n.core.receiveWithin(t.listener(), 0); note != nil {
				t.takeCall(note)
				return trapped
			}
			if n.core.pollAll(); !t.stopIsNew && t.place != gone {
				return quiet
			}
		default:
			if note := n.core.receive(t.listener(), deadline); note != nil {
				t.takeCall(note)
				return trapped
			}
			waited = true
		}
	}
}

func (t *Thread) takeStop() {
	t.stopIsNew, t.place = false, atStop
}

// takeCall takes a notification from the thread's listener, which must be its own.
func (t *Thread) takeCall(note *seccomp.Notification) {
	switch {
	case note.Thread != t.TID:
		Abandon("thread %d of the host made a call while it should have been parked", note.Thread)
	case !note.Native():
		Abandon("%s made a 32-bit system call; only 64-bit x86 programs can run in virtual time", t.Name())
	}
	t.place, t.notification, t.callEnd = atCall, note.ID, note.IP
	t.Call = tracee.Call{Nr: note.Nr, Args: note.Args}
}

// These functions report whether the thread is running when they return.

func (n *Node) onCall(t *Thread) bool {
	if t.leavePhase(booting) {
		return n.release(t, t.giveClockPage())
	}
	n.watchdog.called(t)
	n.fast.trapped(t)
	n.chaos.called(t)
	if n.chaos.teller().exits(t) {
		return n.release(t, Continue)
	}
	if (n.preempts(t) || n.preemptsAtCall(t, beforeCall)) && !t.handover.pending {
		t.phase = preempted
		n.Arguments.Drop()
		return false
	}
	return n.decide(t)
}

func (n *Node) decide(t *Thread) bool {
	n.beginCall(t)
	outcome := n.calls.Handle(t)
	t.handover.pending = false
	n.Arguments.Drop()
	n.endCall(t)
	return n.conclude(t, outcome)
}

// beginCall and endCall charge for a call, before and after its handler.
func (n *Node) beginCall(t *Thread) {
	n.progress++
	t.position.remakes = false
	n.chargeFixed(t, n.mode.callCost())
	t.last.polled = false
}

func (n *Node) endCall(t *Thread) {
	if readsClock(t.Call.Nr) && n.Timing.computesFree() {
		t.watching.trapped()
	}
	n.chargeBytes(t)
	n.chargePoll(t)
}

// preempts reports whether t's turn is over. If nobody else wants one, t gets another.
// Mail waits until then, so that a signal from outside interrupts the call that t has come to, and does not slip in before it.
func (n *Node) preempts(t *Thread) bool {
	now := n.Clock.Elapsed()
	over := now >= n.sliceEnd
	if !over && n.chaos == nil {
		return false
	}
	if n.collect(); !over {
		return false
	}
	if len(n.queue)+len(n.due) > 0 || now >= n.limit || n.mail.waiting.Load() || t.place == gone {
		return true
	}
	n.beginSlice()
	return false
}

// resume does what was put off when t last lost the processor.
func (n *Node) resume(t *Thread) bool {
	if w := t.wait; w != nil {
		if w.Retry == nil {
			return n.conclude(t, Block(w))
		}
		return n.conclude(t, w.Retry())
	}
	t.Record(trace.Event{Kind: trace.Switch})
	if !t.leavePhase(preempted) {
		return n.release(t, t.next)
	}
	if t.place == atCall {
		return n.decide(t)
	}
	t.position.remakes = true
	return n.release(t, Continue) // it was moved to a stop, so it makes the call again
}
