package rewrite

import (
	"debug/elf"
	"io"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// The pause instruction marks a spin-wait loop. Its stand-in is only put in while that is of use.
var (
	pauseCode        = []byte{0xf3, 0x90}
	trappedPauseCode = []byte{interrupt, 0xf4}
)

// Pauses is the offsets of the pause instructions in a file.
type Pauses []uint64

// findPauses is given the file that the plan is for.
func (p Plan) findPauses(file io.ReaderAt) (pauses Pauses) {
	eachCodeSegment(file, func(object *elf.File, segment *elf.Prog) {
		confirm(object, segment, p.pauseLike[segment.ProgHeader], func(match, start uint64, _ Instruction) {
			if start == match {
				pauses = append(pauses, segment.Off+match)
			}
		})
	})
	return pauses
}

// Trap makes those in a private mapping of the file fault.
func (p Pauses) Trap(t tracee.TID, m tracee.Mapping) {
	var places []tracee.Addr
	for _, offset := range p {
		if at := offset - m.Offset; at < uint64(m.End-m.Start) {
			places = append(places, m.Start+tracee.Addr(at))
		}
	}
	t.SwapCodeAtEach(places, pauseCode, trappedPauseCode)
}

// TrapPause makes the pause at an address fault, if one is still there.
func TrapPause(t tracee.TID, at tracee.Addr) { t.SwapCode(at, pauseCode, trappedPauseCode) }

// FreePause undoes TrapPause.
func FreePause(t tracee.TID, at tracee.Addr) { t.SwapCode(at, trappedPauseCode, pauseCode) }
