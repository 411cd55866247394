package stack

import (
	"golang.org/x/arch/x86/x86asm"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
	"github.com/vtsandbox/vtsandbox/tracer/internal/x86"
)

// A follower unwinds a frame that has neither call frame information nor a frame pointer, as all of musl's are.
// It follows the code along every branch, and works out what that does to the stack.
type follower struct {
	*unwinder
	frame frame
	steps int // how many more instructions it may look at
}

// A cursor is a place on one way through a function.
type cursor struct {
	pc, sp, bp uint64 // sp is 0 while it is unknown
	savedBP    uint64 // where this way has pushed rbp, if it has
	called     bool   // it has passed a call. If that never returns, this is another function.
}

// byFollowing returns false if it finds no caller that it can vouch for.
func (u *unwinder) byFollowing(f frame) (frame, bool) {
	w := follower{u, f, maxFollowed}
	if caller, ok := w.toReturn(); ok {
		return caller, true
	}
	w.steps = maxFollowed
	return w.fromEntry()
}

// toReturn follows the function to a ret instruction, or else to a jump through a pointer, which may be a tail call.
func (w *follower) toReturn() (caller frame, found bool) {
	f := w.frame
	w.follow(cursor{pc: f.regs[rip], sp: f.regs[rsp], bp: f.regs[rbp], called: !f.interrupted}, func(c cursor, inst *x86asm.Inst) bool {
		_, direct := inst.Args[0].(x86asm.Rel)
		if inst.Op != x86asm.RET && (inst.Op != x86asm.JMP || direct || found) {
			return true
		}
		// Calls are made with the stack aligned to 16 bytes, but for some to leaf functions. So the middle of a frame is told from its top.
		aligned := c.sp%16 == 8 || !c.called && inst.Op == x86asm.RET
		if aligned && c.sp >= f.regs[rsp] && attempt(func() { need(w.isReturnAddress(w.word(c.sp))) }) {
			caller, found = w.returnFrom(f, c.sp), true
			caller.regs[rbp] = c.bp
			return inst.Op != x86asm.RET
		}
		return true
	})
	return caller, found
}

// fromEntry is for functions that never return, such as abort. It searches the stack for the return address of a call
// that leads to this instruction with this stack pointer.
func (w *follower) fromEntry() (caller frame, found bool) {
	f := w.frame
	attempt(func() {
		for slot := f.regs[rsp]; slot < f.regs[rsp]+maxSearched && !found && w.steps > 0; slot += 8 {
			entry, _ := w.callBefore(w.word(slot))
			w.follow(cursor{pc: entry, sp: slot}, func(c cursor, _ *x86asm.Inst) bool {
				if c.pc != f.regs[rip] || c.sp != f.regs[rsp] {
					return true
				}
				if caller = w.returnFrom(f, slot); c.savedBP != 0 {
					caller.regs[rbp] = w.word(c.savedBP)
				}
				found = true
				return false
			})
		}
	})
	return caller, found
}

// follow visits once each instruction that can be reached without entering a call, until visit returns false.
func (w *follower) follow(start cursor, visit func(cursor, *x86asm.Inst) bool) {
	seen := map[uint64]bool{}
	for queue := []cursor{start}; len(queue) > 0; queue = queue[1:] {
		for c, more := queue[0], true; more && !seen[c.pc] && w.steps > 0; w.steps-- {
			inst, ok := x86.Decode(w.code(c.pc, x86.MaxLength))
			if !ok {
				break
			}
			if seen[c.pc] = true; !visit(c, &inst) {
				return
			}
			c.pc += uint64(inst.Len)
			target, known := w.targetOf(&inst, c.pc)
			switch inst.Op {
			case x86asm.RET, x86asm.HLT, x86asm.UD2, x86asm.INT:
				more = false
			case x86asm.CALL:
				c.called = true
			case x86asm.JMP:
				c.pc, more = target, known
			default:
				if _, branches := inst.Args[0].(x86asm.Rel); branches {
					taken := c
					taken.pc = target
					queue = append(queue, taken)
				}
				more = attempt(func() { w.execute(&inst, &c) })
			}
		}
	}
}

