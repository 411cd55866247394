package stack

import (
	"debug/dwarf"
	"iter"
)

// A unit is a compilation unit in .debug_info (DWARF 5, 7.5).
type unit struct {
	*debugInfo
	start, firstEntry, end uint64
	version, offsetSize    uint64
	abbrevOffset           uint64

	// From its first entry:
	base, strBase, addrBase, rangeBase uint64
	lines, folder                      value

	// These are read when the unit is first asked about.
	functions []span
	lineTable lineTable
	indexed   bool
}

// An abbreviation is the shape of an entry.
type abbreviation struct {
	tag         dwarf.Tag
	hasChildren bool
	attributes  uint64 // where they are listed in .debug_abbrev
}

// An entry is a debugging information entry, with the attributes that matter here. Its tag is 0 at the end of a list of children.
type entry struct {
	tag                                         dwarf.Tag
	hasChildren                                 bool
	name, linkageName, origin                   value
	low, high, ranges, callFile, callLine       value
	lines, folder, strBase, addrBase, rangeBase value
}

// A value is an attribute's number, and how to take it.
type value struct {
	class  class
	number uint64
}

type class uint8

const (
	absent class = iota // or of no use here
	constant
	address
	addressIndex
	inlineString // the number is its offset in the section that was being read
	stringOffset
	lineStringOffset
	stringIndex
	unitReference
	infoReference
	rangeIndex
)

const formImplicitConst = 0x21

func (d *debugInfo) readUnit(start uint64, r *reader, offsetSize uint64) (*unit, entry) {
	u := &unit{debugInfo: d, start: start, end: uint64(len(r.data)), offsetSize: offsetSize, version: r.uint(2)}
	need(u.version >= 2 && u.version <= 5)
	if u.version == 5 {
		const compile, partial, skeleton = 1, 3, 4
		kind := r.byte()
		need((kind == compile || kind == partial || kind == skeleton) && r.byte() == 8)
		if u.abbrevOffset = r.uint(offsetSize); kind == skeleton {
			r.take(8)
		}
	} else {
		u.abbrevOffset = r.uint(offsetSize)
		need(r.byte() == 8)
	}
	u.firstEntry = r.at
	var root entry
	u.readEntry(r, &root)
	u.strBase, u.addrBase, u.rangeBase, u.lines, u.folder = root.strBase.number, root.addrBase.number, root.rangeBase.number, root.lines, root.folder
	u.base = u.address(root.low, r.work)
	return u, root
}

func (u *unit) abbreviation(code uint64, work *budget) abbreviation {
	table, known := u.abbreviations[u.abbrevOffset]
	if !known {
		table = map[uint64]abbreviation{}
		r := reader{u.abbrev, u.abbrevOffset, work}
		for code := r.uleb(); code != 0; code = r.uleb() {
			u.memory.claim(64)
			work.spend(16)
			a := abbreviation{tag: dwarf.Tag(r.uleb()), hasChildren: r.byte() != 0}
			a.attributes = r.at
			table[code] = a
			for name, form := r.uleb(), r.uleb(); name != 0; name, form = r.uleb(), r.uleb() {
				if form == formImplicitConst {
					r.sleb()
				}
			}
		}
		u.abbreviations[u.abbrevOffset] = table
	}
	a, ok := table[code]
	need(ok)
	return a
}

func (u *unit) readEntry(r *reader, e *entry) {
	const mipsLinkageName = 0x2007
	*e = entry{}
	code := r.uleb()
	if code == 0 {
		return
	}
	a := u.abbreviation(code, r.work)
	e.tag, e.hasChildren = a.tag, a.hasChildren
	shape := reader{u.abbrev, a.attributes, r.work}
	for name, form := shape.uleb(), shape.uleb(); name != 0; name, form = shape.uleb(), shape.uleb() {
		var v value
		if form == formImplicitConst {
			v = value{constant, uint64(shape.sleb())}
		} else {
			v = r.value(form, u.offsetSize)
		}
		switch dwarf.Attr(name) {
		case dwarf.AttrName:
			e.name = v
		case dwarf.AttrLinkageName, mipsLinkageName:
			e.linkageName = v
		case dwarf.AttrAbstractOrigin, dwarf.AttrSpecification:
			e.origin = v
		case dwarf.AttrLowpc:
			e.low = v
		case dwarf.AttrHighpc:
			e.high = v
		case dwarf.AttrRanges:
			e.ranges = v
		case dwarf.AttrCallFile:
			e.callFile = v
		case dwarf.AttrCallLine:
			e.callLine = v
		case dwarf.AttrStmtList:
			e.lines = v
		case dwarf.AttrCompDir:
			e.folder = v
		case dwarf.AttrStrOffsetsBase:
			e.strBase = v
		case dwarf.AttrAddrBase:
			e.addrBase = v
		case dwarf.AttrRnglistsBase:
			e.rangeBase = v
		}
	}
}

