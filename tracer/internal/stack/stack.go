// Package stack unwinds the stacks of guest threads, and names their frames and the guests' global variables.
//
// Unwinding needs a stopped thread, and is cheap. Naming is dear, and needs only the files that the code was mapped from,
// which a [Trace] keeps open. Those files are untrusted. All that is read from them counts against the limits in limits.go,
// so a malformed or huge file costs names or frames, and nothing else. Any goroutine may use the package.
package stack

import (
	"fmt"

	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// A Trace is the program counters of a stack, innermost first. The zero value is an empty stack.
type Trace struct{ sites []site }

// A site is a program counter, in terms that outlast the process.
type site struct {
	path   string  // empty for generated code
	offset uint64  // in the file, or the address of generated code
	module *module // nil if the file cannot be read
	pc     uint64  // inside the instruction to be named, as an address of the module's
}

// Of unwinds a stopped thread. regs.Rip is an instruction that has yet to run, or the end of a syscall instruction.
func Of(t tracee.TID, regs tracee.Regs) Trace {
	u := unwinder{space: spaceOf(t), threadPointer: regs.Fs_base}
	sites := u.unwind(frameOf(&regs))
	if len(sites) > 0 && regs.InCall() && t.EndsSyscall(regs.IP()) {
		sites[0].pc--
	}
	return Trace{sites}
}

// Frames names the stack. An inlined function is a frame of its own, with the Module and Offset of the frame that holds it.
func (t Trace) Frames() []schedule.Frame {
	var all []schedule.Frame
	for _, s := range t.sites {
		frames := []schedule.Frame{{}}
		if s.module != nil {
			frames = s.module.describe(s.pc)
		}
		for _, f := range frames {
			f.Module, f.Offset, f.Runtime = s.path, s.offset, f.Runtime || isRuntimeLibrary(s.path)
			all = append(all, f)
		}
	}
	return all
}

// NameOf returns "counter" or "table+16" for an address in a global variable, and "" for any other.
func NameOf(t tracee.TID, address tracee.Addr) string {
	m, bias := spaceOf(t).dataAt(address)
	if m == nil {
		return ""
	}
	name, offset := m.variableAt(uint64(address) - bias)
	if offset == 0 {
		return name
	}
	return fmt.Sprintf("%s+%d", name, offset)
}