// execute does what an instruction does to rsp, and to rbp as a frame pointer or a saved register.
func (w *follower) execute(inst *x86asm.Inst, c *cursor) {
	pop := func(intoBP bool) {
		if intoBP && c.sp == c.savedBP {
			c.bp = w.frame.regs[rbp]
		} else if intoBP {
			c.bp = w.word(c.sp)
		}
		c.sp += 8
	}
	to, from := inst.Args[0], inst.Args[1]
	constant, isConstant := from.(x86asm.Imm)
	memory, _ := from.(x86asm.Mem)
	switch op := inst.Op; {
	case op == x86asm.PUSH || op == x86asm.PUSHFQ:
		if c.sp -= 8; to == x86asm.RBP && c.savedBP == 0 {
			c.savedBP = c.sp
		}
	case op == x86asm.POP || op == x86asm.POPFQ:
		pop(to == x86asm.RBP)
	case op == x86asm.LEAVE:
		c.sp = c.bp
		pop(true)
	case op == x86asm.MOV && to == x86asm.RBP && from == x86asm.RSP:
		c.bp = c.sp
	case to != x86asm.RSP || op == x86asm.CMP || op == x86asm.TEST:
	case op == x86asm.ADD && isConstant:
		c.sp += uint64(constant)
	case op == x86asm.SUB && isConstant:
		c.sp -= uint64(constant)
	case op == x86asm.AND && isConstant:
		c.sp &= uint64(constant)
	case op == x86asm.MOV && from == x86asm.RBP:
		c.sp = c.bp
	case op == x86asm.LEA && memory.Base == x86asm.RBP && memory.Index == 0:
		c.sp = c.bp + uint64(int32(memory.Disp))
	case op == x86asm.LEA && memory.Base == x86asm.RSP && memory.Index == 0:
		c.sp += uint64(int32(memory.Disp))
	default:
		c.sp = 0
	}
}

// targetOf returns where a jump or call leads that is direct or goes through the GOT. end is the address after it.
func (w *follower) targetOf(inst *x86asm.Inst, end uint64) (target uint64, known bool) {
	switch to := inst.Args[0].(type) {
	case x86asm.Rel:
		return end + uint64(to), true
	case x86asm.Mem:
		if to.Base == x86asm.RIP && (inst.Op == x86asm.JMP || inst.Op == x86asm.CALL) {
			known = attempt(func() { target = w.word(end + uint64(int32(to.Disp))) })
		}
	}
	return target, known
}

// callBefore reports whether a call instruction ends at an address, and returns its target, or 0 if that is not known.
func (w *follower) callBefore(end uint64) (target uint64, ok bool) {
	for _, length := range [...]uint64{5, 6, 2, 3, 4, 7} {
		if code := w.code(end-length, length); len(code) > 0 && (code[0] == 0xe8 || code[0] == 0xff) { // a prefix makes no difference
			if inst, ok := x86.Decode(code); ok && inst.Op == x86asm.CALL && uint64(inst.Len) == length {
				target, _ = w.targetOf(&inst, end)
				return target, true
			}
		}
	}
	return 0, false
}

func (w *follower) isReturnAddress(address uint64) bool {
	if _, ok := w.callBefore(address); ok {
		return true
	}
	s, _ := w.codeAt(address)
	return w.isSignalReturn(s, frame{})
}

// code returns up to size bytes of executable memory. They come from the file if there is one, since we patch what is mapped.
func (s *space) code(at, size uint64) []byte {
	const chunk, overlap = 1024, x86.MaxLength
	start := at &^ (chunk - 1)
	data := remember(&s.chunks, start, func() []byte {
		site, executable := s.codeAt(start)
		if !executable {
			return nil
		}
		data := make([]byte, chunk+overlap)
		if site.module == nil {
			return data[:s.thread.Read(tracee.Addr(start), data)]
		}
		n, _ := site.module.file.ReadAt(data, int64(site.offset))
		return data[:n]
	})
	end := uint64(len(data))
	return data[min(at-start, end):min(at-start+size, end)]
}