// value reads an attribute in one of the forms of DWARF 5, 7.5.6.
func (r *reader) value(form, offsetSize uint64) value {
	for form == 0x16 { // DW_FORM_indirect
		form = r.uleb()
	}
	switch form {
	case 0x01: // addr
		return value{address, r.uint(8)}
	case 0x1b: // addrx
		return value{addressIndex, r.uleb()}
	case 0x29, 0x2a, 0x2b, 0x2c: // addrx1 to 4
		return value{addressIndex, r.uint(form - 0x28)}
	case 0x0b, 0x0c: // data1, flag
		return value{constant, r.uint(1)}
	case 0x05, 0x06, 0x07: // data2 to 8
		return value{constant, r.uint(1 << (form - 0x04))}
	case 0x0d: // sdata
		return value{constant, uint64(r.sleb())}
	case 0x0f: // udata
		return value{constant, r.uleb()}
	case 0x17: // sec_offset
		return value{constant, r.uint(offsetSize)}
	case 0x08: // string
		start := r.at
		r.cstring()
		return value{inlineString, start}
	case 0x0e: // strp
		return value{stringOffset, r.uint(offsetSize)}
	case 0x1f: // line_strp
		return value{lineStringOffset, r.uint(offsetSize)}
	case 0x1a: // strx
		return value{stringIndex, r.uleb()}
	case 0x25, 0x26, 0x27, 0x28: // strx1 to 4
		return value{stringIndex, r.uint(form - 0x24)}
	case 0x10: // ref_addr
		return value{infoReference, r.uint(offsetSize)}
	case 0x11, 0x12, 0x13, 0x14: // ref1 to 8
		return value{unitReference, r.uint(1 << (form - 0x11))}
	case 0x15: // ref_udata
		return value{unitReference, r.uleb()}
	case 0x23: // rnglistx
		return value{rangeIndex, r.uleb()}
	case 0x19: // flag_present
	case 0x0a: // block1
		r.take(r.uint(1))
	case 0x03, 0x04: // block2 and 4
		r.take(r.uint(1 << (form - 0x02)))
	case 0x09, 0x18: // block, exprloc
		r.take(r.uleb())
	case 0x1c: // ref_sup4
		r.take(4)
	case 0x20, 0x24: // ref_sig8, ref_sup8
		r.take(8)
	case 0x1e: // data16
		r.take(16)
	case 0x1d, 0x1f20, 0x1f21: // strp_sup, GNU_ref_alt, GNU_strp_alt
		r.take(offsetSize)
	case 0x22, 0x1f01, 0x1f02: // loclistx, GNU_addr_index, GNU_str_index
		r.uleb()
	default:
		panic(errMalformed)
	}
	return value{}
}

// text returns the string that an entry's attribute stands for, or "".
func (u *unit) text(v value, work *budget) string {
	switch v.class {
	case inlineString:
		return stringAt(u.info, v.number)
	case stringOffset:
		return stringAt(u.str, v.number)
	case lineStringOffset:
		return stringAt(u.lineStr, v.number)
	case stringIndex:
		r := reader{u.strOffsets, u.strBase + v.number*u.offsetSize, work}
		return stringAt(u.str, r.uint(u.offsetSize))
	}
	return ""
}

func (u *unit) address(v value, work *budget) uint64 {
	if v.class == addressIndex {
		return (&reader{u.addr, u.addrBase + 8*v.number, work}).uint(8)
	}
	return v.number
}

// rangesOf yields the start and end of each stretch of an entry's code (DWARF 5, 2.17).
func (u *unit) rangesOf(e *entry, work *budget) iter.Seq2[uint64, uint64] {
	return func(yield func(low, high uint64) bool) {
		switch low := u.address(e.low, work); {
		case e.ranges.class != absent && u.version == 5:
			u.readRangeList(e.ranges, work, yield)
		case e.ranges.class != absent:
			u.readRanges(e.ranges, work, yield)
		case e.high.class == constant:
			yield(low, low+e.high.number)
		case e.high.class != absent:
			yield(low, u.address(e.high, work))
		}
	}
}

func (u *unit) readRanges(v value, work *budget, yield func(low, high uint64) bool) {
	r, base := reader{u.ranges, v.number, work}, u.base
	for low, high := r.uint(8), r.uint(8); low|high != 0; low, high = r.uint(8), r.uint(8) {
		if low == ^uint64(0) {
			base = high
		} else if !yield(base+low, base+high) {
			return
		}
	}
}

func (u *unit) readRangeList(v value, work *budget, yield func(low, high uint64) bool) {
	r, base := reader{u.rangeLists, v.number, work}, u.base
	if v.class == rangeIndex {
		r.at = u.rangeBase + v.number*u.offsetSize
		r.at = u.rangeBase + r.uint(u.offsetSize)
	}
	indexed := func() uint64 { return u.address(value{addressIndex, r.uleb()}, work) }
	for more := true; more; {
		switch r.byte() {
		case 1: // DW_RLE_base_addressx
			base = indexed()
		case 2: // startx_endx
			more = yield(indexed(), indexed())
		case 3: // startx_length
			low := indexed()
			more = yield(low, low+r.uleb())
		case 4: // offset_pair
			if low, high := r.uleb(), r.uleb(); base != 0 || u.base == 0 && low != 0 {
				more = yield(base+low, base+high)
			}
		case 5: // base_address
			base = r.uint(8)
		case 6: // start_end
			more = yield(r.uint(8), r.uint(8))
		case 7: // start_length
			low := r.uint(8)
			more = yield(low, low+r.uleb())
		default:
			more = false
		}
	}
}
