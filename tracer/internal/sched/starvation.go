package sched

import (
	"fmt"
	"slices"
	"time"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/tracer/internal/spin"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// Computing takes no virtual time, so a thread that computes until another acts, or until some time
// comes, would never see that. It must be charged the CPU time that it really used, which cannot be
// repeated. So that is kept for a thread that seems to wait: one whose loop has no end of its own,
// or, since no program can tell that of every loop, one that has long been going round the same code.
const (
	// A thread is looked into after this much CPU time, if the clock has moved this many times slower.
	suspectAfter, slowness = time.Second, 20

	// The windows of CPU time over which its code is sampled. It gets at least two.
	watchingWindow = 5 * time.Second  // if it keeps reading the clock
	silentWindow   = 10 * time.Second // if it makes no call that does anything
	busyWindow     = 30 * time.Second

	// Once a run is unrepeatable anyway, the limits are these.
	hurriedSilent, hurriedBusy = 20 * time.Millisecond, 100 * time.Millisecond
)

// usage compares a thread's real and virtual running time over two stretches: since its last useful call, and since it last waited.
type usage struct {
	reads        int64
	silent, busy mark
	forced       bool // its latest turn was ended by force
	suspect      *suspect
}

// A mark is the state of a thread when it was first sampled in a stretch.
type mark struct {
	set     bool
	real    time.Duration
	virtual clock.Time
	reads   int64
}

func (u *usage) worked() { u.silent.set = false }
func (u *usage) blocked() {
	u.silent.set, u.busy.set, u.forced, u.suspect = false, false, false, nil
}

// A stall is the CPU time that a thread has used, in each stretch, while the clock has not kept up and that mattered to someone.
type stall struct {
	silent, busy time.Duration
	reads        int64 // of the clock, in the first
}

func (h stall) used() time.Duration { return max(h.silent, h.busy) }

// holding measures the running thread. It returns the zero value until that is worth looking into.
func (t *Thread) holding(stat tracee.Stat) (h stall) {
	const readsOfALoop = 3
	n := t.Node
	now := mark{set: true, virtual: t.CPU.Now().Add(n.page.Used()), reads: t.usage.reads + n.page.Reads()}
	check := func(m *mark, real, hurried time.Duration) time.Duration {
		if now.real = real; !m.set {
			*m = now
		}
		used := real - m.real
		if used < hurried || used < suspectAfter && !n.watchdog.hurried || now.virtual.Sub(m.virtual) > used/slowness {
			return 0
		}
		// A timer matters only once the CPU time would have brought it about.
		if now.reads-m.reads < readsOfALoop && !t.meter.Looping() && !n.threadsWait() && used < n.headroom(t) {
			return 0
		}
		return used
	}
	h.silent, h.busy = check(&t.usage.silent, stat.CPU, hurriedSilent), check(&t.usage.busy, stat.UserCPU, hurriedBusy)
	h.reads = now.reads - t.usage.silent.reads
	return h
}

// A suspect is what has been seen of a thread that holds up the clock. Times are those of stall.used.
type suspect struct {
	study                spin.Study
	studiedAt, nextStudy time.Duration
	countingDown         bool

	pages          map[tracee.Addr]bool // of code, in which it has been found
	window         time.Duration        // the start of the present one
	samples, novel int                  // in that
}

func (t *Thread) suspect() *suspect {
	if t.usage.suspect == nil {
		t.usage.suspect = &suspect{pages: map[tracee.Addr]bool{}}
	}
	return t.usage.suspect
}

func (s *suspect) sample(at tracee.Addr) {
	if s.samples++; !s.pages[at/tracee.PageSize] {
		s.pages[at/tracee.PageSize] = true
		s.novel++
	}
}

// learn takes in a study, and reports whether the thread surely waits.
func (s *suspect) learn(study spin.Study, used time.Duration) bool {
	const longest, soon, atLeastEvery = 24 * time.Hour, suspectAfter / 4, watchingWindow
	earlier, since := s.study, used-s.studiedAt
	s.countingDown = study.RoundsLeft > 0 && study.RoundsLeft < earlier.RoundsLeft &&
		float64(study.RoundsLeft)/float64(earlier.RoundsLeft-study.RoundsLeft) < float64(longest)/float64(since)
	if s.study, s.studiedAt, s.nextStudy = study, used, used+min(used, atLeastEvery); (study.Endless || study.Spins) && !earlier.Endless && !earlier.Spins {
		s.nextStudy = used + soon
	}
	return study.Confirms(earlier)
}

// repeatsCode reports, at the end of a window, whether the thread has spent it in code that it had run before.
func (s *suspect) repeatsCode(h stall) bool {
	const readsPerSecond, noveltyOneIn = 100, 10
	length := busyWindow
	if h.silent >= h.busy/2 {
		if length = silentWindow; float64(h.reads) >= readsPerSecond*h.silent.Seconds() {
			length = watchingWindow
		}
	}
	if h.used()-s.window < length {
		return false
	}
	stale := s.window > 0 && s.novel*noveltyOneIn <= s.samples && !s.countingDown
	s.window, s.samples, s.novel = h.used(), 0, 0
	return stale
}

// seemsToWait looks into a thread that has been interrupted. It may meet a stop that is still to be dealt with.
func (e *eventsMode) seemsToWait(t *Thread, h stall) bool {
	const steps = 5000
	s := t.suspect()
	if regs, ok := t.TID.Regs(); ok {
		s.sample(regs.IP())
	}
	if h.silent > 0 && h.used() >= s.nextStudy {
		var study spin.Study
		if e.stepping(t, func() { study = spin.Examine(t.TID, t.step, steps) }); s.learn(study, h.used()) {
			return true
		}
	}
	return s.repeatsCode(h)
}

// force charges t for real CPU time, up to the next thing that should happen, and ends its turn.
func (e *eventsMode) force(t *Thread, used time.Duration) {
	e.Unrepeatable(fmt.Sprintf("%q seemed to compute until something else happened, and was charged real CPU time; "+
		"make its loop sleep or wait, or use --clock instructions", t.TID.Stat().Name))
	e.watchdog.hurried = true
	e.collect()
	if slices.ContainsFunc(e.queue, func(other *Thread) bool { return !other.usage.forced }) {
		used = e.Quantum
	}
	e.Charge(t, min(used, e.headroom(t)))
	t.usage.blocked()
	t.usage.forced = true
	t.holding(t.TID.Stat())
	e.sliceEnd = 0
}
