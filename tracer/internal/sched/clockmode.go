package sched

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/tracer/internal/emulator"
	"github.com/vtsandbox/vtsandbox/tracer/internal/perf"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
	"github.com/vtsandbox/vtsandbox/tracer/internal/vdso"
)

// Timing says what running costs. The zero value is the events clock.
type Timing struct {
	// Under the instructions clock, one of these two counts, and Speed is instructions per second.
	Emulator *emulator.Emulator
	Counter  *perf.Event
	Margin   uint64 // of Counter's calibration
	Speed    float64

	// Under the cputime and dilated clocks, TDF is real seconds per virtual second. For the second, 0 adapts it.
	CPUTime, Dilated bool
	TDF              float64
}

// hasFastPath is false for the instructions clock, which would count the stub's instructions too.
func (t Timing) hasFastPath() bool { return t.Emulator == nil && t.Counter == nil }

// computesFree picks out the events clock.
func (t Timing) computesFree() bool { return t.hasFastPath() && !t.CPUTime && !t.Dilated }

// A clockMode is all that differs between the four clocks: how a thread's running
// becomes virtual time, and how the thread is stopped when its time is up.
type clockMode interface {
	// begin prepares for t to run for up to allowance, and says how its clock reads follow that.
	begin(t *Thread, allowance time.Duration) reading
	// charge moves the clock on by what t has used since, in which it made the given number of clock reads.
	charge(t *Thread, reads int64)
	// callCost is the fixed cost of the next trapped call. price returns what to charge for any fixed cost.
	callCost() time.Duration
	price(fixed time.Duration) time.Duration

	// patience is how long, in real time, t may stay quiet before a look. busy is
	// that look, if t is using the CPU; to have t interrupted, it returns what to do at that stop.
	patience(t *Thread) time.Duration
	busy(t *Thread, stat tracee.Stat) func() bool
	// intercept may deal with an event of the running thread, and then says whether it runs on.
	intercept(t *Thread, e event) (handled, on bool)
	// needsStop reports whether t must stop as soon as its call is over. resume lets it go on from a stop.
	needsStop(t *Thread) bool
	resume(t *Thread, sig unix.Signal)

	// wraps may have a thread at an exec stop run its program in another way.
	wraps(t *Thread, regs tracee.Regs, program string) bool
	forget(t *Thread)

	// catchUp is called before each choice of a thread. skip passes up to d, in which
	// none can run; if paced, no faster than real time.
	catchUp()
	skip(d time.Duration, paced bool)
}

// A reading is how a thread's clock reads are answered without a call.
type reading struct {
	source    vdso.Source
	allowance time.Duration
}

func newClockMode(n *Node) clockMode {
	base, timing := baseMode{n}, n.Timing
	switch {
	case timing.Emulator != nil:
		return &emulatedMode{countedMode: newCountedMode(base)}
	case timing.Counter != nil:
		return &perfMode{countedMode: newCountedMode(base)}
	case timing.CPUTime || timing.Dilated:
		return newRealMode(base)
	}
	return &eventsMode{baseMode: base}
}

// baseMode has what most clocks do.
type baseMode struct{ *Node }

func (baseMode) begin(_ *Thread, allowance time.Duration) reading {
	return reading{allowance: allowance}
}
func (baseMode) charge(*Thread, int64)                       {}
func (baseMode) callCost() time.Duration                     { return clock.CallCost }
func (baseMode) price(fixed time.Duration) time.Duration     { return fixed }
func (p baseMode) patience(*Thread) time.Duration            { return p.watchdog.patience() }
func (baseMode) busy(*Thread, tracee.Stat) func() bool       { return nil }
func (baseMode) intercept(*Thread, event) (handled, on bool) { return false, false }
func (baseMode) needsStop(*Thread) bool                      { return false }
func (baseMode) resume(t *Thread, sig unix.Signal)           { t.TID.Resume(sig) }
func (baseMode) wraps(*Thread, tracee.Regs, string) bool     { return false }
func (baseMode) forget(*Thread)                              {}
func (baseMode) catchUp()                                    {}

func (p baseMode) skip(d time.Duration, paced bool) {
	if p.moved = 0; paced {
		start := time.Now()
		p.waitOutside(min(d, samplePeriod))
		d = min(d, time.Since(start))
		p.Unrepeatable("the clock followed real time while the program waited for the outside world; " +
			"give it its input from a file, and leave out --net host")
	}
	p.advance(p.awaitOthers(d, true))
}

// goOn lets a thread that was stopped only for its time run on, unless its turn is over.
func (n *Node) goOn(t *Thread, o Outcome) bool {
	if n.applyChanges(); (n.Clock.Elapsed() >= n.sliceEnd || n.mail.waiting.Load()) && n.preempts(t) {
		t.next = o
		return false
	}
	return n.release(t, o)
}

// countedMode is what the two counters of the instructions clock share.
type countedMode struct {
	baseMode
	converter clock.Converter
}

func newCountedMode(base baseMode) countedMode {
	return countedMode{base, clock.Converter{Rate: clock.PerUnit(base.Timing.Speed)}}
}

// spend charges for instructions. Only a loop that does next to nothing between
// its polls is taken to be waiting, and has the price of those rise.
func (p *countedMode) spend(t *Thread, instructions uint64, reads int64) {
	const tight = 2000
	p.Instructions += instructions
	if t.sincePoll += instructions; t.sincePoll > tight*uint64(reads+1) {
		t.meter.Reset()
	}
	if reads > 0 {
		t.sincePoll = 0
	}
	p.Charge(t, p.converter.Convert(instructions))
}
