// Package patch changes a guest's code in memory: it diverts syscall instructions to code of ours, and sets breakpoints.
//
// The syscall instruction itself stays. An earlier instruction that has room for a jump becomes one, to a trampoline.
// That runs copies of the instructions from there up to the call, and goes on to our entry with the call's address.
// So a jump into the middle is harmless, a call that has to trap or sleep does so at its own address, and signals
// and unwinding work there as they always do.
package patch

import (
	"maps"
	"slices"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// trapsBeforePatch is about as many as a patch costs.
const trapsBeforePatch = 8

// mostSites bounds what a program that generates calls can make us remember.
const mostSites = 4096

// Sites is the call sites of one address space. The zero value has none.
type Sites struct {
	sites   map[tracee.Addr]site // by the address of the syscall instruction
	areas   []tracee.Span        // the free parts of those for trampolines
	found   bool                 // areas has been looked for
	applied int

	breakpoints breakpoints
}

type site struct {
	traps   int
	patch   *patch
	applied bool
}

// A patch is the way from one site to its trampoline. It never changes, so forks share it.
type patch struct {
	at             tracee.Addr
	original, code []byte // up to the end of the syscall instruction
	covered        int    // the length of what the jump replaces
	merges         bool   // that is more than one instruction
	trampoline     tracee.Span
	resumptions    []resumption
}

// A resumption says where a thread can go on in the program, if it stands in a trampoline at or after an address.
type resumption struct{ from, at tracee.Addr }

// A Space is the process that a site is to be patched in.
type Space struct {
	// Thread must not be running, nor may any other.
	Thread tracee.TID
	Entry  tracee.Addr
	// Areas returns the memory that is set aside for trampolines.
	Areas func() []tracee.Span
	// Occupied reports whether some thread stands at an address in the span.
	Occupied func(tracee.Span) bool
}

// Trapped counts a trap at a syscall instruction, and reports whether it is time to call Apply.
func (s *Sites) Trapped(call tracee.Addr) bool {
	st, known := s.sites[call]
	if st.traps >= trapsBeforePatch {
		return st.patch != nil && !st.applied
	} else if !known && len(s.sites) >= mostSites || s.breakpoints.inUse {
		return false
	} else if s.sites == nil {
		s.sites = map[tracee.Addr]site{}
	}
	st.traps++
	s.sites[call] = st
	return st.traps == trapsBeforePatch
}

// Apply patches a site, if its shape allows.
func (s *Sites) Apply(space Space, call tracee.Addr) {
	st := s.sites[call]
	if st.patch == nil {
		st.patch = s.prepare(space, call)
	}
	if p := st.patch; p != nil && (!p.merges || !space.Occupied(tracee.Span{Addr: p.at + 1, Len: uint64(p.covered - 1)})) {
		if st.applied = space.Thread.SwapCode(p.at, p.original, p.code); st.applied {
			s.applied++
		} else {
			st.patch = nil // other code has taken its place
		}
	}
	s.sites[call] = st
}

func (s *Sites) findAreas(space Space) {
	if !s.found {
		s.found, s.areas = true, space.Areas()
	}
}

// prepare writes a site's trampoline.
func (s *Sites) prepare(space Space, call tracee.Addr) *patch {
	s.findAreas(space)
	// Generated code may be moved or written over at any time.
	m, mapped := space.Thread.MappingAt(call)
	if len(s.areas) == 0 || !mapped || m.Shared || m.Writable || m.Inode == 0 {
		return nil
	}
	start := max(m.Start, call-min(call, lookBehind))
	code := make([]byte, call+tracee.SyscallSize-start)
	if space.Thread.Read(start, code) < len(code) {
		return nil
	}
	for i, area := range s.areas {
		p, trampoline := build(code, start, area.Addr, space.Entry)
		if p != nil && p.trampoline.Len <= area.Len && space.Thread.SwapCode(area.Addr, make([]byte, len(trampoline)), trampoline) {
			s.areas[i] = tracee.Span{Addr: area.Addr + tracee.Addr(len(trampoline)), Len: area.Len - p.trampoline.Len}
			return p
		}
	}
	return nil
}

// Any reports whether some site is patched.
func (s *Sites) Any() bool { return s.applied > 0 }

// HasStub reports whether the address space has been found to have trampolines, and so the code that they lead to.
func (s *Sites) HasStub() bool { return len(s.areas) > 0 }

// Undo puts the program's own code back. Each site is patched again at its next trap.
func (s *Sites) Undo(t tracee.TID) {
	if s.applied == 0 {
		return
	}
	for call, st := range s.sites {
		if st.applied {
			t.SwapCode(st.patch.at, st.patch.code, st.patch.original)
			st.applied = false
			s.sites[call] = st
		}
	}
	s.applied = 0
}

// Forbid is Undo for good.
func (s *Sites) Forbid(t tracee.TID) {
	s.Undo(t)
	*s = Sites{found: true, breakpoints: breakpoints{inUse: s.breakpoints.inUse}}
}

// Resumption returns where in the program a thread can go on that stands in a trampoline.
func (s *Sites) Resumption(ip tracee.Addr) (at tracee.Addr, inTrampoline bool) {
	for _, st := range s.sites {
		if p := st.patch; p != nil && uint64(ip-p.trampoline.Addr) < p.trampoline.Len {
			for _, r := range p.resumptions {
				if r.from <= ip {
					at = r.at
				}
			}
			return at, true
		}
	}
	return 0, false
}

// Fork returns the sites of a copy of the address space.
func (s *Sites) Fork() *Sites {
	return &Sites{sites: maps.Clone(s.sites), areas: slices.Clone(s.areas), found: s.found, applied: s.applied,
		breakpoints: breakpoints{inUse: s.breakpoints.inUse, spare: s.breakpoints.spare}}
}
