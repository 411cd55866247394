package vdso

import (
	"debug/elf"
	"encoding/binary"
)

type function struct {
	name   string
	offset uint64 // in code
}

// A version is an Elf64_Verdef with its one Elf64_Verdaux.
type version struct {
	Revision, Flags, Index, Count uint16
	Hash, Aux, Next, Name, _      uint32
}

// image returns the library: the least ELF that glibc, musl, Go and Rust accept.
func image() []byte {
	const headersAt, dynamicAt, hashAt, symbolsAt, versionsAt, versionOfAt, namesAt = 64, 192, 384, 512, 640, 704, 768
	file := make([]byte, codeOffset+len(code))
	put := func(at int, value any) {
		if _, err := binary.Encode(file[at:], binary.LittleEndian, value); err != nil {
			panic(err) // the layout above is constant
		}
	}

	const library, versionName, versionHash = "linux-vdso.so.1", "LINUX_2.6", 0x3ae75f6
	names := "\x00" + library + "\x00" + versionName + "\x00"
	versions := []version{
		{Revision: 1, Flags: uint16(elf.VER_FLG_BASE), Index: 1, Count: 1, Aux: 20, Next: 28, Name: 1},
		{Revision: 1, Index: 2, Count: 1, Hash: versionHash, Aux: 20, Name: uint32(len(library) + 2)},
	}
	symbols, versionOf := []elf.Sym64{{}}, []uint16{0}
	// One hash bucket, whose chain runs from the last symbol down to the first.
	hash := []uint32{1, uint32(len(functions) + 1), uint32(len(functions)), 0}
	for i, f := range functions {
		symbols = append(symbols, elf.Sym64{
			Name: uint32(len(names)), Info: elf.ST_INFO(elf.STB_GLOBAL, elf.STT_FUNC), Shndx: 1, Value: codeOffset + f.offset,
		})
		names += f.name + "\x00"
		hash, versionOf = append(hash, uint32(i)), append(versionOf, 2)
	}
	dynamic := []elf.Dyn64{
		{Tag: int64(elf.DT_SONAME), Val: 1},
		{Tag: int64(elf.DT_HASH), Val: hashAt},
		{Tag: int64(elf.DT_SYMTAB), Val: symbolsAt},
		{Tag: int64(elf.DT_SYMENT), Val: elf.Sym64Size},
		{Tag: int64(elf.DT_STRTAB), Val: namesAt},
		{Tag: int64(elf.DT_STRSZ), Val: uint64(len(names))},
		{Tag: int64(elf.DT_VERDEF), Val: versionsAt},
		{Tag: int64(elf.DT_VERDEFNUM), Val: uint64(len(versions))},
		{Tag: int64(elf.DT_VERSYM), Val: versionOfAt},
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
	put(versionsAt, versions)
	put(versionOfAt, versionOf)
	copy(file[namesAt:], names)
	copy(file[codeOffset:], code)
	return file
}
