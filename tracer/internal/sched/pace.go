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

// A pace is all that differs between the four clocks: how a thread's running
// becomes virtual time, and how the thread is stopped when its time is up.
type pace interface {
	// begin prepares for t to run for up to allowance, and says how its clock reads follow that.
	begin(t *Thread, allowance time.Duration) reading
	// charge moves the clock on by what t has used since, in which it made the given number of clock reads.
	charge(t *Thread, reads int64)
	// callCost is the fixed cost of the next trapped call. price returns what to charge for any fixed cost.
	callCost() time.Duration
	price(fixed time.Duration) time.Duration

	// patience is how long, in real time, t may stay quiet before a look. busy is
	// that look, if t is using the CPU; it returns the errand for which to interrupt it, or nil.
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

func newPace(n *Node) pace {
	base, timing := basePace{n}, n.Timing
	switch {
	case timing.Emulator != nil:
		return &emulatedPace{countedPace: newCountedPace(base)}
	case timing.Counter != nil:
		return &perfPace{countedPace: newCountedPace(base)}
	case timing.CPUTime || timing.Dilated:
		return newRealPace(base)
	}
	return &eventsPace{basePace: base}
}

// basePace has what most clocks do.
type basePace struct{ *Node }

func (basePace) begin(_ *Thread, allowance time.Duration) reading {
	return reading{allowance: allowance}
}
func (basePace) charge(*Thread, int64)                       {}
func (basePace) callCost() time.Duration                     { return clock.CallCost }
func (basePace) price(fixed time.Duration) time.Duration     { return fixed }
func (p basePace) patience(*Thread) time.Duration            { return p.watchdog.patience() }
func (basePace) busy(*Thread, tracee.Stat) func() bool       { return nil }
func (basePace) intercept(*Thread, event) (handled, on bool) { return false, false }
func (basePace) needsStop(*Thread) bool                      { return false }
func (basePace) resume(t *Thread, sig unix.Signal)           { t.TID.Resume(sig) }
func (basePace) wraps(*Thread, tracee.Regs, string) bool     { return false }
func (basePace) forget(*Thread)                              {}
func (basePace) catchUp()                                    {}

func (p basePace) skip(d time.Duration, paced bool) {
	if p.moved = 0; paced {
		start := time.Now()
		p.waitOutside(min(d, samplePeriod))
		d = min(d, time.Since(start))
		p.Unrepeatable("the clock followed real time while the program waited for the outside world; " +
			"give it its input from a file, and leave out --net host")
	}
	p.advance(p.awaitWorld(d, true))
}

// goOn lets a thread that was stopped only for its time run on, unless its turn is over.
func (n *Node) goOn(t *Thread, o Outcome) bool {
	if n.tidy(); (n.Clock.Elapsed() >= n.sliceEnd || n.mail.waiting.Load()) && n.preempts(t) {
		t.next = o
		return false
	}
	return n.release(t, o)
}

// countedPace is what the two counters of the instructions clock share.
type countedPace struct {
	basePace
	converter clock.Converter
}

func newCountedPace(base basePace) countedPace {
	return countedPace{base, clock.Converter{Rate: clock.PerUnit(base.Timing.Speed)}}
}

// spend charges for instructions. Only a loop that does next to nothing between
// its polls is taken to be waiting, and has the price of those rise.
func (p *countedPace) spend(t *Thread, instructions uint64, reads int64) {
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
