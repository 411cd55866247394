package sched

import "golang.org/x/sys/unix"

// A PIDNamespace is one that a guest has made. Nil stands for the container's own.
type PIDNamespace struct {
	parent *PIDNamespace
	depth  int // 1 for a child of the container's
}

// placeInNamespace finds that of a new process, whose first thread is t.
func (table *processTable) placeInNamespace(t *Thread, creator *Process) {
	var st unix.Stat_t
	if len(t.nestedIDs) == 0 || unix.Stat(t.TID.Path("ns/pid"), &st) != nil {
		return
	}
	if t.OwnID() == 1 {
		table.pidNamespaces[st.Ino] = &PIDNamespace{parent: creator.Namespace, depth: len(t.nestedIDs)}
	}
	t.Process.Namespace = table.pidNamespaces[st.Ino]
}

// idIn picks from the ids of something in p. It returns 0 if p is outside the namespace.
func (p *Process) idIn(ns *PIDNamespace, id int, nestedIDs []int) int {
	if ns == nil {
		return id
	}
	for own := p.Namespace; own != nil; own = own.parent {
		if own == ns && ns.depth <= len(nestedIDs) {
			return nestedIDs[ns.depth-1]
		}
	}
	return 0
}

// IDIn returns the id by which those in a namespace know the process, or 0.
func (p *Process) IDIn(ns *PIDNamespace) int { return p.idIn(ns, p.ID, p.nestedIDs) }

// OwnID returns what gettid(2) tells the thread.
func (t *Thread) OwnID() int {
	if last := len(t.nestedIDs) - 1; last >= 0 {
		return t.nestedIDs[last]
	}
	return t.ID
}

// ThreadIn returns the thread that has an id in a namespace, or nil.
func (table *processTable) ThreadIn(ns *PIDNamespace, id int) *Thread {
	if ns == nil || id <= 0 {
		return table.byID[id]
	}
	for _, t := range table.byID {
		if t.Process.idIn(ns, t.ID, t.nestedIDs) == id {
			return t
		}
	}
	return nil
}

// isInit reports whether the end of p is that of every process in its namespace.
func (p *Process) isInit() bool { return p.Namespace != nil && p.IDIn(p.Namespace) == 1 }
