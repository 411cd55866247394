package sched

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
)

// readsPerTrap is how many clock reads a thread that is only polling may make between real calls.
const readsPerTrap = 1 << 16

// Charge moves the clock on by time that t spent running.
func (n *Node) Charge(t *Thread, d time.Duration) {
	t.chargeCPU(d)
	n.advance(d)
}

// chargeFixed charges for an event, under the clocks that put a price on it.
func (n *Node) chargeFixed(t *Thread, cost time.Duration) { n.Charge(t, n.mode.price(cost)) }

func (t *Thread) chargeCPU(d time.Duration) {
	t.CPU.Advance(d)
	t.Process.CPU.Advance(d)
}

// advance moves the clock on. Threads parked in loops would have been running meanwhile.
func (n *Node) advance(d time.Duration) {
	n.awaitOthers(d, false)
	for _, t := range n.spinners {
		t.chargeCPU(d)
	}
	n.Clock.Advance(d)
}

// untilTimer returns how far the clock can move before a timer is due, with t running, if t is not nil.
func (n *Node) untilTimer(t *Thread) time.Duration {
	d := n.Clock.UntilNext()
	for _, s := range n.spinners {
		d = min(d, s.CPU.UntilNext(), s.Process.CPU.UntilNext())
	}
	if t != nil {
		d = min(d, t.CPU.UntilNext(), t.Process.CPU.UntilNext())
	}
	return d
}

// headroom is untilTimer, but no further than the limit of this run.
func (n *Node) headroom(t *Thread) time.Duration {
	return max(min(n.untilTimer(t), n.limit-n.Clock.Elapsed()), 0)
}

// freeBytes is how much a node can copy at no cost each time that it has been idle.
const freeBytes = 4 << 20

// Moved says that the thread's call copies so many bytes.
func (t *Thread) Moved(bytes int) { t.moved += bytes }

// chargeBytes makes copying take about as long as it really does, once the node has done
// much of it with no idle moment. A stream that ends at a deadline would else take ages.
func (n *Node) chargeBytes(t *Thread) {
	const byteCost = time.Nanosecond
	n.moved += t.moved
	charged := min(t.moved, n.moved-freeBytes)
	if t.moved = 0; charged > 0 {
		n.chargeFixed(t, time.Duration(charged)*byteCost)
	}
}

// Polled says that the thread's call only looked for something, in vain, or asked for the time.
func (t *Thread) Polled() { t.last.polled = true }

// chargePoll adds the surcharge for a long run of polls, up to the next timer.
func (n *Node) chargePoll(t *Thread) {
	if !t.last.polled {
		t.meter.Reset()
		t.usage.worked()
		t.spinning.rounds = 0
		t.watching.interrupt()
		return
	}
	var cost time.Duration
	if t.sincePoll = 0; (n.Timing.Counter != nil || t.Process.TrapsClockReads) && readsClock(t.Call.Nr) {
		// Every read is trapped, so a long run of them is nothing unusual.
		const weight = 16
		t.meter.CountReads(weight)
		cost = t.meter.ReadCost()
	} else {
		cost = t.meter.Poll(len(n.queue) > 0)
	}
	if cost > clock.CallCost && n.mayHurry() {
		n.Charge(t, n.awaitOthers(n.mode.price(min(cost-clock.CallCost, n.headroom(t))), true))
	}
}

func readsClock(nr int32) bool {
	return nr == unix.SYS_CLOCK_GETTIME || nr == unix.SYS_GETTIMEOFDAY || nr == unix.SYS_TIME
}

// mayHurry reports whether polling can cost more than its least without
// slowing down a thread that has work, or outrunning the outside world.
func (n *Node) mayHurry() bool {
	for _, t := range n.queue {
		if !t.meter.Looping() {
			return false
		}
	}
	return n.sources[Outside]+n.sources[Backlog] == 0
}

// publish sets the clock page for t to run.
func (n *Node) publish(t *Thread) {
	cost, allowance := new(clock.Meter).ReadCost(), n.sliceEnd-n.Clock.Elapsed()
	if t.last.polled && n.mayHurry() {
		cost = t.meter.ReadCost()
		if t.meter.Looping() && (n.Synchronizer == nil || n.Alone()) { // else a packet may wake another thread meanwhile
			allowance = max(allowance, cost*readsPerTrap)
		}
	}
	if events, ok := n.mode.(*eventsMode); ok {
		events.trapPausesAgain(t)
		least, reads := t.watching.readCost()
		cost = max(cost, least)
		allowance = min(allowance, cost*time.Duration(reads))
	}
	r := n.mode.begin(t, max(min(allowance, n.headroom(t)), 0))
	if t.Process.TrapsClockReads {
		r.allowance = 0
	}
	n.page.Publish(n.Clock, n.mode.price(cost), r.allowance, r.source)
}

// chargeRunning moves the clock on by what t has done since its last event.
func (n *Node) chargeRunning(t *Thread) {
	n.fast.replay(t)
	reads := n.chargeReads(t, n.page.Now())
	if n.page.TakeWallRead() {
		t.ReadDate()
	}
	n.mode.charge(t, reads)
}

// chargeReads moves the clock on by t's reads of it, up to a time on the clock page, and returns their number.
func (n *Node) chargeReads(t *Thread, until clock.Time) int64 {
	used, reads := n.page.Take(until)
	if used > 0 {
		t.meter.CountReads(reads)
		t.watching.count(reads)
		t.usage.reads, n.reads = t.usage.reads+reads, n.reads+reads
		n.Charge(t, used)
	}
	return reads
}
