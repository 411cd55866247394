package stack

import (
	"bytes"
	"encoding/binary"
)

var le = binary.LittleEndian

// A reader decodes the numbers and strings of DWARF and of Go's tables. It panics beyond its data or its budget: see [attempt].
type reader struct {
	data []byte
	at   uint64
	work *budget
}

func (r *reader) more() bool { return r.at < uint64(len(r.data)) }

func (r *reader) take(n uint64) []byte {
	r.work.spend(1)
	rest := r.data[r.at:]
	need(n <= uint64(len(rest)))
	r.at += n
	return rest[:n:n]
}

func (r *reader) byte() byte {
	r.work.spend(1)
	r.at++
	return r.data[r.at-1]
}

// uint reads a little-endian number of up to 8 bytes.
func (r *reader) uint(size uint64) uint64 {
	var word [8]byte
	copy(word[:], r.take(size))
	return le.Uint64(word[:])
}

func (r *reader) int(size uint64) int64 {
	unused := 64 - 8*size
	return int64(r.uint(size)<<unused) >> unused
}

func (r *reader) leb128() (value uint64, bits uint) {
	for {
		b := r.byte()
		value |= uint64(b&0x7f) << bits
		if bits += 7; b < 0x80 {
			return value, bits
		}
	}
}

func (r *reader) uleb() uint64 {
	value, _ := r.leb128()
	return value
}

func (r *reader) sleb() int64 {
	value, bits := r.leb128()
	unused := 64 - min(bits, 64)
	return int64(value<<unused) >> unused
}

func (r *reader) cstring() []byte {
	n := bytes.IndexByte(r.data[r.at:], 0)
	need(n >= 0)
	r.work.spend(n)
	return r.take(uint64(n) + 1)[:n]
}

// part returns a reader that ends after the next n bytes, and skips them.
func (r *reader) part(n uint64) reader {
	start := r.at
	r.take(n)
	return reader{r.data[:r.at:r.at], start, r.work}
}

// record reads DWARF's initial length. It returns the part that it covers, and the size of offsets in that.
func (r *reader) record() (reader, uint64) {
	if n := r.uint(4); n != 0xffffffff {
		return r.part(n), 4
	}
	return r.part(r.uint(8)), 8
}

// stringAt returns an entry of a string table, cut to maxName, or "" if there is none.
func stringAt(table []byte, offset uint64) string {
	if offset >= uint64(len(table)) {
		return ""
	}
	text, _, _ := bytes.Cut(table[offset:min(offset+maxName, uint64(len(table)))], []byte{0})
	return string(text)
}
