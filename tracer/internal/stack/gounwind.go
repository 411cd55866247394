package stack

import (
	"cmp"
	"strings"
)

// The flags of a Go function, from internal/abi.
const (
	goTopFrame = 1 << iota
	goWritesSP
)

// Offsets in the runtime's g, m and gobuf, which its assembly and its linker fix.
const (
	gM      = 48
	gSched  = 56
	mG0     = 0
	gobufSP = 0
	gobufPC = 8
	gobufBP = 40 // up to Go 1.24 that word is always 0, and it is the next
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
		g := u.word(u.threadPointer - 8)
		if m := u.word(g + gM); !f.interrupted || g == u.word(m+mG0) {
			return u.currentGoroutine(m)
		}
	case name == "gogo":
		return u.afterGogo(f)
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

// currentGoroutine returns where the goroutine of an m was left for the system stack. The scheduler itself has none.
func (u *unwinder) currentGoroutine(m uint64) frame {
	// The offset of m.curg differs between versions. After m.morebuf, it is the second pointer to a g of this m, the first being m.gsignal.
	found := 0
	for offset := uint64(56); offset < 256; offset += 8 {
		g := u.word(m + offset)
		if attempt(func() { need(g != u.word(m+mG0) && u.word(g+gM) == m) }) {
			if found++; found == 2 {
				return u.savedIn(g + gSched)
			}
		}
	}
	return frame{}
}

func (u *unwinder) savedIn(gobuf uint64) (f frame) {
	f.regs[rsp], f.regs[rip] = u.word(gobuf+gobufSP), u.word(gobuf+gobufPC)
	f.regs[rbp] = cmp.Or(u.word(gobuf+gobufBP), u.word(gobuf+gobufBP+8))
	return f
}

// afterGogo returns the frame that gogo resumes. It loads the gobuf in rbx, clears it, and jumps through rbx.
func (u *unwinder) afterGogo(f frame) frame {
	f.interrupted, f.regs[rip] = false, f.regs[rbx]
	if _, loaded := u.codeAt(f.regs[rbx]); !loaded {
		saved := u.savedIn(f.regs[rbx])
		if saved.regs[rsp] != 0 {
			return saved
		}
		f.regs[rip] = saved.regs[rip]
	}
	return f
}
