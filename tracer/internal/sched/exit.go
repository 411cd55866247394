package sched

import (
	"slices"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// Exit is the outcome of exit(2), which ends the thread and not its process.
func (t *Thread) Exit() Outcome {
	t.phase = exiting
	if t.TID != t.Process.PID || len(t.Process.Threads) == 1 {
		return Continue
	}
	// No wait reports a first thread while others live, so watch it become a zombie.
	t.listener().Continue(t.notification)
	for state := byte('R'); state != 'Z' && state != 0; state = t.TID.Stat().State {
		time.Sleep(50 * time.Microsecond)
	}
	t.vanish()
	return Outcome{}
}

// ended notes the report of a thread's end. Such reports can come in the middle
// of anything, so the thread is taken out of the node later, by removeEnded.
func (t *Thread) ended(status tracee.Status) {
	if p := t.Process; t.TID == p.PID {
		p.ended, p.status = true, status
		cpu, _ := p.PID.ProcessCPU() // until its parent has reaped it
		t.Node.host.cpu += cpu
	}
	t.vanish()
}

func (t *Thread) vanish() {
	t.place, t.stopIsNew = gone, false
	t.Node.dead = append(t.Node.dead, t)
}

// removeEnded removes those of p's threads that have ended, and p if it ends with them.
func (n *Node) removeEnded(p *Process) {
	for {
		i := slices.IndexFunc(n.dead, func(t *Thread) bool { return t.Process == p })
		if i < 0 {
			return
		}
		t := n.dead[i]
		if t.phase != exiting || len(p.Threads) == 1 && p.Threads[0] == t {
			n.awaitEnd(p)
		}
		if p.ended {
			break
		}
		n.dead = slices.Delete(n.dead, i, i+1)
		n.removeThread(t)
	}
	// The threads of a process die in any order; we remove them in ours.
	n.dead = slices.DeleteFunc(n.dead, func(t *Thread) bool { return t.Process == p })
	for len(p.Threads) > 0 {
		n.removeThread(p.Threads[len(p.Threads)-1])
	}
	n.removeProcess(p)
}

// awaitEnd waits for a process that is being killed.
func (n *Node) awaitEnd(p *Process) {
	for _, t := range slices.Backward(p.Threads) {
		for t.place != gone && t.TID != p.PID && n.core.poll(t.TID, true) {
			continue
		}
	}
	for !p.ended && n.core.poll(tracee.Any, true) {
		continue
	}
	p.ended = true
}

func (n *Node) removeThread(t *Thread) {
	p := t.Process
	if !slices.Contains(p.Threads, t) {
		return
	}
	n.progress++
	t.place = gone
	n.setWait(t, nil)
	t.delay.Stop()
	n.mode.forget(t)
	p.Threads, n.held, n.sleepers = remove(p.Threads, t), remove(n.held, t), remove(n.sleepers, t)
	if n.byID[t.ID] == t && t.ID != p.ID { // a process keeps its id when its first thread exits
		delete(n.byID, t.ID)
	}
	t.releaseVforker()
	n.calls.ThreadEnded(t)
	if p.pending {
		n.CheckSignals(p)
	}
	for _, child := range p.children {
		n.CheckSignals(child) // PR_SET_PDEATHSIG
	}
}

func (n *Node) removeProcess(p *Process) {
	if !slices.Contains(n.processes, p) {
		return
	}
	n.processes = remove(n.processes, p)
	delete(n.byID, p.ID)
	n.setStopped(p, false)
	p.closePidfd()
	n.Recorder.Record(&trace.Event{Kind: trace.Exit, Time: n.Clock.Elapsed(), Thread: p.ID, Value: int64(p.status)})
	n.calls.ProcessEnded(p)
	p.Job.leave(p)
	if parent := p.Parent; parent != nil {
		parent.children = remove(parent.children, p)
		parent.unreaped++
		n.tellParent(p)
	}
	if len(p.children)+p.unreaped == 0 && !p.isInit() {
		return
	}
	// Its children go to a subreaper, which may be any ancestor, and those that
	// are now cut off from their terminal or their shell get SIGHUP.
	for _, child := range p.children {
		child.setParent(n.Process(child.PID.Stat().Parent))
	}
	for ancestor := p.Parent; ancestor != nil; ancestor = ancestor.Parent {
		n.tellParent(ancestor)
	}
	n.CheckAllSignals()
}

// tellParent lets p's parent find out that p has ended, stopped or continued.
func (n *Node) tellParent(p *Process) {
	if parent := p.Parent; parent != nil {
		n.CheckSignals(parent)
		for _, t := range parent.waiters {
			t.Wake()
		}
	}
}

// WatchChildren has the thread woken whenever a child of its process ends,
// stops or continues, until the returned function is called.
func (t *Thread) WatchChildren() (stop func()) {
	p := t.Process
	p.waiters = append(p.waiters, t)
	return func() { p.waiters = remove(p.waiters, t) }
}

// Reaped says that p has waited for a child that had ended.
func (p *Process) Reaped() { p.unreaped = max(p.unreaped-1, 0) }
