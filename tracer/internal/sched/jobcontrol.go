package sched

import "slices"

// stopProcess completes a stop by job control that t has begun. The kernel tells
// the parent only when every thread has joined in, so each is taken that far.
// Their waits stay as they are, and their timers run on.
func (n *Node) stopProcess(t *Thread) {
	p := t.Process
	n.setStopped(p, true)
	for _, sibling := range slices.Clone(p.Threads) {
		if sibling != t && sibling.phase != inVfork {
			sibling.joinStop()
		}
	}
	n.tellParent(p)
	n.CheckSignals(p)
	if p == n.first && n.Stopped != nil {
		n.Stopped(t.stop.Signal())
	}
}

func (t *Thread) joinStop() {
	if t.place == atCall {
		t.moveToStop()
		return
	}
	if t.cancel(); t.place == atStop {
		t.TID.Resume(0) // it stops again before any user code
		t.awaitStop()
	}
}

// continueProcess undoes stopProcess, once p has been sent SIGCONT.
func (n *Node) continueProcess(p *Process) {
	n.setStopped(p, false)
	p.continued = true
	for _, t := range p.Threads {
		t.Wake()
	}
	n.tellParent(p)
}

// announceContinued follows a thread's running: the first to run after a
// SIGCONT is the one that sends the parent its SIGCHLD.
func (n *Node) announceContinued(p *Process) {
	if p.continued {
		p.continued = false
		n.tellParent(p)
	}
}
