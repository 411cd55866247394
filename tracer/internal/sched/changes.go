package sched

// changes is what has happened to threads, and has yet to be acted on. Linux reports such things
// at any moment, so they are listed, and applyChanges deals with them at points that are the same in every run.
type changes struct {
	dead      []*Thread  // ended, and still to be removed
	signalled []*Process // may have new signals
}

// CheckSignals says that p may have been sent a signal.
func (c *changes) CheckSignals(p *Process) {
	if !p.signalled {
		p.signalled = true
		c.signalled = append(c.signalled, p)
	}
}

// applyChanges brings the node up to date with the deaths and signals that have happened.
// Processes that are killed together are reported in any order, so they are
// taken in the order in which they were named. Only a death that nobody named comes last.
func (n *Node) applyChanges() {
	if n.current != nil {
		n.removeEnded(n.current.Process)
	}
	for len(n.signalled)+len(n.dead) > 0 {
		if len(n.signalled) == 0 {
			n.removeEnded(n.dead[0].Process)
			continue
		}
		p := n.signalled[0]
		n.signalled = n.signalled[1:]
		p.signalled = false
		if n.removeEnded(p); !p.ended {
			n.route(p)
			n.removeEnded(p)
		}
	}
}
