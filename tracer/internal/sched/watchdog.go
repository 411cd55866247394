package sched

import (
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// The watchdog looks, in real time, at a running thread that has gone quiet.
// It may be asleep in a call that we do not hold; if it is using the CPU, the
// clock mode says what to do. Looking leaves no trace in the guest.
type watchdog struct {
	node *Node

	looks     int           // since the thread was last released
	since     time.Time     // of the first look
	asleep    time.Time     // of the first look in a row to find it asleep
	user      time.Duration // its user CPU time at the first look
	steps     int           // budget of the latest search for a loop
	searching time.Duration // real time spent on searches

	action func() bool // what to do at the stop for which the thread was interrupted; returns whether it runs on

	jumps          uint          // of the clock, since the last sign of life
	firstJump      time.Duration // of those
	toldOfLivelock bool

	tally          tally // at the start of the present stretch
	tallied        time.Time
	toldOfSlowness bool

	calls   uint
	sampled time.Duration
	hurried bool // a thread has been preempted by force
}

const (
	firstLook    = 4 * time.Millisecond
	samplePeriod = 100 * time.Millisecond
)

// SleepPatience is how long to wait for a call about which little is known. Most such sleeps are brief,
// for a network file system or a device, and waiting them out keeps the run repeatable.
const SleepPatience = 500 * time.Millisecond

func (w *watchdog) released() { w.looks = 0 }

// patience is how long to wait before the next look.
func (w *watchdog) patience() time.Duration { return firstLook << min(w.looks/2, 3) }

func (w *watchdog) takeAction() func() bool {
	action := w.action
	w.action = nil
	return action
}

// called is told of each trap, which also cancels any action.
func (w *watchdog) called(t *Thread) {
	w.action = nil
	if w.calls++; w.calls%8 != 0 || w.node.core.now-w.sampled < samplePeriod {
		return
	}
	w.sampled = w.node.core.now
	w.noticeOutsideSignals(t)
	w.noticeSlowness()
}

// watch takes one look at the quiet thread t, and reports whether to go on waiting for it.
func (w *watchdog) watch(t *Thread) bool {
	n := w.node
	madeCalls := n.fast.replay(t)
	if n.mail.aborted.Load() {
		return false
	}
	n.readMail()
	n.Recorder.Flush()
	w.noticeSlowness()
	if madeCalls && n.Timing.computesFree() { // under the real clocks, its time may have run out all the same
		w.released()
		return true
	}
	stat := t.TID.Stat()
	if w.looks++; w.looks == 1 {
		w.since, w.asleep, w.user, w.steps, w.searching = time.Now(), time.Time{}, stat.UserCPU, 0, 0
	}
	if w.action != nil {
		return true
	}
	switch stat.State {
	case 'S':
		n.host.idle += w.patience()
		w.action = w.parkIfAsleep(t)
	case 'R':
		w.asleep = time.Time{}
		if w.action = n.mode.busy(t, stat); n.mail.signalled {
			w.action = func() bool { return false } // so that the signal's target can run
		}
		if w.action != nil && !n.fast.mayInterrupt(t) {
			w.action = nil
		}
	}
	if w.action != nil {
		t.TID.Interrupt()
	}
	return true
}

// parkIfAsleep is the safety net: it parks a thread that sleeps in a call which we did not hold.
func (w *watchdog) parkIfAsleep(t *Thread) func() bool {
	n := w.node
	if w.asleep.IsZero() {
		w.asleep = time.Now()
	}
	c, ok := t.TID.SleepingIn()
	if !ok || t.listener().Ready() { // one that has trapped since our patience ran out sleeps too
		return nil
	}
	if n.fast.inStub(t) {
		if time.Since(w.asleep) < SleepPatience {
			return nil
		}
		return func() bool { return n.proceed(t, 0) } // the stop has it decline, and make the call itself
	}
	wait := n.calls.Asleep(t, &c, time.Since(w.asleep))
	if wait == nil {
		return nil
	}
	return func() bool {
		regs, ok := t.TID.Regs()
		if !ok || !regs.InCall() || !tracee.Interrupted(regs.Result()) || regs.Call() != c {
			return n.proceed(t, 0) // it woke up first, and may have gone on to another call
		}
		if regs.Result() == -int64(tracee.RestartBlock) {
			c.Nr = unix.SYS_RESTART_SYSCALL
		}
		t.Call, t.callEnd = c, regs.IP()
		return n.conclude(t, t.Sleep(c, wait, Return))
	}
}

// Name identifies the thread to the user.
func (t *Thread) Name() string {
	if t.ID == t.Process.ID {
		return fmt.Sprintf("process %d %q", t.ID, t.TID.Stat().Name)
	}
	return fmt.Sprintf("thread %d %q of process %d", t.ID, t.TID.Stat().Name, t.Process.ID)
}

// noticeOutsideSignals finds a signal that the host sent straight to a parked
// process. It looks at one process each time, and changes nothing if none came.
func (w *watchdog) noticeOutsideSignals(running *Thread) {
	n := w.node
	p := n.processes[w.calls/8%uint(len(n.processes))]
	if n.calls.SignalsStray() || p == running.Process || p.signalled || p.pending || p.ended || len(p.Threads) == 0 ||
		slices.ContainsFunc(p.Threads, func(t *Thread) bool { return t.runnable() }) {
		return
	}
	signals := p.Threads[0].TID.Signals()
	if signals.Shared&signals.Effective() != 0 {
		n.CheckSignals(p)
		n.Unrepeatable(outsideSignal)
	}
}
