package vdso

import (
	"debug/elf"
	"encoding/binary"
)

type function struct {
	name   string
	offset uint64 // in code
}

// image returns the library: the least ELF that glibc, musl, Go and Rust accept.
// It has no symbol versions, which all of them take to match any version.
func image() []byte {
	const headersAt, dynamicAt, hashAt, symbolsAt, namesAt = 64, 256, 384, 512, 768
	file := make([]byte, codeOffset+len(code))
	put := func(at int, value any) {
		if _, err := binary.Encode(file[at:], binary.LittleEndian, value); err != nil {
			panic(err) // the layout above is constant
		}
	}

	names := "\x00linux-vdso.so.1\x00"
	symbols := []elf.Sym64{{}}
	// One hash bucket, whose chain runs from the last symbol down to the first.
	hash := []uint32{1, uint32(len(functions) + 1), uint32(len(functions)), 0}
	for i, f := range functions {
		symbols = append(symbols, elf.Sym64{
			Name: uint32(len(names)), Info: elf.ST_INFO(elf.STB_GLOBAL, elf.STT_FUNC), Shndx: 1, Value: codeOffset + f.offset,
		})
		names += f.name + "\x00"
		hash = append(hash, uint32(i))
	}
	dynamic := []elf.Dyn64{
		{Tag: int64(elf.DT_SONAME), Val: 1},
		{Tag: int64(elf.DT_HASH), Val: hashAt},
		{Tag: int64(elf.DT_SYMTAB), Val: symbolsAt},
		{Tag: int64(elf.DT_SYMENT), Val: elf.Sym64Size},
		{Tag: int64(elf.DT_STRTAB), Val: namesAt},
		{Tag: int64(elf.DT_STRSZ), Val: uint64(len(names))},
		{},
	}
	dynamicSize := uint64(binary.Size(dynamic))
	headers := []elf.Prog64{
		{Type: uint32(elf.PT_LOAD), Flags: uint32(elf.PF_R | elf.PF_X), Filesz: pageSize, Memsz: pageSize, Align: pageSize},
		{Type: uint32(elf.PT_DYNAMIC), Flags: uint32(elf.PF_R), Off: dynamicAt, Vaddr: dynamicAt, Filesz: dynamicSize, Memsz: dynamicSize, Align: 8},
	}

	put(0, elf.Header64{
		Ident: [elf.EI_NIDENT]byte{0x7f, 'E', 'L', 'F', byte(elf.ELFCLASS64), byte(elf.ELFDATA2LSB), byte(elf.EV_CURRENT)},
		Type:  uint16(elf.ET_DYN), Machine: uint16(machine), Version: uint32(elf.EV_CURRENT),
		Phoff: headersAt, Ehsize: headersAt, Phentsize: uint16(binary.Size(headers[0])), Phnum: uint16(len(headers)),
	})
	put(headersAt, headers)
	put(dynamicAt, dynamic)
	put(hashAt, hash)
	put(symbolsAt, symbols)
	copy(file[namesAt:], names)
	copy(file[codeOffset:], code)
	return file
}
