package stack

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"io"
	"math"
	"strings"
)

// An image is an x86-64 ELF file. debug/elf is not used to read it, as a small file can make that allocate without bound.
type image struct {
	file     io.ReaderAt
	size     uint64
	memory   *allowance
	segments []elf.Prog64
	sections []elf.Section64
	names    []byte // of the sections
}

// readImage returns nil for any other kind of file.
func readImage(file io.ReaderAt, size uint64, memory *allowance) *image {
	im := &image{file: file, size: size, memory: memory}
	var h elf.Header64
	if !attempt(func() {
		h = readTable[elf.Header64](im, 0, 1)[0]
		need(bytes.HasPrefix(h.Ident[:], []byte(elf.ELFMAG+"\x02\x01")) && elf.Machine(h.Machine) == elf.EM_X86_64 && h.Phnum <= 256)
		im.segments = readTable[elf.Prog64](im, h.Phoff, h.Phnum)
	}) {
		return nil
	}
	attempt(func() { // a program runs without sections
		need(h.Shnum <= 4096)
		sections := readTable[elf.Section64](im, h.Shoff, h.Shnum)
		im.names = im.load(sections[h.Shstrndx].Off, sections[h.Shstrndx].Size)
		im.sections = sections
	})
	return im
}

func readTable[T any](im *image, offset uint64, count uint16) []T {
	table := make([]T, count)
	_, err := binary.Decode(im.load(offset, uint64(binary.Size(table))), le, table)
	need(err == nil)
	return table
}

// load reads a part of the file that is to be kept.
func (im *image) load(offset, size uint64) []byte {
	need(offset <= im.size && size <= im.size-offset)
	im.memory.claim(size)
	data := make([]byte, size)
	n, _ := im.file.ReadAt(data, int64(offset))
	need(n == len(data))
	return data
}

// extent returns the place in the file of an address, and how much of its segment follows. That is 0 if the file does not hold it.
func (im *image) extent(address uint64) (offset, size uint64) {
	for _, s := range im.segments {
		if into := address - s.Vaddr; elf.ProgType(s.Type) == elf.PT_LOAD && into < s.Filesz {
			return s.Off + into, s.Filesz - into
		}
	}
	return 0, 0
}

// peek returns up to size bytes at an address.
func (im *image) peek(address, size uint64) []byte {
	offset, most := im.extent(address)
	data := make([]byte, min(size, most))
	n, _ := im.file.ReadAt(data, int64(offset&math.MaxInt64))
	return data[:n]
}

func (im *image) segment(kind elf.ProgType) *elf.Prog64 {
	for i, s := range im.segments {
		if elf.ProgType(s.Type) == kind {
			return &im.segments[i]
		}
	}
	return nil
}

// section returns nil unless the file has the section's content.
func (im *image) section(name string) *elf.Section64 {
	terminated := []byte(name + "\x00")
	for i, s := range im.sections {
		if elf.SectionType(s.Type) != elf.SHT_NOBITS && int(s.Name) < len(im.names) && bytes.HasPrefix(im.names[s.Name:], terminated) {
			return &im.sections[i]
		}
	}
	return nil
}

func (im *image) hasDWARF() bool {
	return im.section(".debug_info") != nil || im.section(".zdebug_info") != nil
}

// content returns a section uncompressed, or nil if it is missing or cannot be read.
func (im *image) content(name string) (data []byte) {
	attempt(func() {
		const headerSize, oldHeaderSize = 24, 12 // Elf64_Chdr; "ZLIB" and a big-endian size
		switch s := im.section(name); {
		case s != nil && elf.SectionFlag(s.Flags)&elf.SHF_COMPRESSED != 0:
			h := readTable[elf.Chdr64](im, s.Off, 1)[0]
			data = im.uncompress(elf.CompressionType(h.Type), s.Off+headerSize, s.Size-headerSize, h.Size)
		case s != nil:
			data = im.load(s.Off, s.Size)
		case strings.HasPrefix(name, ".debug_"):
			if s = im.section(".z" + name[1:]); s != nil {
				size := binary.BigEndian.Uint64(im.load(s.Off, oldHeaderSize)[4:])
				data = im.uncompress(elf.COMPRESS_ZLIB, s.Off+oldHeaderSize, s.Size-oldHeaderSize, size)
			}
		}
	})
	return data
}

// uncompress hands debug/elf a file with nothing but the one section, since Go exports its zstd decoder in no other way.
func (im *image) uncompress(kind elf.CompressionType, offset, stored, size uint64) []byte {
	const headerSize, sectionSize, chdrSize = 64, 64, 24
	im.memory.claim(size)
	header := elf.Header64{Version: 1, Shoff: headerSize, Shentsize: sectionSize, Shnum: 1}
	copy(header.Ident[:], elf.ELFMAG+"\x02\x01\x01")
	section := elf.Section64{Type: uint32(elf.SHT_PROGBITS), Flags: uint64(elf.SHF_COMPRESSED), Off: headerSize + sectionSize, Size: chdrSize + stored}
	var wrapper []byte
	for _, part := range []any{header, section, elf.Chdr64{Type: uint32(kind), Size: size}} {
		wrapper, _ = binary.Append(wrapper, le, part)
	}
	file, err := elf.NewFile(bytes.NewReader(append(wrapper, im.load(offset, stored)...)))
	need(err == nil)
	data := make([]byte, size)
	_, err = io.ReadFull(file.Sections[0].Open(), data)
	need(err == nil)
	return data
}
