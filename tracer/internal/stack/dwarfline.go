package stack

import (
	"iter"
	"path"
)

// A lineTable is a unit's line number program (DWARF 5, 6.2).
type lineTable struct {
	unit                        *unit
	folders, files              []pathEntry
	step, lineRange, opcodeBase uint64
	lineBase                    int64
	operands                    []byte // how many each standard opcode has
	program                     []byte
	sequences                   []span // with offsets in the program
}

type pathEntry struct {
	name   value
	folder uint64
}

const maxPaths = 1 << 16 // in one line table

func (u *unit) readLineTable(work *budget) lineTable {
	need(u.lines.class == constant)
	program, offsetSize := (&reader{u.line, u.lines.number, work}).record()
	version := program.uint(2)
	if version >= 5 {
		program.take(2) // the sizes of addresses and segment selectors
	}
	r := program.part(program.uint(offsetSize))
	t := lineTable{unit: u, program: program.data[program.at:], step: r.uint(1)}
	if version >= 4 {
		r.byte() // maximum_operations_per_instruction
	}
	r.byte() // default_is_stmt
	t.lineBase, t.lineRange, t.opcodeBase = r.int(1), r.uint(1), r.uint(1)
	t.operands = r.take(t.opcodeBase - 1)
	if version >= 5 {
		t.folders, t.files = readPaths(&r, offsetSize), readPaths(&r, offsetSize)
	} else {
		t.folders, t.files = readOldPaths(&r, false), readOldPaths(&r, true)
	}
	u.memory.claim(32 * uint64(len(t.folders)+len(t.files)))
	return t
}

func readPaths(r *reader, offsetSize uint64) []pathEntry {
	const name, folder = 1, 2 // DW_LNCT_path, DW_LNCT_directory_index
	format := make([][2]uint64, r.byte())
	for i := range format {
		format[i] = [2]uint64{r.uleb(), r.uleb()}
	}
	count := r.uleb()
	need(count <= maxPaths)
	r.work.spend(int(count) * (1 + len(format)))
	paths := make([]pathEntry, count)
	for i := range paths {
		for _, field := range format {
			switch v := r.value(field[1], offsetSize); field[0] {
			case name:
				paths[i].name = v
			case folder:
				paths[i].folder = v.number
			}
		}
	}
	return paths
}

// readOldPaths reads a list from before DWARF 5, which counts from 1.
func readOldPaths(r *reader, areFiles bool) []pathEntry {
	paths := []pathEntry{{}}
	for start := r.at; len(r.cstring()) > 0; start = r.at {
		need(len(paths) < maxPaths)
		p := pathEntry{name: value{inlineString, start}}
		if areFiles {
			p.folder, _, _ = r.uleb(), r.uleb(), r.uleb()
		}
		paths = append(paths, p)
	}
	return paths
}

// path returns the name of a file by its number, or "".
func (t *lineTable) path(file uint64, work *budget) string {
	if file >= uint64(len(t.files)) {
		return ""
	}
	text := func(v value) string {
		if v.class == inlineString {
			return stringAt(t.unit.line, v.number)
		}
		return t.unit.text(v, work)
	}
	name := text(t.files[file].name)
	if name == "" {
		return ""
	}
	folder := t.files[file].folder
	if !path.IsAbs(name) && folder != 0 && folder < uint64(len(t.folders)) {
		name = path.Join(text(t.folders[folder].name), name)
	}
	if !path.IsAbs(name) {
		name = path.Join(t.unit.text(t.unit.folder, work), name)
	}
	return path.Clean(name)
}

// A row says from which line the code comes that starts at an address. The last row of a sequence only says where that ends.
type row struct {
	address, file uint64
	line          int64
	last          bool
}

func (t *lineTable) index(work *budget) {
	for r := (reader{t.program, 0, work}); r.more(); {
		s, first := span{where: r.at}, true
		for row := range t.sequence(&r) {
			if s.high = row.address; first {
				s.low, first = row.address, false
			}
		}
		t.unit.addSpan(&t.sequences, s)
	}
}

// find returns the source of an instruction. It panics if there is none: see [attempt].
func (t *lineTable) find(pc uint64, work *budget) (file uint64, line int) {
	var found row
	for row := range t.sequence(&reader{t.program, spanAt(t.sequences, pc, work).where, work}) {
		if row.address > pc {
			break
		}
		found = row
	}
	return found.file, int(found.line)
}

// sequence yields the rows of the sequence at which a reader stands.
func (t *lineTable) sequence(r *reader) iter.Seq[row] {
	return func(yield func(row) bool) {
		for now := (row{file: 1, line: 1}); !now.last; {
			if t.execute(r, &now) && !yield(now) {
				return
			}
		}
	}
}

// execute runs one instruction of the program, and reports whether that completes a row.
func (t *lineTable) execute(r *reader, now *row) bool {
	switch op := uint64(r.byte()); {
	case op >= t.opcodeBase:
		now.address += (op - t.opcodeBase) / t.lineRange * t.step
		now.line += t.lineBase + int64((op-t.opcodeBase)%t.lineRange)
		return true
	case op == 0:
		switch extended := r.part(r.uleb()); extended.byte() {
		case 1: // DW_LNE_end_sequence
			now.last = true
			return true
		case 2: // DW_LNE_set_address
			now.address = extended.uint(8)
		}
	case op == 1: // DW_LNS_copy
		return true
	case op == 2: // advance_pc
		now.address += r.uleb() * t.step
	case op == 3: // advance_line
		now.line += r.sleb()
	case op == 4: // set_file
		now.file = r.uleb()
	case op == 8: // const_add_pc
		now.address += (255 - t.opcodeBase) / t.lineRange * t.step
	case op == 9: // fixed_advance_pc
		now.address += r.uint(2)
	default:
		for range t.operands[op-1] {
			r.uleb()
		}
	}
	return false
}
