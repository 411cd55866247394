package stack

import "strings"

// The flags of a Go function, from internal/abi.
const (
	goTopFrame = 1 << iota
	goWritesSP
)

// Offsets in the runtime's g, which its assembly and its linker fix.
const (
	gM       = 48
	gSavedSP = 56
	gSavedPC = 64
	gSavedBP = 96 // up to Go 1.24 that word is always 0, and it is the next
)

func (fn goFunc) isSignalReturn() bool { return strings.HasPrefix(fn.name(), "runtime.sigreturn") }

// byGoTable returns the caller of a Go function. From the system stack it goes on to the goroutine for which that is working.
func (u *unwinder) byGoTable(f frame, fn goFunc, pc uint64) frame {
	work := budget(unwindWork)
	name, size := fn.name(), fn.value(fn.field(funcSPTable), pc, &work)
	need(size >= 0)
	top := f.regs[rsp] + uint64(size)
	hasFramePointer := size > 0 && f.regs[rbp] == top-8
	switch {
	case fn.flags()&goTopFrame != 0 && name != "runtime.sigtramp":
		return frame{}
	case name == "runtime.morestack" || name == "runtime.mcall":
		if caller, ok := u.suspendedGoroutine(); ok {
			return caller
		}
	case name == "runtime.clone" && !hasFramePointer && size > 0: // the new thread
		return frame{}
	case fn.flags()&goWritesSP != 0 && size > 0 && !hasFramePointer && name != "runtime.cgocallback":
		return u.leave(f) // systemstack, asmcgocall and calls to the vDSO leave the frame pointer on the stack that they came from
	}
	if hasFramePointer {
		f.regs[rbp] = u.word(top - 8)
	}
	caller := u.returnFrom(f, top)
	caller.interrupted = name == "runtime.asyncPreempt" || name == "runtime.sigpanic" || name == "runtime.sigpanic0" // a signal handler has faked the call
	return caller
}

// suspendedGoroutine reports whether the thread is on its system stack, and returns where its goroutine was left, if it still has one.
func (u *unwinder) suspendedGoroutine() (f frame, onSystemStack bool) {
	g := u.word(u.threadPointer - 8)
	m := u.word(g + gM)
	if u.word(m) != g { // m.g0
		return f, false
	}
	// The offset of m.curg differs between versions. After m.morebuf, it is the second pointer to a g of this m, the first being m.gsignal.
	found := 0
	for offset := uint64(56); offset < 256; offset += 8 {
		candidate := u.word(m + offset)
		if !attempt(func() { need(candidate != g && u.word(candidate+gM) == m) }) {
			continue
		}
		if found++; found == 2 {
			f.regs[rsp], f.regs[rip], f.regs[rbp] = u.word(candidate+gSavedSP), u.word(candidate+gSavedPC), u.word(candidate+gSavedBP)
			if f.regs[rbp] == 0 {
				f.regs[rbp] = u.word(candidate + gSavedBP + 8)
			}
			break
		}
	}
	return f, true
}
