package accesses

import (
	"cmp"
	"debug/elf"
	"debug/gosym"
	"io"
	"path"
	"slices"
	"strings"

	"github.com/vtsandbox/vtsandbox/tracer/internal/rewrite"
)

// Limits on what is read from a file.
const largestTable, largestFunction = 128 << 20, 1 << 20

// An image is how a file lies in memory.
type image struct {
	segments []elf.ProgHeader
	isGo     bool
	linkage  []elf.SectionHeader // the tables through which it calls shared libraries
}

func (im *image) offsetOf(address uint64) (uint64, bool) {
	for _, s := range im.segments {
		if s.Flags&elf.PF_X != 0 && address-s.Vaddr < s.Filesz {
			return address - s.Vaddr + s.Off, true
		}
	}
	return 0, false
}

// isConstant reports whether the operand at a distance from an offset in the code cannot be written.
func (im *image) isConstant(offset uint64, distance int32) bool {
	i := slices.IndexFunc(im.segments, func(s elf.ProgHeader) bool { return offset-s.Off <= s.Filesz && s.Flags&elf.PF_X != 0 })
	if i < 0 {
		return true
	}
	address := offset - im.segments[i].Off + im.segments[i].Vaddr + uint64(distance)
	return slices.ContainsFunc(im.segments, func(s elf.ProgHeader) bool {
		return address-s.Vaddr < s.Memsz && (s.Type == elf.PT_GNU_RELRO || s.Flags&elf.PF_W == 0)
	})
}

// synchronizesAt reports whether a call of the code at an offset may.
func (m *Module) synchronizesAt(offset uint64) bool {
	if slices.ContainsFunc(m.image.linkage, func(s elf.SectionHeader) bool { return offset-s.Offset < s.Size }) {
		return true
	}
	f := m.FunctionAt(offset)
	return f != nil && hasAnyPrefix(strings.TrimLeft(f.Name, "_"), "pthread_", "sem_",
		"runtime.chan", "runtime.select", "runtime.closechan", "sync.", "internal/sync.", "context.")
}

func read(file io.ReaderAt, guestPath string) (m *Module) {
	defer func() {
		if recover() != nil { // debug/elf and debug/gosym are not hardened against malformed files
			m = &Module{}
		}
	}()
	m = &Module{}
	object, err := elf.NewFile(file)
	if err != nil || object.Machine != elf.EM_X86_64 || slices.ContainsFunc(object.Sections, func(s *elf.Section) bool {
		return s.Size > largestTable && (s.Type == elf.SHT_SYMTAB || s.Type == elf.SHT_DYNSYM || s.Type == elf.SHT_STRTAB || strings.HasSuffix(s.Name, ".gopclntab"))
	}) {
		return m
	}
	for _, p := range object.Progs {
		if p.Type == elf.PT_LOAD || p.Type == elf.PT_GNU_RELRO {
			m.image.segments = append(m.image.segments, p.ProgHeader)
		}
	}
	for _, s := range object.Sections {
		if strings.HasPrefix(s.Name, ".plt") {
			m.image.linkage = append(m.image.linkage, s.SectionHeader)
		}
	}
	add := func(address, size uint64, name string, class Class) {
		if offset, found := m.image.offsetOf(address); found && size > 0 && size <= largestFunction {
			m.Functions = append(m.Functions, Function{Offset: offset, Size: size, Name: name, Class: class})
		}
	}
	if name := path.Base(guestPath); hasAnyPrefix(name, "libc.", "libc-", "libpthread", "ld-musl") {
		addSynchronization(object, add)
	} else if !hasAnyPrefix(name, "ld-", "libm.", "libgcc_s", "libstdc++", "libc++", "libasan", "libtsan") {
		m.image.isGo = addGoFunctions(object, add)
		addNamedFunctions(object, add)
		rewrite.EachUnwindEntry(object, func(address, size uint64) { add(address, size, "", Program) })
	}
	// Of those that overlap, the first stays, and so one with a name.
	slices.SortStableFunc(m.Functions, func(a, b Function) int { return cmp.Compare(a.Offset, b.Offset) })
	var end uint64
	m.Functions = slices.DeleteFunc(m.Functions, func(f Function) bool {
		if f.Offset < end {
			return true
		}
		end = f.Offset + f.Size
		m.Bytes[f.Class] += f.Size
		return false
	})
	return m
}

