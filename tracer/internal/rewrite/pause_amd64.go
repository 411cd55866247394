package rewrite

import (
	"bytes"
	"debug/elf"
	"io"
	"slices"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// The pause instruction marks a spin-wait loop. Its stand-in is only put in while that is of use.
var (
	pauseCode        = []byte{0xf3, 0x90}
	trappedPauseCode = []byte{interrupt, 0xf4}
)

// Pauses is the offsets of the pause instructions in a file.
type Pauses []uint64

// ScanPauses finds them in an ELF file, as Scan finds the others.
func ScanPauses(file io.ReaderAt) (pauses Pauses) {
	eachCodeSegment(file, func(object *elf.File, segment *elf.Prog) {
		var matches []uint64
		eachChunk(segment, func(chunk []byte, offset uint64) {
			for at := 0; ; at++ {
				skip := bytes.Index(chunk[at:], pauseCode)
				if at += skip; skip < 0 {
					return
				}
				matches = append(matches, offset+uint64(at))
			}
		})
		confirm(object, segment, slices.Compact(matches), func(match, start uint64, _ Instruction) {
			if start == match {
				pauses = append(pauses, segment.Off+match)
			}
		})
	})
	return pauses
}

// Trap makes those in a private mapping of the file fault.
func (p Pauses) Trap(t tracee.TID, m tracee.Mapping) {
	for _, offset := range p {
		if at := offset - m.Offset; at < uint64(m.End-m.Start) {
			TrapPause(t, m.Start+tracee.Addr(at))
		}
	}
}

// TrapPause makes the pause at an address fault, if one is still there.
func TrapPause(t tracee.TID, at tracee.Addr) { t.SwapCode(at, pauseCode, trappedPauseCode) }

// FreePause undoes TrapPause.
func FreePause(t tracee.TID, at tracee.Addr) { t.SwapCode(at, trappedPauseCode, pauseCode) }
