package rewrite

import (
	"debug/elf"
	"io"
	"slices"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
	"github.com/vtsandbox/vtsandbox/tracer/internal/x86"
)

// A site is an opcode to replace, at an offset in a file.
type site struct {
	offset uint64
	opcode byte
}

// A Plan is what to rewrite in one file.
type Plan struct {
	sites []site
	// pauseLike has the bytes that look like a pause, by their segment. Few programs need those confirmed.
	pauseLike map[elf.ProgHeader][]uint64
	// Doubtful is set if some bytes look like one of the instructions, in a function that could not be decoded.
	Doubtful bool
}

// Scan finds the instructions in an ELF file; those that read time only if withTime is set.
//
// The same bytes also occur inside other instructions and in tables among the
// code, where a change would be ruinous. So each match is confirmed by decoding
// up to it from the start of its function.
func Scan(file io.ReaderAt, withTime bool) (plan Plan) {
	plan.pauseLike = map[elf.ProgHeader][]uint64{}
	eachCodeSegment(file, func(object *elf.File, segment *elf.Prog) {
		var matches []uint64
		matches, plan.pauseLike[segment.ProgHeader] = search(segment, withTime)
		decoded := confirm(object, segment, matches, func(match, start uint64, in Instruction) {
			if in.Op != "" && start+uint64(in.opcodeAt) == match {
				plan.sites = append(plan.sites, site{segment.Off + match, in.opcode})
			}
		})
		plan.Doubtful = plan.Doubtful || !decoded
	})
	return plan
}

func eachCodeSegment(file io.ReaderAt, visit func(*elf.File, *elf.Prog)) {
	defer func() { _ = recover() }() // debug/elf is not hardened against malformed files
	object, err := elf.NewFile(file)
	if err != nil || object.Machine != elf.EM_X86_64 {
		return
	}
	for _, segment := range object.Progs {
		if segment.Type == elf.PT_LOAD && segment.Flags&elf.PF_X != 0 {
			visit(object, segment)
		}
	}
}

// confirm visits each of the ordered matches that lies in a function, with the start of the instruction
// that holds it, and that instruction if it is one of ours. It reports whether it could decode up to all.
func confirm(object *elf.File, segment *elf.Prog, matches []uint64, visit func(match, start uint64, in Instruction)) (all bool) {
	all = true
	reached := uint64(0) // the latest instruction boundary that is known
	for i, start := range functionStarts(object, segment, matches) {
		if start == unknown {
			continue
		}
		in, at, decoded := decodeUpTo(segment, max(start, reached), matches[i])
		if reached, all = at, all && decoded; decoded {
			visit(matches[i], at, in)
		}
	}
	return all
}

// decodeUpTo decodes from start, and returns where the instruction that holds
// the byte at target begins. If that is one of ours, it returns it too.
func decodeUpTo(segment *elf.Prog, start, target uint64) (in Instruction, at uint64, decoded bool) {
	const longestFunction = 4 << 20
	if target-start > longestFunction {
		return in, start, false
	}
	code := make([]byte, target-start+2*x86.MaxLength)
	n, _ := segment.ReadAt(code, int64(start))
	for at = start; ; {
		rest := code[at-start : n]
		length, decoded := x86.Length(rest)
		if !decoded || at+uint64(length) > target {
			in, ours := parse(rest)
			if ours {
				length, decoded = in.length, true
			}
			if !decoded || at+uint64(length) > target {
				return in, at, decoded
			}
		}
		at += uint64(length)
	}
}

// Touches reports whether the plan changes anything in a part of the file.
func (p Plan) Touches(offset, length uint64) bool {
	return slices.ContainsFunc(p.sites, func(s site) bool { return s.offset-offset < length })
}

// Apply rewrites a private mapping of the file in a stopped thread, and reports whether it could.
func (p Plan) Apply(t tracee.TID, m tracee.Mapping) bool {
	ok := true
	for _, s := range p.sites {
		if at := s.offset - m.Offset; at < uint64(m.End-m.Start) {
			ok = t.PatchCode(m.Start+tracee.Addr(at), []byte{interrupt, standIns[s.opcode]}) && ok
		}
	}
	return ok
}
