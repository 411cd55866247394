package sched

import (
	"fmt"
	"slices"
	"time"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// Computing takes no virtual time, so a thread that computes until some time
// comes would never see it. After seconds of that, it is charged the CPU time
// that it really used. This is the last resort, since it cannot be repeated.
const (
	silentLimit = 2 * time.Second  // CPU time with no call that did anything
	busyLimit   = 10 * time.Second // user CPU time without waiting
	// Once a run is unrepeatable anyway, the limits shrink by this factor.
	hurry = 100
	// A thread is starving only if the clock moved this many times slower than it ran.
	slowness = 20
)

// usage compares a thread's real and virtual running time over two stretches.
type usage struct {
	reads        int64
	silent, busy mark
	forced       bool // its latest turn was ended by force
}

// A mark is the state of a thread when it was first sampled in a stretch.
type mark struct {
	set     bool
	real    time.Duration
	virtual clock.Time
	reads   int64
}

func (u *usage) worked()  { u.silent.set = false }
func (u *usage) blocked() { u.silent.set, u.busy.set, u.forced = false, false, false }

// starving returns the CPU time that the running thread has used without the
// clock's keeping up, if that is too much and matters to anyone; else 0.
func (t *Thread) starving(stat tracee.Stat) time.Duration {
	const readsOfALoop = 3
	n := t.Node
	unseen := n.page.Used()
	now := mark{set: true, virtual: t.CPU.Now().Add(unseen), reads: t.usage.reads + int64(unseen/t.meter.ReadCost())}
	check := func(m *mark, real, limit time.Duration) time.Duration {
		if now.real = real; !m.set {
			*m = now
		}
		if n.watchdog.hurried {
			limit /= hurry
		}
		used := real - m.real
		if used < limit || now.virtual.Sub(m.virtual) > used/slowness {
			return 0
		}
		// A timer matters only once the CPU time would have brought it about.
		if now.reads-m.reads < readsOfALoop && !t.meter.Looping() && !n.threadsWait() && used < n.headroom(t) {
			return 0
		}
		return used
	}
	return max(check(&t.usage.silent, stat.CPU, silentLimit), check(&t.usage.busy, stat.UserCPU, busyLimit))
}

// force charges t for real CPU time, up to the next thing that should happen, and ends its turn.
func (n *Node) force(t *Thread, used time.Duration) {
	n.Unrepeatable(fmt.Sprintf("%q computed for seconds while time had to pass, and was charged real CPU time; "+
		"make its loop sleep or wait", t.TID.Stat().Name))
	n.watchdog.hurried = true
	n.collect()
	if slices.ContainsFunc(n.queue, func(other *Thread) bool { return !other.usage.forced }) {
		used = n.Quantum
	}
	n.Charge(t, min(used, n.headroom(t)))
	t.usage.blocked()
	t.usage.forced = true
	t.starving(t.TID.Stat())
	n.sliceEnd = 0
}
