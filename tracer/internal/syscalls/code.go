package syscalls

import (
	"fmt"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/tracer/internal/rewrite"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
	"github.com/vtsandbox/vtsandbox/tracer/internal/vdso"
)

func (s *State) apply(t *sched.Thread, p rewrite.Plan, m tracee.Mapping) {
	if (!p.Apply(t.TID, m) || p.Doubtful) && !t.TID.Signals().Dying {
		s.node.Unrepeatable(fmt.Sprintf("%q may hold an rdtsc or rdrand instruction that could not be replaced", m.Path))
	}
}

// rewriteProgram deals with what an exec maps: the program and its interpreter.
func (s *State) rewriteProgram(t *sched.Thread) {
	if s.config.KeepCode {
		s.node.Unrepeatable("--keep-code leaves rdrand, and on some machines rdtsc, to the processor")
		return
	}
	eachMappedCode(t, func(name string, m tracee.Mapping) { s.apply(t, rewrite.PlanFor(name), m) })
}

// eachMappedCode visits the thread's executable mappings of files, each with our name for the file.
func eachMappedCode(t *sched.Thread, visit func(name string, m tracee.Mapping)) {
	program, _ := os.Readlink(t.TID.Path("exe"))
	for _, m := range t.TID.Mappings() {
		if !m.Executable || m.Path == "" || m.Path == vdso.Path {
			continue
		}
		name := t.TID.Path("root" + m.Path)
		if m.Path == program {
			name = t.TID.Path("exe")
		}
		visit(name, m)
	}
}

// becomeThreaded is called when a process gets another thread. Until then it is spared the cost.
func (s *State) becomeThreaded(t *sched.Thread) {
	p := processOf(t.Process)
	if p.threaded || s.config.KeepCode || !s.node.YieldsAtPause() {
		return
	}
	p.threaded = true
	eachMappedCode(t, func(name string, m tracee.Mapping) {
		if !m.Shared {
			s.prepareForThreads(t, name, m)
		}
	})
}

// prepareForThreads has a private mapping of a file stop its threads where another may need to run.
func (s *State) prepareForThreads(t *sched.Thread, name string, m tracee.Mapping) {
	rewrite.PausesIn(name).Trap(t.TID, m)
	if s.node.WantsCode() {
		t.AddCode(name, m)
	}
}

// mmap(2) with PROT_EXEC
func (c call) mmap() outcome {
	length, flags, offset := c.Args[1], c.Int(3), c.Args[5]
	if flags&unix.MAP_ANONYMOUS != 0 {
		c.t.GeneratesCode()
	}
	if c.config.KeepCode || flags&unix.MAP_ANONYMOUS != 0 || flags&unix.MAP_TYPE != unix.MAP_PRIVATE {
		return sched.Continue
	}
	name := c.t.TID.Path(fmt.Sprint("fd/", c.Int(4)))
	p := rewrite.PlanFor(name)
	threaded := processOf(c.t.Process).threaded
	if !p.Touches(offset, length) && !p.Doubtful && !threaded {
		return sched.Continue
	}
	return c.ifDone(func(at int64) {
		path, _ := os.Readlink(name)
		m := tracee.Mapping{Start: tracee.Addr(at), End: tracee.Addr(uint64(at) + length), Offset: offset, Path: path}
		c.apply(c.t, p, m)
		if threaded {
			c.prepareForThreads(c.t, name, m)
		}
	})
}

// Emulate implements [sched.Calls]. The time-stamp counter runs at 1 GHz from boot.
func (s *State) Emulate(t *sched.Thread) bool {
	regs, _ := t.TID.Regs()
	in, ours := rewrite.Faulting(t.TID, &regs)
	if !ours {
		return false
	}
	var value uint64
	switch {
	case in.Op.ReadsTime():
		value = uint64(s.clock.Monotonic.Now())
	case in.Op == rewrite.PAUSE:
		t.Paused(regs)
	case in.Op == rewrite.RDRAND:
		value = s.random.Uint64()
	default:
		value = uint64(s.cpuOf(t))
	}
	in.Finish(&regs, value)
	t.TID.SetRegs(&regs)
	t.Record(trace.Event{Kind: trace.Emulated, Data: []byte(in.Op), Value: int64(value)})
	s.repairSIGSEGV(t, regs.SP())
	return true
}

type sigaction struct {
	handler, flags uint64
	_              [2]uint64 // restorer and mask
}

// rt_sigaction(2) for SIGSEGV
func (c call) sigaction() outcome {
	const resetHandler = 0x80000000 // SA_RESETHAND
	if action, ok := load[sigaction](c, c.Addr(1)); ok {
		p := processOf(c.t.Process)
		if p.segvAction = &action; action.handler == 0 || action.flags&resetHandler != 0 {
			p.segvAction = nil
		}
	}
	return sched.Continue
}

// repairSIGSEGV undoes what Linux does at a fault whose signal is blocked or
// ignored: it unblocks the signal and resets its action.
func (s *State) repairSIGSEGV(t *sched.Thread, stack tracee.Addr) {
	const ignore = 1 // SIG_IGN
	action := processOf(t.Process).segvAction
	if action == nil || t.TID.Signals().Caught.Has(unix.SIGSEGV) {
		return
	}
	scratch := stack - tracee.RedZone - tracee.Addr(unsafe.Sizeof(*action))
	if saved, ok := tracee.Load[sigaction](t.TID, scratch); ok {
		tracee.Store(t.TID, scratch, *action)
		t.Inject(tracee.Call{Nr: unix.SYS_RT_SIGACTION, Args: [6]uint64{uint64(unix.SIGSEGV), uint64(scratch), 0, 8}})
		tracee.Store(t.TID, scratch, saved)
	}
	if action.handler != ignore {
		t.TID.SetMask(t.TID.Mask() | tracee.SetOf(unix.SIGSEGV))
	}
}

// setTSC does nothing, since PR_SET_TSC would give the guest the real counter.
func (c call) setTSC() outcome {
	if c.Int(1) != unix.PR_TSC_ENABLE && c.Int(1) != unix.PR_TSC_SIGSEGV {
		return invalid
	}
	return succeed
}
