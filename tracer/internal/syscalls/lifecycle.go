package syscalls

import (
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

func (s *State) newSpace() uint64 {
	s.spaces++
	return s.spaces
}

// Cloned implements [sched.Calls]. The first thread has no parent.
func (s *State) Cloned(parent, child *sched.Thread, flags uint64) {
	if flags&unix.CLONE_THREAD == 0 {
		p := &process{space: s.newSpace(), started: s.clock.Monotonic.Now()}
		if flags&unix.CLONE_VM != 0 {
			p.space = processOf(parent.Process).space
		}
		if parent != nil && flags&unix.CLONE_CLEAR_SIGHAND == 0 {
			p.segvAction = processOf(parent.Process).segvAction
		}
		p.confined = parent != nil && processOf(parent.Process).confined
		child.Process.Data = p
		limit := unix.Rlimit{Cur: unix.RLIM_INFINITY, Max: unix.RLIM_INFINITY}
		if parent != nil {
			limit = processOf(parent.Process).cpuLimit.Rlimit
		}
		s.limitCPU(child.Process, limit)
		s.external.guests[child.Process.PID] = true
		if flags&unix.CLONE_NEWNS != 0 {
			s.forgetUnmounted(child.Process)
		}
		if flags &^= unix.CLONE_NEWPID; child.OwnID() == 1 {
			flags |= unix.CLONE_NEWPID // which its parent may have asked for with unshare
		}
		s.noteNamespaces(child, flags)
		s.enterTimeNamespace(child)
	} else {
		s.becomeThreaded(parent)
	}
	switch {
	case parent == nil:
		child.Data = &thread{files: s.files.NewTable()}
	case flags&unix.CLONE_FILES != 0:
		child.Data = &thread{files: threadOf(parent).files.Share(), affinity: threadOf(parent).affinity}
	default:
		child.Data = &thread{files: threadOf(parent).files.Copy(), affinity: threadOf(parent).affinity}
	}
}

// Execed implements [sched.Calls].
func (s *State) Execed(t *sched.Thread, auxv map[uint64]tracee.AuxEntry) {
	self, p := threadOf(t), processOf(t.Process)
	self.files.Leave()
	self.files, self.restart = s.files.NewTable(), nil
	p.space, p.segvAction, p.threaded = s.newSpace(), nil, false
	s.noteClosing()
	s.enterTimeNamespace(t)
	p.timers.deletePOSIX()
	s.disks.contexts.DestroyAll(t.Process)
	s.futexes.recheck(t)
	s.recordFile(t, -1, t.TID.Path("exe"), true)
	if auxv != nil {
		s.fillRandom(t, tracee.Span{Addr: tracee.Addr(auxv[tracee.AuxRandom].Value), Len: 16})
		s.rewriteProgram(t)
		// The program's name is at the very top of a stack that has not been moved.
		if name := auxv[tracee.AuxExecName].Value; name != 0 && name < tracee.AddressLimit-2*unix.PathMax {
			s.node.Unrepeatable(fmt.Sprintf("%q got random addresses, as Linux insists for a program that gains privileges; "+
				"use a copy without them", t.TID.Stat().Name))
		}
	}
}

// ThreadEnded implements [sched.Calls].
func (s *State) ThreadEnded(t *sched.Thread) {
	threadOf(t).files.Leave()
	s.futexes.recheck(t)
	s.noteClosing()
}

// ProcessEnded implements [sched.Calls].
func (s *State) ProcessEnded(p *sched.Process) {
	self := processOf(p)
	self.timers.stop()
	s.disks.contexts.DestroyAll(p)
	if p.Status().Signal() == unix.SIGKILL && !s.killing && !p.Job.Killed && p.Namespace == nil {
		s.node.Unrepeatable("a process was killed by the kernel or from outside the sandbox")
	}
	if p.Parent != nil {
		parent := processOf(p.Parent)
		if parent.zombies == nil {
			parent.zombies = map[int]clock.Time{}
		}
		parent.zombies[p.IDIn(p.Parent.Namespace)] = p.CPU.Now() + self.childCPU
	}
}

// getpid(2). Libraries call it to notice a fork, so it is the only call in many a loop that
// works until another thread stops it. Trapping it lets time pass there, the same in every run.
func (c call) getpid() outcome { return sched.Return(int64(c.t.Process.IDIn(c.t.Process.Namespace))) }

// exit(2)
func (c call) exit() outcome { return c.t.Exit() }

// exit_group(2) is trapped so that the time of a process's last stretch can still be read.
func (c call) exitGroup() outcome { return sched.Continue }

// prctl(2), for the options in the table
func (c call) prctl() outcome {
	switch c.Int(0) {
	case unix.PR_SET_TSC:
		return c.setTSC()
	case unix.PR_SET_SECCOMP, unix.PR_SET_SYSCALL_USER_DISPATCH:
		return c.confine()
	}
	c.killing = c.killing || c.Int(1) == int(unix.SIGKILL)
	return sched.Continue
}

// ptrace(2)
func (c call) ptrace() outcome {
	c.node.WarnOnce(c.t.Name() + " tried to use ptrace; debuggers and strace cannot work in the sandbox")
	return sched.Fail(unix.EPERM)
}

// wait4(2)
func (c call) wait4() outcome {
	return c.awaitChild(func(result int64) outcome {
		if result == 0 {
			c.t.Polled()
		} else if result > 0 && !storeOptional(c, c.Addr(3), usage(c.reap(int(result), true))) {
			return fault
		}
		return sched.Return(result)
	})
}

// waitid(2)
func (c call) waitid() outcome {
	return c.awaitChild(func(result int64) outcome {
		info, ok := load[tracee.Siginfo](c, c.Addr(2))
		if result == 0 && ok && info.Sender == 0 {
			c.t.Polled()
		} else if result == 0 && !storeOptional(c, c.Addr(4), usage(c.reap(int(info.Sender), c.Int(3)&unix.WNOWAIT == 0))) {
			return fault
		}
		return sched.Return(result)
	})
}

// awaitChild tries the call again whenever a child changes, until Linux would not sleep in it.
func (c call) awaitChild(done func(result int64) outcome) outcome {
	result := c.t.Attempt()
	if !wouldSleep(result) {
		return done(result)
	}
	w := &sched.Wait{What: sched.Named("a child process"), Interrupted: failing(tracee.RestartSys), Done: c.t.WatchChildren()}
	w.Retry = func() outcome {
		if result := c.t.Attempt(); !wouldSleep(result) {
			return done(result)
		}
		return sched.Block(w)
	}
	return sched.Block(w)
}

// childCPU returns the CPU time of a child of p's and of what that has waited for.
func (s *State) childCPU(p *sched.Process, id int) clock.Time {
	if t := s.node.ThreadIn(p.Namespace, id); t != nil {
		return t.Process.CPU.Now() + processOf(t.Process).childCPU
	}
	return processOf(p).zombies[id]
}

// reap returns the CPU time of a child that a wait has reported, and accounts for it if it is now gone.
func (c call) reap(id int, consumed bool) clock.Time {
	self, cpu := processOf(c.t.Process), c.childCPU(c.t.Process, id)
	if _, ended := self.zombies[id]; ended && consumed {
		delete(self.zombies, id)
		self.childCPU += cpu
		c.t.Process.Reaped()
	}
	return cpu
}
