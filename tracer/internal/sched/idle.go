package sched

import (
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
)

// idle moves the node on when no thread can run. It reports false if nothing can.
func (n *Node) idle() bool {
	n.idled++
	switch {
	case n.sources[Backlog] > 0:
		n.waitOutside(samplePeriod)
	case n.sources[Outside]+n.heldByHost > 0:
		n.mode.skip(n.headroom(nil), true)
	case n.calls.Settle():
	case n.Synchronizer != nil:
		n.mode.skip(n.headroom(nil), false)
	case n.untilTimer(nil) != clock.Forever:
		n.watchdog.noticeLivelock()
		n.mode.skip(n.headroom(nil), false)
	case n.findRunnable():
	case n.limit != clock.Forever && (len(n.spinners) > 0 || n.Clock.Monotonic.Pending() || n.Clock.Wall.Pending()):
		n.mode.skip(n.headroom(nil), false)
	case n.sources[Anywhere] > 0 || n.Attended != nil && n.Attended():
		n.warnOfThreads("nothing inside the sandbox can wake these threads")
		n.mode.skip(n.headroom(nil), true)
		n.progress++ // the host may have changed what a loop asks the kernel about
	default:
		return false
	}
	return true
}

// Idled counts the times that no thread could run.
func (n *Node) Idled() uint64 { return n.idled }

func (n *Node) warnOfThreads(message string) {
	n.WarnOnce(strings.Join(append([]string{message}, n.Describe(0)...), "\n  "))
}

func (n *Node) waitOutside(limit time.Duration) {
	n.Recorder.Flush()
	began := n.core.readClock()
	n.core.doze(limit, n.calls.Pending(), unix.POLLIN)
	n.host.idle += min(n.core.readClock()-began, limit)
	if n.core.hasNews() {
		n.core.pollAll()
	}
	if n.core.now-n.watchdog.sampled >= samplePeriod {
		n.watchdog.sampled = n.core.now
		n.CheckAllSignals()
	}
}

// findRunnable searches everywhere for a thread that could run, before the node is called stuck.
func (n *Node) findRunnable() bool {
	n.core.pollAll()
	n.CheckEveryThread()
	n.collect()
	return len(n.queue) > 0 || n.exited() || n.untilTimer(nil) != clock.Forever
}

// collectable reports whether collect might find a thread to wake, without disturbing anything.
func (n *Node) collectable() bool {
	fds := []unix.PollFd{{Fd: int32(n.calls.Pending()), Events: unix.POLLIN}}
	ready, _ := unix.Poll(fds, 0)
	return ready > 0 || len(n.signalled)+len(n.sleepers)+len(n.spinners) > 0
}

// StandStill holds up the whole node until fd has one of the events, so that
// the wait leaves no trace. It gives up, and reports false, when there is mail
// or when impatient says so.
func (n *Node) StandStill(fd int, events int16, impatient func(waited time.Duration) bool) bool {
	for start := time.Now(); !n.mail.waiting.Load() && !impatient(time.Since(start)); {
		if n.core.doze(samplePeriod/4, fd, events) {
			return true
		}
		if n.core.hasNews() {
			n.core.pollAll()
		}
		if len(n.dead) > 0 {
			break
		}
	}
	return false
}

func (t *Thread) activity(lag time.Duration) string {
	w := t.wait
	switch {
	case t.Process.stopped:
		return "is stopped, and waits for SIGCONT"
	case t.Node.paused > 0:
		return "is paused"
	case w == nil:
		return "is running"
	case w.Deadline.Line == nil:
		return "waits for " + w.What()
	case t.Node.Clock.Wall.Now().Add(w.Deadline.Left()) == clock.Never:
		return "waits for " + w.What() + ", until after the clock's last year, 2262"
	}
	left := w.Deadline.Left()
	if line := w.Deadline.Line; line != &t.CPU && line != &t.Process.CPU {
		left = max(left-lag, 0)
	}
	return "waits for " + w.What() + ", with " + left.String() + " left"
}
