package patch

import (
	"bytes"
	"cmp"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// A Breakpoint is at a call, or at an instruction that does not jump. A thread passes it by running a copy
// in a trampoline, or has the call made for it, so it stays armed, and passing costs no second stop.
type Breakpoint struct {
	At tracee.Addr
	// Code is the program's instruction.
	Code []byte

	armed      bool
	trampoline tracee.Addr // or 0
}

// Armed reports whether a thread would stop there.
func (b *Breakpoint) Armed() bool { return b.armed }

// Trampoline returns where the copy of its instruction is, or 0.
func (b *Breakpoint) Trampoline() tracee.Addr { return b.trampoline }

// breakpoints is that part of an address space's sites.
type breakpoints struct {
	// inUse says that the code may have some. Its instructions can then no longer be told apart, so no call site is patched.
	inUse  bool
	passes []*Breakpoint // that have a trampoline
	spare  []tracee.Span // the areas as they were before any had
}

// UseBreakpoints comes before the first, and takes out the patches of call sites for good.
func (s *Sites) UseBreakpoints(space Space) {
	if s.breakpoints.inUse {
		return
	}
	s.Undo(space.Thread)
	s.findAreas(space)
	s.sites, s.breakpoints = nil, breakpoints{inUse: true, spare: slices.Clone(s.areas)}
}

// Arm sets or removes breakpoints, where the code is still what they were made for. The thread need not be in a ptrace stop.
func Arm(t tracee.TID, all []*Breakpoint, armed bool) {
	if len(all) == 0 {
		return
	}
	memory, err := unix.Open(t.Path("mem"), unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return
	}
	defer unix.Close(memory)
	slices.SortFunc(all, func(a, b *Breakpoint) int { return cmp.Compare(a.At, b.At) })
	var buffer [2 * tracee.PageSize]byte
	for len(all) > 0 {
		start, count := all[0].At, 1
		for count < len(all) && all[count].At/tracee.PageSize == start/tracee.PageSize {
			count++
		}
		last := all[count-1]
		n, _ := unix.Pread(memory, buffer[:int(last.At-start)+len(last.Code)], int64(start))
		changed := 0
		for _, b := range all[:count] {
			code := buffer[min(int(b.At-start), max(n, 0)):max(n, 0)]
			if b.armed = false; len(code) > 0 && (code[0] == b.Code[0] || code[0] == breakpointCode) && bytes.HasPrefix(code[1:], b.Code[1:]) {
				if b.armed, code[0], changed = armed, b.Code[0], int(b.At-start)+1; armed {
					code[0] = breakpointCode
				}
			}
		}
		_, _ = unix.Pwrite(memory, buffer[:changed], int64(start))
		all = all[count:]
	}
}

// Disarm removes the breakpoint that a thread has stopped at.
func (b *Breakpoint) Disarm(t tracee.TID) {
	t.PatchCode(b.At, b.Code[:1])
	b.armed = false
}

// Pass changes the registers of a thread that has stopped at the breakpoint so that it can go on. It reports false if the breakpoint has to be removed instead.
func (s *Sites) Pass(t tracee.TID, b *Breakpoint, regs *tracee.Regs) bool {
	if isCall(b.Code) {
		return makeCall(t, b, regs)
	}
	trampoline, found := s.trampolineOf(t, b)
	if found {
		regs.Jump(trampoline)
	}
	return found
}

func (s *Sites) trampolineOf(t tracee.TID, b *Breakpoint) (tracee.Addr, bool) {
	for tries := 0; b.trampoline == 0 && tries < 2; tries++ {
		reached := false
		for i, area := range s.areas {
			code, reaches := buildPass(b, area.Addr)
			if reached = reached || reaches; reaches && uint64(len(code)) <= area.Len && t.PatchCode(area.Addr, code) {
				s.areas[i] = tracee.Span{Addr: area.Addr + tracee.Addr(len(code)), Len: area.Len - uint64(len(code))}
				b.trampoline, s.breakpoints.passes = area.Addr, append(s.breakpoints.passes, b)
				return b.trampoline, true
			}
		}
		if !reached {
			break
		}
		// No thread stays in a trampoline while it is stopped, so they can all be used again.
		for _, old := range s.breakpoints.passes {
			old.trampoline = 0
		}
		s.breakpoints.passes, s.areas = nil, slices.Clone(s.breakpoints.spare)
	}
	return b.trampoline, b.trampoline != 0
}

// Passing reports whether a thread that stands at an address is in the trampoline of the breakpoint that
// it last passed, and if so, where it is in the program: at the breakpoint still, or after it.
func (b *Breakpoint) Passing(ip tracee.Addr) (at tracee.Addr, inTrampoline bool) {
	into := ip - b.trampoline
	return b.At + into, b.trampoline != 0 && (into == 0 || into == tracee.Addr(len(b.Code)))
}
