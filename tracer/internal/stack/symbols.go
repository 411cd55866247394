package stack

import (
	"bytes"
	"cmp"
	"debug/elf"
	"slices"
	"sort"
	"strings"

	"github.com/ianlancetaylor/demangle"
)

// A symbolTable has a module's functions and variables, each sorted by address.
type symbolTable struct {
	names                []byte
	functions, variables []symbol
	libcStart            uint64 // where the C library starts in a static program, or 0
}

type symbol struct {
	address, size uint64
	name          uint32
	rank          uint8 // of aliases, the lowest is shown
}

func readSymbols(im, debug *image) *symbolTable {
	entries, names := debug.content(".symtab"), debug.content(".strtab")
	if entries == nil && debug != im {
		entries, names = im.content(".symtab"), im.content(".strtab")
	}
	if entries == nil {
		entries, names = im.content(".dynsym"), im.content(".dynstr")
	}
	im.memory.claim(2 * uint64(len(entries)))
	t := &symbolTable{names: names}
	for ; len(entries) >= elf.Sym64Size; entries = entries[elf.Sym64Size:] {
		s := symbol{name: le.Uint32(entries), address: le.Uint64(entries[8:]), size: le.Uint64(entries[16:])}
		info, section := entries[4], elf.SectionIndex(le.Uint16(entries[6:]))
		if section == elf.SHN_UNDEF || section >= elf.SHN_LORESERVE || s.name == 0 || int(s.name) >= len(names) {
			continue
		}
		name := names[s.name:]
		for i := 0; i < min(3, len(name)) && name[i] == '_'; i++ {
			s.rank += 3
		}
		switch elf.ST_BIND(info) {
		case elf.STB_WEAK:
			s.rank++
		case elf.STB_LOCAL:
			s.rank += 2
		}
		if s.size == 0 {
			s.rank += 16
		}
		switch kind := elf.ST_TYPE(info); {
		case kind == elf.STT_FUNC, kind == elf.STT_GNU_IFUNC, kind == elf.STT_NOTYPE && bytes.HasPrefix(name, []byte("_start\x00")):
			t.functions = append(t.functions, s)
			if bytes.HasPrefix(name, []byte("__libc_start_main\x00")) {
				t.libcStart = s.address
			}
		case kind == elf.STT_OBJECT && s.size > 0:
			t.variables = append(t.variables, s)
		}
	}
	t.functions, t.variables = withoutAliases(t.functions), withoutAliases(t.variables)
	return t
}

func withoutAliases(symbols []symbol) []symbol {
	slices.SortFunc(symbols, func(a, b symbol) int {
		return cmp.Or(cmp.Compare(a.address, b.address), cmp.Compare(a.rank, b.rank), cmp.Compare(a.name, b.name))
	})
	return slices.CompactFunc(symbols, func(a, b symbol) bool { return a.address == b.address })
}

// compilerSuffixes are how the names of a C function's copies and parts go on after a dot, and those of its static variables.
const compilerSuffixes = "constprop. isra. part. lto_priv. llvm. 0 1 2 3 4 5 6 7 8 9"

func (t *symbolTable) find(symbols []symbol, address uint64) (name string, offset uint64) {
	const unsized = 128 // how long a function in assembly is taken to be if it does not say
	i := sort.Search(len(symbols), func(i int) bool { return symbols[i].address > address }) - 1
	if i < 0 || address-symbols[i].address >= cmp.Or(symbols[i].size, unsized) {
		return "", 0
	}
	name, _, _ = strings.Cut(stringAt(t.names, uint64(symbols[i].name)), "@") // a version may follow
	if base, suffix, _ := strings.Cut(name, "."); !isMangled(name) && (suffix == "cold" && base != "main" || hasPrefixIn(suffix, compilerSuffixes)) {
		name = base
	}
	return name, address - symbols[i].address
}

// functionAt also reports whether the function is in a statically linked C library. Linkers keep the order of their inputs,
// of which that library is the last, and __libc_start_main is the first thing that is wanted from it.
func (t *symbolTable) functionAt(pc uint64) (name string, inLibc bool) {
	if t == nil {
		return "", false
	}
	name, _ = t.find(t.functions, pc)
	return name, t.libcStart != 0 && pc >= t.libcStart && name != "main" && !isMangled(name)
}

func (t *symbolTable) variableAt(address uint64) (name string, offset uint64) {
	if t == nil {
		return "", 0
	}
	return t.find(t.variables, address)
}

func isMangled(name string) bool {
	return strings.HasPrefix(name, "_Z") || strings.HasPrefix(name, "_R")
}

// demangled returns a C++ or Rust name as it is in the source, without parameters, and any other name as it is.
func demangled(name string) string {
	const lengthBits = 10
	if isMangled(name) {
		attempt(func() {
			name = demangle.Filter(name, demangle.NoParams, demangle.NoClones, demangle.MaxLength(lengthBits))
		})
	}
	return name
}
