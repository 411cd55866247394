package sched

import (
	"maps"
	"path"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/arch/x86/x86asm"

	"github.com/vtsandbox/vtsandbox/tracer/internal/accesses"
	"github.com/vtsandbox/vtsandbox/tracer/internal/patch"
	"github.com/vtsandbox/vtsandbox/tracer/internal/spin"
	"github.com/vtsandbox/vtsandbox/tracer/internal/strategy"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// This file chooses the instructions that get breakpoints; points.go has what happens at them.

// mostDecoded is about how many bytes of a module's code have sites in one run.
const mostDecoded = 4 << 20

// code is what chaos knows of an address space.
type code struct {
	modules  []*module
	sites    map[tracee.Addr]*site
	disarmed []*site // that another thread may want
	// inherited is that of the process that this one is a fork of, whose breakpoints it may still have.
	inherited   *code
	mayGenerate bool
	threads     int           // that have been started since it may
	generated   []tracee.Span // executable memory that is no file's, as of the latest thread's start
}

// A module is a mapping of a file's code.
type module struct {
	*accesses.Module
	tracee.Mapping
	file, name string // ours for it when it was mapped, and its base name
	hash       uint64
}

// A site is an instruction that has had a breakpoint.
type site struct {
	patch.Breakpoint
	*accesses.Site
	module  *module
	name    string // empty until it is visited
	inst    *x86asm.Inst
	armings int
}

// operand returns the address of the memory that the instruction is about, which for a call is most likely its first argument.
func (s *site) operand(regs *tracee.Regs) tracee.Addr {
	if s.Calls {
		return tracee.Addr(regs.FirstArgument(s.module.IsGo()))
	}
	return spin.Operand(s.inst, regs)
}

func (c *code) mayHaveBreakpoints() bool { return c.sites != nil || c.inherited != nil }

// siteAt returns the site at an address, or nil, and whether it is this address space's own and not one from before a fork.
func (c *code) siteAt(at tracee.Addr) (s *site, own bool) {
	for owner := c; owner != nil; owner = owner.inherited {
		if s := owner.sites[at]; s != nil {
			return s, owner == c
		}
	}
	return nil, false
}

func (c *code) fork() *code {
	if len(c.sites) == 0 {
		return &code{inherited: c.inherited}
	}
	return &code{inherited: c}
}

// WantsCode reports whether the node is to be told, with AddCode, of the code of processes that have threads.
func (n *Node) WantsCode() bool {
	c := n.chaos
	return c != nil && c.points.enabled && (len(c.points.named) > 0 || c.story != nil || c.strategy != nil && c.strategy.Visits() > 0)
}

// AddCode sets the breakpoints in a private mapping of a file, which we can open by the given name.
func (t *Thread) AddCode(file string, mapping tracee.Mapping) {
	p, c := &t.Node.chaos.points, t.Process.code
	m := &module{Module: accesses.Open(file, mapping.Path), Mapping: mapping, file: file, name: path.Base(mapping.Path)}
	replaced := func(old *module) bool { return old.Start < m.End && m.Start < old.End }
	if slices.ContainsFunc(c.modules, replaced) {
		maps.DeleteFunc(c.sites, func(_ tracee.Addr, s *site) bool { return m.Start <= s.At && s.At < m.End })
		c.modules = slices.DeleteFunc(c.modules, replaced)
		c.disarmed = slices.DeleteFunc(c.disarmed, func(s *site) bool { return c.sites[s.At] != s })
	}
	if m.hash = hashOf(m.name); len(m.Functions) == 0 {
		return
	}
	c.modules = append(c.modules, m)
	if p.chaos.strategy == nil {
		offsets := p.named[m.name]
		t.arm(m, func(f *accesses.Function) bool {
			i, _ := slices.BinarySearch(offsets, f.Offset)
			return i < len(offsets) && offsets[i] < f.Offset+f.Size
		}, func(_ *accesses.Function, s *accesses.Site) bool {
			_, found := slices.BinarySearch(offsets, s.Offset)
			return found
		})
		return
	}
	const bytesPerAccess = 16
	var shares [len(m.Bytes)]float64
	decoded := m.decodedShare()
	for class, size := range m.Bytes {
		if size > 0 {
			shares[class] = p.chaos.strategy.Share(accesses.Class(class), 1+size/bytesPerAccess) / decoded
		}
	}
	t.arm(m, func(f *accesses.Function) bool {
		return shares[f.Class] > 0 && strategy.Fraction(m.hash+f.Offset, p.salt) < decoded || p.isNear(f)
	}, func(f *accesses.Function, s *accesses.Site) bool {
		return s.Atomic || strategy.Fraction(m.hash+s.Offset, p.salt+1) < shares[s.Class] || p.isNear(f)
	})
}

func (m *module) decodedShare() float64 {
	return min(1, mostDecoded/float64(m.Bytes[accesses.Runtime]+m.Bytes[accesses.Library]+m.Bytes[accesses.Program]))
}

// isNear compares names loosely, since a symbol of C++ or Rust holds the last part of the name that a stack shows.
func (p *points) isNear(f *accesses.Function) bool {
	return f.Name != "" && f.Class == accesses.Program && slices.ContainsFunc(p.near, func(name string) bool {
		if f.Name[0] != '_' {
			return f.Name == name || strings.HasPrefix(f.Name, name+".")
		}
		name, _, _ = strings.Cut(name, "(")
		name = name[strings.LastIndexByte(name, ':')+1:]
		return strings.Contains(f.Name, strconv.Itoa(len(name))+name)
	})
}

// arm gives breakpoints to the chosen sites of the chosen functions.
func (t *Thread) arm(m *module, functions func(*accesses.Function) bool, sites func(*accesses.Function, *accesses.Site) bool) {
	c := t.Process.code
	if c.sites == nil {
		c.sites = map[tracee.Addr]*site{}
	}
	var breakpoints []*patch.Breakpoint
	m.Sites([]string{m.file, t.TID.Path("root" + m.Path), t.TID.Path("exe")}, functions, func(f *accesses.Function, s *accesses.Site) {
		at := m.Start + tracee.Addr(s.Offset-m.Offset)
		if s.Offset < m.Offset || at >= m.End || !sites(f, s) {
			return
		}
		known := c.sites[at]
		if known == nil || known.module != m {
			known = &site{Breakpoint: patch.Breakpoint{At: at, Code: s.Code}, Site: s, module: m}
			c.sites[at] = known
		}
		breakpoints = append(breakpoints, &known.Breakpoint)
	})
	if len(breakpoints) > 0 {
		t.Process.sites.UseBreakpoints(t.space())
		patch.Arm(t.TID, breakpoints, true)
	}
}
