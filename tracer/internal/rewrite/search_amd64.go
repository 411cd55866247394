package rewrite

/*
#include <emmintrin.h>
#include <stddef.h>

#define IS(bytes, value) _mm_cmpeq_epi8(bytes, _mm_set1_epi8((char)(value)))

// Returns the first offset from at on that may start one of our instructions, or one that is at least size. It reads 17 bytes beyond that.
static size_t next_candidate(const char *code, size_t at, size_t size, int with_time) {
  for (; at < size; at += 16) {
    __m128i first = _mm_loadu_si128((const __m128i *)(code + at)), second = _mm_loadu_si128((const __m128i *)(code + at + 1));
    __m128i opcode = IS(second, 0xc7);
    if (with_time)
      opcode |= IS(second, 0x31) | (IS(second, 0x01) & IS(_mm_loadu_si128((const __m128i *)(code + at + 2)), 0xf9));
    int found = _mm_movemask_epi8((IS(first, 0x0f) & opcode) | (IS(first, 0xf3) & IS(second, 0x90)));
    if (found)
      return at + __builtin_ctz(found);
  }
  return at;
}
*/
import "C"

import (
	"bytes"
	"debug/elf"
	"unsafe"
)

const searchChunk = 128 << 10

// search returns the offsets in a segment of everything that looks like one of the opcodes, and like a pause, in order.
func search(segment *elf.Prog, withTime bool) (opcodes, pauses []uint64) {
	const overlap, slack = 2, 17
	var timed C.int
	if withTime {
		timed = 1
	}
	size := int(min(searchChunk, max(segment.Filesz, 1)))
	buffer := make([]byte, size+slack)
	next := func(at, end int) int {
		return int(C.next_candidate((*C.char)(unsafe.Pointer(&buffer[0])), C.size_t(at), C.size_t(end), timed))
	}
	for offset, n := uint64(0), size+1; n > size; offset += uint64(size) {
		n, _ = segment.ReadAt(buffer[:size+overlap], int64(offset))
		end := min(n, size)
		for at := next(0, end); at < end; at = next(at+1, end) {
			if bytes.HasPrefix(buffer[at:n], pauseCode) {
				pauses = append(pauses, offset+uint64(at))
			} else if _, ours := parse(buffer[at:n]); ours {
				opcodes = append(opcodes, offset+uint64(at))
			}
		}
	}
	return opcodes, pauses
}
