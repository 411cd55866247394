package sched

import (
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/seccomp"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// A Job is a process that the supervisor has started, and all that descends from it. They share a filter.
type Job struct {
	// Ended, if set, is told how the first process has ended.
	Ended func(status unix.WaitStatus)
	// Killed says that the experiment has sent it SIGKILL.
	Killed bool

	node      *Node
	listener  seccomp.Listener
	first     *Process
	processes int
	depth     int // how far the container's pid namespace lies below ours
	namespace int // our descriptor for that, or -1 until it is needed
}

// Start takes over a process. That must be waiting for proceed to be called; it must then, with the
// filter loaded, run a breakpoint instruction, with the listener's descriptor number in the
// register for results. No thread of the node may be running.
func (n *Node) Start(pid tracee.TID, proceed func() error) (*Job, error) {
	if err := pid.Seize(); err != nil {
		return nil, fmt.Errorf("trace the command: %w", err)
	}
	ids := pid.IDs()
	job := &Job{node: n, listener: -1, namespace: -1, depth: max(len(ids)-1, 1)}
	job.first = n.addProcess(pid, nil, job)
	t := n.addThread(job.first, pid, ids[min(job.depth, len(ids)):])
	n.calls.Cloned(nil, t, 0)
	if err := proceed(); err != nil {
		return nil, err
	}
	for t.awaitStop() && t.stop.Signal() != unix.SIGTRAP {
		pid.Resume(0) // a signal from outside, such as the terminal's SIGWINCH
	}
	regs, ok := pid.Regs()
	if !ok {
		return nil, fmt.Errorf("the command ended before it started")
	}
	listener, err := t.CopyFD(int(regs.Result()))
	if err != nil {
		return nil, fmt.Errorf("take the seccomp listener with pidfd_getfd: %w", err)
	}
	job.listener = seccomp.Listener(listener)
	job.listener.WakeSynchronously()
	job.first.realCPU, _ = pid.ProcessCPU()
	if t.Wake(); n.Synchronizer == nil {
		n.first = job.first
	}
	return job, nil
}

// idsOf returns the ids of a new thread of p in the container's pid namespace and in those within it, or none if it is gone.
func (j *Job) idsOf(p *Process, tid tracee.TID) []int {
	if tid != p.PID && len(p.nestedIDs) == 0 {
		if j.namespace < 0 {
			j.namespace, _ = unix.Open(tid.Path("ns/pid"), unix.O_RDONLY|unix.O_CLOEXEC, 0)
		}
		if id, known := tid.IDIn(j.namespace); known {
			return []int{id}
		}
	}
	ids := tid.IDs()
	return ids[min(j.depth, len(ids)):]
}

func (t *Thread) listener() seccomp.Listener { return t.Process.Job.listener }

// leave takes an ended process out of the job.
func (j *Job) leave(p *Process) {
	if j.processes--; j.processes == 0 {
		j.close()
	}
	if p == j.first && j.Ended != nil {
		j.Ended(p.Status())
	}
}

func (j *Job) close() {
	if j.listener >= 0 {
		unix.Close(int(j.listener))
		j.listener = -1
	}
	if j.namespace >= 0 {
		unix.Close(j.namespace)
		j.namespace = -1
	}
}

// Signal sends a signal to the first process, or to its process group.
func (j *Job) Signal(sig unix.Signal, group bool) {
	j.send(sig, func(p *Process) bool { return p == j.first || group && p.PID.Stat().Group == j.first.PID })
}

// Kill ends every process of the job.
func (j *Job) Kill() { j.send(unix.SIGKILL, func(*Process) bool { return true }) }

// send queues the signal, since one from kill(2) would be taken for the host's.
func (j *Job) send(sig unix.Signal, chosen func(*Process) bool) {
	j.Killed = j.Killed || sig == unix.SIGKILL
	targets := slices.DeleteFunc(slices.Clone(j.node.processes), func(p *Process) bool { return p.Job != j || p.ended || !chosen(p) })
	for _, p := range targets {
		_ = p.PID.Queue(0, &tracee.Siginfo{Signo: int32(sig), Code: tracee.FromQueue})
		j.node.CheckSignals(p)
	}
	j.node.applyChanges()
}
