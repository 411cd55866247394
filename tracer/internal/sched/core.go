package sched

import (
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/base/realtime"
	"github.com/vtsandbox/vtsandbox/tracer/internal/rewrite"
	"github.com/vtsandbox/vtsandbox/tracer/internal/seccomp"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tsc"
)

// A Core is one OS thread of the supervisor, and the tracer of every thread of
// the nodes that it runs. The goroutine that uses it must be locked to its thread.
type Core struct {
	notifier notifier
	threads  map[tracee.TID]*Thread
	// early holds the first stops of threads whose creators have yet to report them.
	early map[tracee.TID]tracee.Status

	// now is the latest reading of the host's clock, and reuses how many more waits may start from it.
	now    time.Duration
	reuses int
	waits  uint
}

// NewCore prepares the calling OS thread to run nodes.
func NewCore() (*Core, error) {
	// The caller may have left SIGCHLD blocked, and it is how we hear of stops.
	if err := unix.PthreadSigmask(unix.SIG_UNBLOCK, &unix.Sigset_t{Val: [16]uint64{uint64(tracee.SetOf(unix.SIGCHLD))}}, nil); err != nil {
		return nil, fmt.Errorf("unblock SIGCHLD: %w", err)
	}
	b, err := newNotifier()
	if err != nil {
		return nil, err
	}
	return &Core{notifier: b, threads: map[tracee.TID]*Thread{}, early: map[tracee.TID]tracee.Status{}}, nil
}

// Close releases the core, after its nodes.
func (c *Core) Close() { c.notifier.close() }

// hasNews reports whether some thread may have stopped or ended since the last call.
func (c *Core) hasNews() bool {
	before := c.notifier.heard
	c.notifier.heard = childSignals()
	return c.notifier.heard != before
}

// readClock brings now up to date.
func (c *Core) readClock() time.Duration {
	c.now, c.reuses = realtime.Now(), 0
	return c.now
}

// deadline returns when a wait for the running thread that begins now must end. While traps come in quick succession, it saves
// most readings of the clock. A long wait may then end early, which costs a needless look at the thread.
func (c *Core) deadline(patience time.Duration) time.Duration {
	const batch, quick = 16, 500 * time.Microsecond
	if c.reuses--; c.reuses < 0 || patience < firstLook {
		if before := c.now; c.readClock()-before < quick {
			c.reuses = batch
		}
	}
	return c.now + patience
}

// matchGuests has the core's thread do without the time-stamp counter, if the guests do. A reading
// of the counter undoes that at the cost of a few traps, so it is repeated, but not at every one.
func (c *Core) matchGuests() {
	const period = 32
	if c.waits++; c.waits%period == 0 && rewrite.CounterFaults() {
		tsc.Disable()
	}
}

// receive waits for a notification, news of a thread, or the notifier, and no longer than until the deadline.
func (c *Core) receive(l seccomp.Listener, deadline time.Duration) *seccomp.Notification {
	c.matchGuests()
	c.notifier.notifyBy(deadline)
	// Amid quick traps the next is near, and if not, the alarm is.
	note, woken := c.notifier.receive(l, c.reuses > 0 && deadline-c.now <= firstLook)
	if note == nil && !woken && l.Unused() {
		c.doze(max(deadline-c.readClock(), 0), -1, 0) // its last process is on its way out, and the listener no longer waits
	}
	return note
}

// receiveWithin is receive for a wait that is short, or none. It leaves the alarm alone.
func (c *Core) receiveWithin(l seccomp.Listener, limit time.Duration) *seccomp.Notification {
	var note seccomp.Notification
	if c.notifier.doze(limit, int(l), unix.POLLIN)&unix.POLLIN == 0 || !l.Receive(&note) {
		return nil
	}
	return &note
}

// doze waits for news of a thread or the notifier, or until fd has one of the events, which it reports.
func (c *Core) doze(limit time.Duration, fd int, events int16) (ready bool) {
	c.reuses = 0
	return c.notifier.doze(limit, fd, events) != 0
}

// poll takes in what has happened to one thread or [tracee.Any], and reports whether anything had.
func (c *Core) poll(which tracee.TID, block bool) bool {
	tid, status := which.Wait(block)
	if tid == 0 {
		return false
	}
	t := c.threads[tid]
	if status.Event() == unix.PTRACE_EVENT_EXEC {
		t = c.afterExec(tid)
	}
	if t != nil && t.onNews != nil {
		t.onNews()
		t.onNews = nil
	}
	switch {
	case t == nil:
		c.early[tid] = status
	case status.Ended():
		delete(c.threads, tid)
		t.ended(status)
	default:
		t.stop, t.stopIsNew = status, true
	}
	return true
}

// pollAll takes in what has happened to every thread, at a cost that grows with their number.
func (c *Core) pollAll() {
	for c.poll(tracee.Any, false) {
		continue
	}
}

// afterExec returns the thread that made an exec. The kernel has given it the
// id of its process's first thread, which vanishes without a report.
func (c *Core) afterExec(pid tracee.TID) *Thread {
	leader := c.threads[pid]
	former, ok := pid.EventThread()
	if !ok || former == pid {
		return leader
	}
	t := c.threads[former]
	delete(c.threads, former)
	leader.vanish()
	t.TID, c.threads[pid] = pid, t
	return t
}
