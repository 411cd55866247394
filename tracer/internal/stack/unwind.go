package stack

import (
	"bytes"
	"slices"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// DWARF's numbers for the registers (System V psABI for x86-64).
const (
	rbx          = 3
	rbp          = 6
	rsp          = 7
	rip          = 16
	numRegisters = 17
)

// A frame is the registers of one function in a stack. With 0 in rip, it is the end of the stack.
type frame struct {
	regs [numRegisters]uint64
	// interrupted says that rip is an instruction that has yet to run. Otherwise it follows a call, which may be the function's last instruction.
	interrupted bool
}

func frameOf(r *tracee.Regs) frame {
	return frame{[...]uint64{r.Rax, r.Rdx, r.Rcx, r.Rbx, r.Rsi, r.Rdi, r.Rbp, r.Rsp, r.R8, r.R9, r.R10, r.R11, r.R12, r.R13, r.R14, r.R15, r.Rip}, true}
}

// An unwinder finds the caller of each frame. Its methods panic where memory or tables make no sense: see [attempt].
type unwinder struct {
	*space
	threadPointer uint64
}

func (u *unwinder) unwind(f frame) []site {
	var sites []site
	for len(sites) < maxDepth {
		s, executable := u.codeAt(f.regs[rip])
		if !executable && !f.interrupted {
			break
		}
		signalReturn := u.isSignalReturn(s, f)
		if !f.interrupted && !signalReturn {
			s.pc--
		}
		sites = append(sites, s)
		var caller frame
		attempt(func() {
			switch {
			case signalReturn:
				caller = u.bySignalContext(f)
			case !executable: // a call through a bad pointer
				caller = u.returnFrom(f, f.regs[rsp])
			default:
				caller = u.callerOf(f, s)
			}
		})
		if caller.regs[rip] == f.regs[rip] && caller.regs[rsp] == f.regs[rsp] {
			break
		}
		f = caller
	}
	return sites
}

func (u *unwinder) callerOf(f frame, s site) frame {
	if s.module != nil {
		if fn, ok := s.module.golang().functionAt(s.pc); ok {
			return u.byGoTable(f, fn, s.pc)
		}
		if rule := s.module.ruleAt(s.pc); rule != nil {
			return rule.apply(f, u.space)
		}
	}
	guesses := []func(frame) (frame, bool){u.byFollowing, u.byFramePointer}
	if s.path == "" { // most compilers at run time keep a frame pointer, and have calling conventions of their own
		slices.Reverse(guesses)
	}
	for _, guess := range guesses {
		if caller, ok := guess(f); ok {
			return caller
		}
	}
	return frame{}
}

// returnFrom returns the frame that a ret instruction leads to, if the stack pointer is sp.
func (u *unwinder) returnFrom(f frame, sp uint64) frame {
	f.regs[rip], f.regs[rsp], f.interrupted = u.word(sp), sp+8, false
	return f
}

func (u *unwinder) byFramePointer(f frame) (caller frame, ok bool) {
	attempt(func() {
		need(f.regs[rbp] >= f.regs[rsp])
		caller = u.leave(f)
		_, ok = u.codeAt(caller.regs[rip])
	})
	return caller, ok
}

// leave does what the instructions leave and ret do.
func (u *unwinder) leave(f frame) frame {
	bp := f.regs[rbp]
	need(bp%8 == 0)
	f.regs[rbp] = u.word(bp)
	return u.returnFrom(f, bp+8)
}

// isSignalReturn recognises the code to which a signal handler returns. Only glibc's has call frame information.
func (u *unwinder) isSignalReturn(s site, f frame) bool {
	if s.module == nil {
		return false
	}
	if fn, ok := s.module.golang().functionAt(s.pc); ok {
		return fn.isSignalReturn()
	}
	if rule := s.module.ruleAt(s.pc); rule != nil {
		return rule.signal
	}
	const movRAX, movEAX, syscall = "\x48\xc7\xc0\x0f\x00\x00\x00", "\xb8\x0f\x00\x00\x00", "\x0f\x05" // 15 is rt_sigreturn
	code := s.module.peek(s.pc, 9)
	return bytes.HasPrefix(code, []byte(movRAX+syscall)) || bytes.HasPrefix(code, []byte(movEAX+syscall)) ||
		f.interrupted && bytes.HasSuffix(s.module.peek(s.pc-6, 6), []byte(movEAX[1:]+syscall))
}

// bySignalContext reads the ucontext_t that is on top of the stack when a handler has returned.
func (u *unwinder) bySignalContext(f frame) frame {
	const mcontext = 40
	caller := frame{interrupted: true}
	for i, register := range [...]int{8, 9, 10, 11, 12, 13, 14, 15, 5, 4, rbp, rbx, 1, 0, 2, rsp, rip} {
		caller.regs[register] = u.word(f.regs[rsp] + mcontext + 8*uint64(i))
	}
	return caller
}