type adder func(address, size uint64, name string, class Class)

func hasAnyPrefix(text string, prefixes ...string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(text, prefix) })
}

// addSynchronization takes from the C library only what programs synchronize with. Its other locks guard nothing that they can see.
func addSynchronization(object *elf.File, add adder) {
	symbols, _ := object.DynamicSymbols()
	for _, s := range symbols {
		if elf.ST_TYPE(s.Info) == elf.STT_FUNC && hasAnyPrefix(s.Name, "pthread_mutex_", "pthread_cond_", "pthread_rwlock_", "pthread_spin_", "pthread_barrier_", "sem_") {
			add(s.Value, s.Size, s.Name, Runtime)
		}
	}
}

func addGoFunctions(object *elf.File, add adder) (isGo bool) {
	section, text := cmp.Or(object.Section(".gopclntab"), object.Section(".data.rel.ro.gopclntab")), object.Section(".text")
	if section == nil || text == nil {
		return false
	}
	data, _ := section.Data()
	start := text.Addr
	if object.Section(".eh_frame") != nil { // a C linker has put other code first
		symbols, _ := object.Symbols()
		i := slices.IndexFunc(symbols, func(s elf.Symbol) bool { return s.Name == "runtime.text" })
		if i < 0 {
			return false
		}
		start = symbols[i].Value
	}
	table, err := gosym.NewTable(nil, gosym.NewLineTable(data, start))
	if err != nil {
		return false
	}
	root := goRoot(table)
	for _, f := range table.Funcs {
		file, _, _ := table.PCToLine(f.Entry)
		add(f.Entry, f.End-f.Entry, f.Name, classOfGo(f.Name, file, root))
	}
	return true
}

// goRoot returns the folder of the standard library's sources, which is empty in a program built with -trimpath.
func goRoot(table *gosym.Table) string {
	if len(table.Funcs) == 0 {
		return ""
	}
	file, _, _ := table.PCToLine(table.Funcs[0].Entry)
	root, _, _ := strings.Cut(file, "/src/")
	if root == file {
		return ""
	}
	return root + "/src/"
}

func classOfGo(name, file, root string) Class {
	top, _, _ := strings.Cut(file, "/")
	switch {
	case hasAnyPrefix(name, "runtime.map", "internal/runtime/maps."):
		return Library // they check for a race, and end the program
	case hasAnyPrefix(name, "runtime.", "internal/", "sync.", "sync/atomic.", "syscall.", "type:", "go:") || strings.HasSuffix(file, ".s") || !strings.Contains(name, "."):
		return Runtime
	case root != "" && strings.HasPrefix(file, root), root == "" && !strings.Contains(top, ".") && !hasAnyPrefix(name, "main.", "command-line-arguments"):
		return Library
	}
	return Program
}

func addNamedFunctions(object *elf.File, add adder) {
	symbols, _ := object.Symbols()
	if len(symbols) == 0 {
		symbols, _ = object.DynamicSymbols()
	}
	for _, s := range symbols {
		if elf.ST_TYPE(s.Info) == elf.STT_FUNC && s.Section != elf.SHN_UNDEF {
			add(s.Value, s.Size, s.Name, classOfSymbol(s.Name))
		}
	}
}

func classOfSymbol(name string) Class {
	switch {
	case hasAnyPrefix(name, "_ZNSt", "_ZNKSt", "_ZSt", "_ZN9__gnu_cxx", "_ZNK9__gnu_cxx", "_ZN3std", "_ZN4core", "_ZN5alloc"),
		strings.HasPrefix(name, "_R") && (strings.Contains(name, "_3std") || strings.Contains(name, "_4core") || strings.Contains(name, "_5alloc")):
		return Library
	case hasAnyPrefix(name, "__", "_IO_", "_dl_", "_int_", "_nl_", "pthread_", "sem_"):
		return Runtime
	}
	return Program
}
