package stack

import (
	"debug/dwarf"
	"slices"
	"sort"

	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
)

// debugInfo is DWARF of versions 2 to 5. debug/dwarf is not used to read it, as a small file can make that take any time and memory.
type debugInfo struct {
	info, abbrev, line, str, lineStr, strOffsets, addr, ranges, rangeLists []byte

	memory        *allowance
	units         []*unit                            // in the order of the file
	spans         []span                             // with indexes of units
	abbreviations map[uint64]map[uint64]abbreviation // by the table's offset, and by code
}

// A span is addresses for which there is code, and where to read about that.
type span struct{ low, high, where uint64 }

func (d *debugInfo) addSpan(spans *[]span, s span) {
	if s.low != 0 && s.low < s.high { // the linker leaves 0 for code that it has dropped
		d.memory.claim(48)
		*spans = append(*spans, s)
	}
}

// spanAt panics if there is none: see [attempt].
func spanAt(spans []span, pc uint64, work *budget) span {
	work.spend(len(spans) / 8)
	return spans[slices.IndexFunc(spans, func(s span) bool { return s.low <= pc && pc < s.high })]
}

func readDebugInfo(im *image) *debugInfo {
	if !im.hasDWARF() {
		return nil
	}
	d := &debugInfo{
		info: im.content(".debug_info"), abbrev: im.content(".debug_abbrev"), line: im.content(".debug_line"),
		str: im.content(".debug_str"), lineStr: im.content(".debug_line_str"), strOffsets: im.content(".debug_str_offsets"),
		addr: im.content(".debug_addr"), ranges: im.content(".debug_ranges"), rangeLists: im.content(".debug_rnglists"),
		memory: im.memory, abbreviations: map[uint64]map[uint64]abbreviation{},
	}
	work := budget(nameWork)
	attempt(func() {
		for r := (reader{d.info, 0, &work}); r.more(); {
			start := r.at
			body, offsetSize := r.record()
			d.memory.claim(512)
			work.spend(256)
			attempt(func() { d.addUnit(start, body, offsetSize) })
		}
	})
	return d
}

func (d *debugInfo) addUnit(start uint64, r reader, offsetSize uint64) {
	u, root := d.readUnit(start, &r, offsetSize)
	d.units = append(d.units, u)
	for low, high := range u.rangesOf(&root, r.work) {
		d.addSpan(&d.spans, span{low, high, uint64(len(d.units) - 1)})
	}
}

// describe returns as much as can be read about an instruction, with names still mangled.
func (d *debugInfo) describe(pc uint64, work *budget) (frames []schedule.Frame) {
	if d == nil {
		return nil
	}
	attempt(func() { frames = d.units[spanAt(d.spans, pc, work).where].describe(pc, work) })
	return frames
}

// index finds the unit's functions, and the sequences of its line table, so that a question need not read all of either.
func (u *unit) index(work *budget) {
	u.indexed = true
	attempt(func() {
		u.lineTable = u.readLineTable(work)
		u.lineTable.index(work)
	})
	attempt(func() {
		var e entry
		for r := (reader{u.info[:u.end], u.firstEntry, work}); r.more(); {
			start := r.at
			if u.readEntry(&r, &e); e.tag == dwarf.TagSubprogram {
				for low, high := range u.rangesOf(&e, work) {
					u.addSpan(&u.functions, span{low, high, start})
				}
			}
		}
	})
}

func (u *unit) describe(pc uint64, work *budget) []schedule.Frame {
	if !u.indexed {
		u.index(work)
	}
	lines := &u.lineTable
	var here schedule.Frame
	attempt(func() {
		file, line := lines.find(pc, work)
		here.File, here.Line = lines.path(file, work), line
	})
	var frames []schedule.Frame
	attempt(func() {
		functions := u.functionsAt(pc, work)
		for i := len(functions) - 1; i >= 0; i-- {
			e := &functions[i]
			here.Function = u.nameOf(*e, work)
			frames = append(frames, here)
			here = schedule.Frame{File: lines.path(e.callFile.number, work), Line: int(e.callLine.number)}
		}
	})
	if frames == nil {
		return []schedule.Frame{here}
	}
	return frames
}

// functionsAt returns the function that holds an instruction, and then those that are inlined there, each into the one before.
func (u *unit) functionsAt(pc uint64, work *budget) (functions []entry) {
	depth, innermost := 0, 0
	var e entry
	for r := (reader{u.info[:u.end], spanAt(u.functions, pc, work).where, work}); r.more() && len(functions) < maxInlined; {
		if u.readEntry(&r, &e); e.tag == 0 {
			depth--
		} else if functions == nil || e.tag == dwarf.TagInlinedSubroutine && u.covers(&e, pc, work) {
			functions, innermost = append(functions, e), depth
		}
		if e.hasChildren {
			depth++
		}
		if depth <= innermost {
			break
		}
	}
	return functions
}

func (u *unit) covers(e *entry, pc uint64, work *budget) bool {
	for low, high := range u.rangesOf(e, work) {
		if low != 0 && low <= pc && pc < high {
			return true
		}
	}
	return false
}

// nameOf prefers a mangled name, which has the namespaces. Either may be with the function's declaration, even in another unit.
func (u *unit) nameOf(e entry, work *budget) (name string) {
	const maxReferences = 8
	for range maxReferences {
		if mangled := u.text(e.linkageName, work); isMangled(mangled) {
			return mangled
		}
		if name == "" {
			name = u.text(e.name, work)
		}
		target := e.origin.number
		switch e.origin.class {
		case unitReference:
			target += u.start
		case infoReference:
			u = u.units[sort.Search(len(u.units), func(i int) bool { return u.units[i].start > target })-1]
		default:
			return name
		}
		u.readEntry(&reader{u.info[:u.end], target, work}, &e)
	}
	return name
}
