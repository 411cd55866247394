package rewrite

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"slices"
	"sort"
)

const unknown = ^uint64(0)

// functionStarts returns, for each of the ordered offsets in a segment, the
// offset from which its code can be decoded, or unknown if it is in no function.
func functionStarts(object *elf.File, segment *elf.Prog, offsets []uint64) []uint64 {
	if len(offsets) == 0 {
		return nil
	}
	starts := slices.Repeat([]uint64{unknown}, len(offsets))
	cover := func(address, size uint64) {
		start := address - segment.Vaddr
		i, _ := slices.BinarySearch(offsets, start)
		for ; i < len(offsets) && offsets[i]-start < size; i++ {
			if starts[i] == unknown {
				starts[i] = start
			}
		}
	}
	unwindable := eachIndexedEntry(object, segment.Vaddr, offsets, cover) || EachUnwindEntry(object, cover)
	if object.Section(".go.buildinfo") != nil {
		for i, offset := range offsets {
			if starts[i] == unknown {
				starts[i] = afterPadding(segment, offset, 2<<10)
			}
			if starts[i] == unknown {
				starts[i] = afterPadding(segment, offset, 64<<10)
			}
		}
		return starts
	}
	// Hand-written functions may have symbols and no unwind entries. Large symbol tables are slow to load.
	const largest = 1 << 20
	if table := object.Section(".symtab"); table != nil && slices.Contains(starts, unknown) && (table.Size < largest || !unwindable) {
		symbols, _ := object.Symbols()
		for _, symbol := range symbols {
			if elf.ST_TYPE(symbol.Info) == elf.STT_FUNC {
				cover(symbol.Value, symbol.Size)
			}
		}
	}
	return starts
}

// afterPadding finds a function's start in Go code, which has no unwind entries
// and no data in it, and fills the gaps between aligned functions with breakpoints.
func afterPadding(segment *elf.Prog, offset, reach uint64) uint64 {
	const alignment = 32
	from := offset - min(offset, reach)
	code := make([]byte, offset-from)
	if n, _ := segment.ReadAt(code, int64(from)); n < len(code) {
		return unknown
	}
	for at := offset - (segment.Vaddr+offset)%alignment; at > from && at <= offset; at -= alignment {
		if bytes.HasSuffix(code[:at-from], []byte{0xcc, 0xcc}) {
			return at
		}
	}
	return unknown
}

// eachIndexedEntry is EachUnwindEntry for just the entries that may hold the offsets from base, which it looks up in
// the sorted table of .eh_frame_hdr. It reports whether there is one, in the encoding that linkers use.
func eachIndexedEntry(object *elf.File, base uint64, offsets []uint64, visit func(address, size uint64)) bool {
	const largest, encoding, headerSize, rowSize = 64 << 20, "\x01\x1b\x03\x3b", 12, 8
	index, entries := object.Section(".eh_frame_hdr"), object.Section(".eh_frame")
	if index == nil || entries == nil || entries.ReaderAt == nil || index.Size > largest {
		return false
	}
	data, err := index.Data()
	if err != nil || len(data) < headerSize || !bytes.HasPrefix(data, []byte(encoding)) {
		return false
	}
	rows := min(int(binary.LittleEndian.Uint32(data[headerSize-4:])), (len(data)-headerSize)/rowSize)
	// A row has the address of a function, and that of its entry.
	address := func(row, column int) uint64 {
		return index.Addr + uint64(int32(binary.LittleEndian.Uint32(data[headerSize+row*rowSize+4*column:])))
	}
	for _, offset := range offsets {
		last := sort.Search(rows, func(row int) bool { return address(row, 0) > base+offset }) - 1
		// An empty function has the address of the next.
		for row := last; row >= 0 && address(row, 0) == address(last, 0); row-- {
			var size [4]byte
			if _, err := entries.ReadAt(size[:], int64(address(row, 1)-entries.Addr+12)); err != nil || last-row > 64 {
				return false
			}
			visit(address(row, 0), uint64(binary.LittleEndian.Uint32(size[:])))
		}
	}
	return rows > 0
}

// EachUnwindEntry visits the code ranges of .eh_frame, and reports whether there is one.
// It reads only the encoding that compilers use on x86-64: 32 bits, relative to the field.
func EachUnwindEntry(object *elf.File, visit func(address, size uint64)) bool {
	const largest = 256 << 20
	section := object.Section(".eh_frame")
	if section == nil || section.Size > largest {
		return false
	}
	data, err := section.Data()
	if err != nil {
		return false
	}
	field := func(at int) uint32 { return binary.LittleEndian.Uint32(data[at:]) }
	for at := 0; at+16 <= len(data); at += 4 + int(field(at)) {
		if field(at) >= 12 && field(at+4) != 0 { // not a common information entry
			visit(section.Addr+uint64(at+8)+uint64(int32(field(at+8))), uint64(field(at+12)))
		}
	}
	return true
}
