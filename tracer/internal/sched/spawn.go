package sched

import (
	"cmp"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/tracer/internal/patch"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
	"github.com/vtsandbox/vtsandbox/tracer/internal/vdso"
)

func (n *Node) addProcess(pid tracee.TID, parent *Process, job *Job) *Process {
	p := &Process{PID: pid, Job: job, pidfd: -1, sites: &patch.Sites{}, code: &code{}}
	job.processes++
	n.spawns++
	p.setParent(parent)
	n.processes = append(n.processes, p)
	return p
}

func (p *Process) setParent(parent *Process) {
	if p.Parent = parent; parent != nil {
		parent.children = append(parent.children, p)
	}
}

func (n *Node) addThread(p *Process, tid tracee.TID, ids []int) *Thread {
	t := &Thread{Node: n, Process: p, TID: tid}
	t.deadline.Fire, t.delay.Fire = t.Wake, t.endDelay
	if len(ids) > 0 {
		t.ID, t.nestedIDs = ids[0], ids[1:]
	}
	if tid == p.PID {
		p.ID, p.nestedIDs = t.ID, t.nestedIDs
	}
	p.Threads = append(p.Threads, t)
	n.byID[t.ID], n.core.threads[tid] = t, t
	if status, ok := n.core.early[tid]; ok {
		delete(n.core.early, tid)
		if t.stop, t.stopIsNew = status, true; status.Ended() {
			delete(n.core.threads, tid)
			t.ended(status)
		}
	}
	return t
}

// onClone takes in the thread or process that t has just created. As on Linux, t goes on first.
func (n *Node) onClone(t *Thread) bool {
	tid, ok := t.TID.EventThread()
	if !ok {
		return n.proceed(t, 0)
	}
	flags, p := t.TID.CloneFlags(), t.Process
	switch {
	case flags&unix.CLONE_THREAD != 0:
		n.chargeFixed(t, clock.CallCost)
	case flags&unix.CLONE_PARENT != 0:
		n.chargeFixed(t, clock.SpawnCost)
		p = n.addProcess(tid, p.Parent, p.Job)
	default:
		n.chargeFixed(t, clock.SpawnCost)
		p = n.addProcess(tid, p, p.Job)
	}
	child := n.addThread(p, tid, p.Job.idsOf(p, tid))
	if child.callEnd = t.callEnd; p != t.Process {
		if p.sites, p.code = t.Process.sites, t.Process.code; flags&unix.CLONE_VM == 0 {
			p.sites, p.code = p.sites.Fork(), p.code.fork()
		}
		p.KnowsDate = min(t.Process.KnowsDate, FromFork)
		n.placeInNamespace(child, t.Process)
	}
	n.calls.Cloned(t, child, flags)
	if p == t.Process {
		n.chaos.started(child)
	}
	t.Record(trace.Event{Kind: trace.Spawn, Code: int32(p.ID), Value: int64(child.ID)})
	t.meter.Reset()
	t.usage.worked()
	if child.awaitStop() {
		child.Wake()
	}
	if flags&unix.CLONE_VFORK == 0 || child.place == gone {
		n.applyChanges()
		return !n.preemptsAtCall(t, afterSpawn) && n.release(t, Outcome{})
	}
	// The parent stays in this stop, rather than sleep in the kernel, until the child is done with its memory.
	child.vforker = t
	w := &Wait{What: Named("its vfork child to exec or exit")}
	w.Retry = func() Outcome {
		if child.vforker != nil {
			return Block(w)
		}
		return Outcome{}
	}
	t.phase = inVfork
	w.Done = func() { t.leavePhase(inVfork) }
	return n.conclude(t, Block(w))
}

func (t *Thread) releaseVforker() {
	if t.vforker != nil {
		t.vforker.Wake()
		t.vforker = nil
	}
}

// giveClockPage answers the call of the vDSO's boot stub.
func (t *Thread) giveClockPage() Outcome {
	return Return(t.Give(t.Node.page.FD(), true))
}

// onExec prepares the program that t has just become.
func (n *Node) onExec(t *Thread) {
	p := t.Process
	for _, sibling := range p.Threads {
		sibling.phase = exiting
	}
	t.phase = inProgram
	// They died in any order.
	slices.SortStableFunc(n.dead, func(a, b *Thread) int { return cmp.Compare(a.ID, b.ID) })
	n.removeEnded(p)
	delete(n.byID, t.ID)
	t.ID, t.nestedIDs, n.byID[p.ID] = p.ID, p.nestedIDs, t
	p.KnowsDate, p.pauses, p.sites, p.code = No, pauseSites{}, &patch.Sites{}, &code{}
	p.closePidfd()
	t.releaseVforker()
	t.meter.Reset()
	t.usage, t.watching, t.loop, t.visits = usage{}, watching{}, nil, visits{}
	n.progress++

	regs, ok := t.TID.Regs()
	if !ok {
		return
	}
	if !regs.Is64Bit() {
		Abandon("%s is a 32-bit program; only 64-bit x86 programs can run in virtual time", t.Name())
	}
	program, err := os.Readlink(t.TID.Path("exe"))
	if os.IsPermission(err) && !t.TID.Signals().Dying {
		Abandon("%s may be run but not read, so Linux does not let us into its memory; make the file readable", t.Name())
	}
	if t.wrapping == nil {
		n.chargeFixed(t, clock.SpawnCost)
		t.Record(trace.Event{Kind: trace.Exec, Data: []byte(program)})
	}
	defer n.applyChanges()
	if n.mode.wraps(t, regs, program) {
		n.calls.Execed(t, nil)
		return
	}
	auxv := t.TID.Auxv(regs.SP())
	n.calls.Execed(t, auxv)
	if vdso.Boot(t.TID, regs, auxv[tracee.AuxVDSO]) {
		t.phase = booting
	}
}
