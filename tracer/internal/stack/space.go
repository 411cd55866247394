package stack

import (
	"debug/elf"
	"sort"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// A space is a guest's address space, for as long as the guest stands still.
type space struct {
	thread   tracee.TID
	mappings []tracee.Mapping
	modules  map[string]*module
	pages    map[uint64][]byte // of memory, by number
	chunks   map[uint64][]byte // of code, by address
}

func spaceOf(t tracee.TID) *space {
	return &space{thread: t, mappings: t.Mappings(), modules: map[string]*module{}}
}

// word reads 8 bytes, and panics where there are none: see [attempt].
func (s *space) word(at uint64) uint64 {
	var value [8]byte
	for n := 0; n < len(value); {
		next := at + uint64(n)
		page := remember(&s.pages, next/tracee.PageSize, func() []byte {
			page := make([]byte, tracee.PageSize)
			return page[:s.thread.Read(tracee.Addr(next&^(tracee.PageSize-1)), page)]
		})
		need(len(page) == tracee.PageSize)
		n += copy(value[n:], page[next%tracee.PageSize:])
	}
	return le.Uint64(value[:])
}

// below returns the index of the last mapping that starts at or below an address, or -1.
func (s *space) below(at tracee.Addr) int {
	return sort.Search(len(s.mappings), func(i int) bool { return s.mappings[i].Start > at }) - 1
}

// codeAt returns the site of an address, and whether it is executable.
func (s *space) codeAt(address uint64) (site, bool) {
	i := s.below(tracee.Addr(address))
	if i < 0 || tracee.Addr(address) >= s.mappings[i].End || !s.mappings[i].Executable {
		return site{offset: address}, false
	}
	mapping := s.mappings[i]
	if mapping.Path == "" {
		return site{offset: address}, true
	}
	m, bias := s.moduleOf(mapping)
	return site{mapping.Path, address - uint64(mapping.Start) + mapping.Offset, m, address - bias}, true
}

// dataAt returns the only module that can have a variable at an address. Its .bss may be an anonymous mapping after those of the file.
func (s *space) dataAt(address tracee.Addr) (m *module, bias uint64) {
	i := s.below(address)
	if i < 0 || address >= s.mappings[i].End {
		return nil, 0
	}
	for ; i >= 0; i-- {
		if mapping := s.mappings[i]; mapping.Executable && mapping.Path != "" {
			return s.moduleOf(mapping)
		}
	}
	return nil, 0
}

// moduleOf returns the module of an executable mapping, or nil, and how far it has been moved from where it was linked.
func (s *space) moduleOf(mapping tracee.Mapping) (m *module, bias uint64) {
	m, known := s.modules[mapping.Path]
	if !known {
		m = openModule(s.thread, mapping)
		s.modules[mapping.Path] = m
	}
	if m == nil {
		return nil, 0
	}
	end := mapping.Offset + uint64(mapping.End-mapping.Start)
	for _, p := range m.segments {
		if elf.ProgType(p.Type) == elf.PT_LOAD && elf.ProgFlag(p.Flags)&elf.PF_X != 0 && p.Off < end && mapping.Offset < p.Off+p.Filesz {
			return m, uint64(mapping.Start) - mapping.Offset - (p.Vaddr - p.Off)
		}
	}
	return nil, 0
}
