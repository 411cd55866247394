// Package library wraps a little machine code in an ELF shared object of one
// page. That lets cgo assemble the code that guests load, so `go build` is all the build.
package library

import (
	"debug/elf"
	"encoding/binary"
)

const (
	// PageSize is the size of the file, and the address of its writable page if it has one.
	PageSize = 4096
	// CodeOffset is where the code goes. The tables come before it.
	CodeOffset = 2048
)

// A Symbol is something that the library exports, at an offset in its code.
type Symbol struct {
	Name   string
	Offset uint64
	Type   elf.SymType
}

// A Library is to be linked at address 0.
type Library struct {
	Name    string
	Code    []byte
	Exports []Symbol
	// Version, with its ELF hash, is that of all the exports, if they have one.
	Version     string
	VersionHash uint32
	// Imports, if any, give it a writable page, which starts with their addresses in this order.
	Imports []string
	// Entry, unless it is 0, is the offset in the code at which the file starts when run as a program.
	Entry uint64
}

// A version is an Elf64_Verdef with its one Elf64_Verdaux.
type version struct {
	Revision, Flags, Index, Count uint16
	Hash, Aux, Next, Name, _      uint32
}

type builder struct {
	file    []byte
	next    uint64
	names   []byte
	dynamic []elf.Dyn64
}

// put stores a table and returns its offset.
func (b *builder) put(table any) uint64 {
	at := b.next
	n, err := binary.Encode(b.file[at:CodeOffset], binary.LittleEndian, table)
	if err != nil {
		panic(err) // the tables of our two libraries are constant, and fit
	}
	b.next += uint64(n+7) &^ 7
	return at
}

func (b *builder) name(text string) uint32 {
	at := len(b.names)
	b.names = append(append(b.names, text...), 0)
	return uint32(at)
}

func (b *builder) tag(tag elf.DynTag, value uint64) {
	b.dynamic = append(b.dynamic, elf.Dyn64{Tag: int64(tag), Val: value})
}

// Bytes returns the file.
func (l *Library) Bytes() []byte {
	const headerSize, programHeaderSize, programHeaders = 64, 56, 4
	b := &builder{file: make([]byte, PageSize), next: headerSize + programHeaders*programHeaderSize, names: []byte{0}}
	copy(b.file[CodeOffset:], l.Code)
	l.addSymbols(b)
	dynamicSize := uint64(binary.Size(b.dynamic))
	dynamic := b.put(b.dynamic)

	const read, write, execute = uint32(elf.PF_R), uint32(elf.PF_W), uint32(elf.PF_X)
	page := elf.Prog64{Type: uint32(elf.PT_LOAD), Flags: read | execute, Filesz: PageSize, Memsz: PageSize, Align: PageSize}
	headers := []elf.Prog64{
		{Type: uint32(elf.PT_DYNAMIC), Flags: read, Off: dynamic, Vaddr: dynamic, Filesz: dynamicSize, Memsz: dynamicSize, Align: 8},
		{Type: uint32(elf.PT_GNU_STACK), Flags: read | write},
		page,
	}
	if len(l.Imports) > 0 { // the writable page is a second, private view of the file
		page.Flags, page.Vaddr = read|write, PageSize
		headers[0].Flags, headers[0].Vaddr = read|write, PageSize+dynamic
		headers = append(headers, page)
	}
	var entry uint64
	if l.Entry != 0 {
		entry = CodeOffset + l.Entry
	}
	b.next = 0
	b.put(elf.Header64{
		Ident: [elf.EI_NIDENT]byte{0x7f, 'E', 'L', 'F', byte(elf.ELFCLASS64), byte(elf.ELFDATA2LSB), byte(elf.EV_CURRENT)},
		Type:  uint16(elf.ET_DYN), Machine: uint16(machine), Version: uint32(elf.EV_CURRENT),
		Entry: entry, Phoff: headerSize, Ehsize: headerSize, Phentsize: programHeaderSize, Phnum: uint16(len(headers)),
	})
	b.put(headers)
	return b.file
}

func (l *Library) addSymbols(b *builder) {
	const relaSize, ownVersion = 24, 2
	symbols, versionOf := []elf.Sym64{{}}, []uint16{0}
	var relocations []elf.Rela64
	for i, name := range l.Imports {
		relocations = append(relocations, elf.Rela64{Off: PageSize + 8*uint64(i), Info: elf.R_INFO(uint32(len(symbols)), importRelocation)})
		symbols, versionOf = append(symbols, elf.Sym64{Name: b.name(name), Info: elf.ST_INFO(elf.STB_GLOBAL, elf.STT_FUNC)}), append(versionOf, 0)
	}
	for _, s := range l.Exports {
		symbol := elf.Sym64{Name: b.name(s.Name), Info: elf.ST_INFO(elf.STB_GLOBAL, s.Type), Shndx: 1, Value: CodeOffset + s.Offset}
		symbols, versionOf = append(symbols, symbol), append(versionOf, ownVersion)
	}
	// One hash bucket, whose chain runs from the last symbol down to the first.
	hash := []uint32{1, uint32(len(symbols)), uint32(len(symbols) - 1), 0}
	for i := range len(symbols) - 1 {
		hash = append(hash, uint32(i))
	}
	ownName := b.name(l.Name)
	b.tag(elf.DT_SONAME, uint64(ownName))
	b.tag(elf.DT_HASH, b.put(hash))
	b.tag(elf.DT_SYMTAB, b.put(symbols))
	b.tag(elf.DT_SYMENT, elf.Sym64Size)
	if l.Version != "" {
		b.tag(elf.DT_VERDEF, b.put([]version{
			{Revision: 1, Flags: uint16(elf.VER_FLG_BASE), Index: 1, Count: 1, Aux: 20, Next: 28, Name: ownName},
			{Revision: 1, Index: ownVersion, Count: 1, Hash: l.VersionHash, Aux: 20, Name: b.name(l.Version)},
		}))
		b.tag(elf.DT_VERDEFNUM, 2)
		b.tag(elf.DT_VERSYM, b.put(versionOf))
	}
	if len(relocations) > 0 {
		b.tag(elf.DT_RELA, b.put(relocations))
		b.tag(elf.DT_RELASZ, relaSize*uint64(len(relocations)))
		b.tag(elf.DT_RELAENT, relaSize)
	}
	b.tag(elf.DT_STRTAB, b.put(b.names))
	b.tag(elf.DT_STRSZ, uint64(len(b.names)))
	b.tag(elf.DT_NULL, 0)
}
