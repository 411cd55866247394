package sched

// observe arranges a stop at the end of the call that t is about to be let into,
// so that its result can go in the trace. That takes a stop first, and a second
// start of the call. It reports whether t is back at its notification; if not,
// it has died or met a stop that is still to be dealt with.
//
// A traced run must be the same as any other, so a thread that would take a
// signal on the way is left alone.
func (t *Thread) observe() bool {
	if t.phase == exiting || t.mayTakeSignal() {
		return true
	}
	if t.moveToStop(); t.place == gone {
		return false
	}
	t.TID.ResumeToSyscall()
	if t.awaitStop() && t.atSyscall() {
		t.runToCallTraced()
	}
	t.stopIsNew = t.place == atStop
	return t.place == atCall
}

// mayTakeSignal reports whether t would take one at the end of a stop, even one that is meant for another thread.
func (t *Thread) mayTakeSignal() bool {
	signals := t.TID.Signals()
	return t.signals.chosen || signals.Pending()&^signals.Blocked != 0
}
