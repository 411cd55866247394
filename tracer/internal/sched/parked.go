package sched

import "slices"

// parked is the threads that are not running, listed by what it takes to wake them.
type parked struct {
	held       []*Thread        // at notifications, longest first
	sleepers   []*Thread        // asleep in the kernel
	spinners   []*Thread        // in busy loops
	sources    [sourceCount]int // how many waits each source must end
	heldByHost int              // processes that wait for the host's SIGCONT
}

// hold notes that t is parked at a notification.
func (k *parked) hold(t *Thread) {
	if k.held = append(k.held, t); len(k.held) > maxHeld {
		k.held[0].moveToStop()
	}
}

// SettleSleepers finds the threads that Linux has woken. They finish their
// calls by themselves, so until they have, nothing may be scheduled, and no
// call may be made that competes with them.
func (k *parked) SettleSleepers() {
	if len(k.sleepers) == 0 {
		return
	}
	for _, t := range slices.Clone(k.sleepers) {
		if t.settle(); t.place == atStop {
			t.Wake()
		}
	}
}

// setStopped keeps count of the processes that wait for the host's SIGCONT.
func (k *parked) setStopped(p *Process, stopped bool) {
	if p.heldByHost && stopped && !p.stopped {
		k.heldByHost++
	} else if p.heldByHost && !stopped && p.stopped {
		k.heldByHost--
	}
	p.stopped = stopped
}

// wakeSpinners wakes the threads whose loops could now end. progress is the node's count.
func (k *parked) wakeSpinners(progress uint64) {
	for _, t := range k.spinners {
		if !t.runnable() && (t.loop.Calls && t.parkedAt != progress || t.loop.Changed(t.TID)) {
			t.Wake()
		}
	}
}
