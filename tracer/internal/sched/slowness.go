package sched

import (
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
)

// A tally is the node's counts at one moment, from which to tell why it is slow.
type tally struct {
	cpu, supervisor, virtual time.Duration // the first includes the second
	calls, idled             uint64
	spawns, reads            int64
}

// noticeSlowness says once why the clock moves far slower than real time, if someone waits for it. It goes
// by CPU time, so that a busy host is not taken for the cause.
func (w *watchdog) noticeSlowness() {
	const stretch, slower = 8 * time.Second, 10
	n := w.node
	if w.toldOfSlowness || n.Synchronizer != nil || n.Timing.CPUTime || n.Timing.Dilated || time.Since(w.tallied) < time.Second {
		return
	}
	var own unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &own)
	now := tally{supervisor: time.Duration(own.Nano()), virtual: n.Clock.Elapsed() + n.page.Used(), calls: n.progress, idled: n.idled, spawns: n.spawns}
	now.cpu, now.reads = n.HostTime()-n.host.idle+now.supervisor, n.reads+n.page.Reads()
	before, first := w.tally, w.tallied.IsZero()
	if w.tallied = time.Now(); !first && now.cpu-before.cpu < stretch {
		return
	}
	w.tally = now
	d := tally{now.cpu - before.cpu, now.supervisor - before.supervisor, now.virtual - before.virtual,
		now.calls - before.calls, now.idled - before.idled, now.spawns - before.spawns, now.reads - before.reads}
	const fewReads = 100
	holdsOthers := n.current != nil && n.current.usage.suspect != nil && n.current.usage.suspect.studiedAt > stretch/2
	if first || d.virtual > d.cpu/slower || n.headroom(nil) > d.cpu && d.reads < fewReads && d.idled == 0 && !holdsOthers {
		return
	}
	w.toldOfSlowness = true
	n.Warn(fmt.Sprintf("the run is far slower than real time: the last %s of real time moved its clock by %s, because %s",
		d.cpu.Round(time.Second), d.virtual.Round(time.Microsecond), w.causeOfSlowness(d)))
}

func (w *watchdog) causeOfSlowness(d tally) string {
	const wakeUpCost, spawnCost = 20 * time.Microsecond, time.Millisecond // in real time, at the least
	const remedy = "--clock cputime, or to stay repeatable, --clock instructions"
	n := w.node
	dominates := func(count int64, cost time.Duration) bool { return time.Duration(count)*cost > d.cpu/5 }
	switch {
	case dominates(int64(d.idled), wakeUpCost):
		return fmt.Sprintf("the program woke up %d times, and each takes tens of real microseconds; make its shortest sleeps or timers longer", d.idled)
	case dominates(d.spawns, spawnCost):
		return fmt.Sprintf("it started %d processes, which is cheap in virtual time; if it does so until a time comes, let it sleep between them, or use --clock cputime", d.spawns)
	case n.Timing.Speed > 0:
		return "counting its instructions takes that long; lower --cpu-speed, or use --clock cputime"
	case d.supervisor > d.cpu/3:
		return "its threads take turns all the time, and each turn takes tens of real microseconds; lower --cpus, raise --quantum, or have them sleep where they spin"
	}
	who := "the program"
	if n.current != nil {
		who = n.current.Name()
	}
	return who + " is computing, which takes no virtual time; if that is meant to go on until a time comes or another thread acts, use " + remedy
}

// noticeLivelock speaks up when the clock has long been jumping with nothing to
// show for it. A deadlock looks like that if some thread also has a periodic timer, as in every JVM.
func (w *watchdog) noticeLivelock() {
	const patience = 30 * time.Second
	n := w.node
	if w.jumps++; w.jumps == 1 {
		w.firstJump = n.core.now
	} else if w.jumps%1024 == 0 && n.limit == clock.Forever && !n.Timing.Dilated && !w.toldOfLivelock && n.core.readClock()-w.firstJump > patience {
		w.toldOfLivelock = true
		n.warnOfThreads(fmt.Sprintf("no output for %s of real time, while timers have taken the clock to %s; "+
			"if this is a deadlock, only --timeout can end it", patience, n.Clock.Elapsed().Round(time.Second)))
	}
}
