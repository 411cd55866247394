package stack

import (
	"cmp"
	"debug/elf"
	"slices"
	"sort"
)

// A frameTable is call frame information: .eh_frame (Linux Standard Base, "Exception Frames") or .debug_frame (DWARF 5, 6.4).
type frameTable struct {
	data    []byte
	address uint64 // of the data
	isDebug bool
	index   []indexEntry // sorted
}

type indexEntry struct{ start, offset uint64 }

// A cie is a common information entry, and an fde a frame description entry.
type cie struct {
	codeAlign         uint64
	dataAlign         int64
	encoding          byte
	augmented, signal bool
	program           reader
}

type fde struct {
	cie
	start, size uint64
	program     reader
}

func readEHFrame(im *image) *frameTable {
	t := &frameTable{}
	work := budget(nameWork)
	var header reader
	var headerAddress uint64
	if p := im.segment(elf.PT_GNU_EH_FRAME); p != nil {
		header, headerAddress = reader{im.load(p.Off, p.Filesz), 4, &work}, p.Vaddr
		t.address = header.pointer(header.data[1], headerAddress)
	}
	if s := im.section(".eh_frame"); s != nil {
		t.data, t.address = im.load(s.Off, s.Size), s.Addr
	} else {
		t.data = im.load(im.extent(t.address))
	}
	const udata4, datarelSdata4 = 0x03, 0x3b
	if header.data == nil || header.data[2] != udata4 || header.data[3] != datarelSdata4 {
		t.scan(im.memory, &work)
		return t
	}
	count := header.uint(4)
	need(count <= uint64(len(header.data))/8)
	im.memory.claim(16 * count)
	t.index = make([]indexEntry, count)
	for i := range t.index {
		t.index[i] = indexEntry{headerAddress + uint64(header.int(4)), headerAddress + uint64(header.int(4)) - t.address}
	}
	return t
}

func readDebugFrame(im *image) *frameTable {
	t := &frameTable{data: im.content(".debug_frame"), isDebug: true}
	work := budget(nameWork)
	t.scan(im.memory, &work)
	return t
}

// scan makes the index, from as much of the table as is well formed.
func (t *frameTable) scan(memory *allowance, work *budget) {
	attempt(func() {
		for r := (reader{t.data, 0, work}); r.more(); r.record() {
			if f, ok := t.entryAt(r.at, work); ok && f.start != 0 && f.size != 0 {
				memory.claim(32)
				t.index = append(t.index, indexEntry{f.start, r.at})
			}
		}
	})
	slices.SortFunc(t.index, func(a, b indexEntry) int { return cmp.Compare(a.start, b.start) })
}

// entryAt returns false for anything but an fde.
func (t *frameTable) entryAt(offset uint64, work *budget) (f fde, ok bool) {
	r, offsetSize := (&reader{t.data, offset, work}).record()
	if !r.more() {
		return f, false
	}
	here := r.at
	id := r.int(offsetSize)
	switch {
	case t.isDebug && id != -1:
		f.cie = t.cieAt(uint64(id), work)
	case !t.isDebug && id != 0:
		f.cie = t.cieAt(here-uint64(id), work)
	default:
		return f, false
	}
	f.start, f.size = r.pointer(f.encoding, t.address), r.pointer(f.encoding&0x0f, 0)
	if f.augmented {
		r.take(r.uleb())
	}
	f.program = r
	return f, true
}

func (t *frameTable) cieAt(offset uint64, work *budget) (c cie) {
	r, offsetSize := (&reader{t.data, offset, work}).record()
	r.take(offsetSize)
	version, augmentation := r.byte(), r.cstring()
	if version >= 4 {
		r.take(2) // the sizes of addresses and segment selectors
	}
	c.codeAlign, c.dataAlign = r.uleb(), r.sleb()
	need(r.uleb() == rip)
	if c.augmented = len(augmentation) > 0; c.augmented {
		need(augmentation[0] == 'z')
		data := r.part(r.uleb())
		for _, letter := range augmentation[1:] {
			switch letter {
			case 'R':
				c.encoding = data.byte()
			case 'P':
				data.pointer(data.byte()&0x0f, 0)
			case 'L':
				data.byte()
			case 'S':
				c.signal = true
			}
		}
	}
	c.program = r
	return c
}

// pointer reads a value in a DW_EH_PE encoding. address is that of the reader's data.
func (r *reader) pointer(encoding byte, address uint64) uint64 {
	const pcRelative = 0x10
	var base uint64
	if encoding&0xf0 != 0 {
		need(encoding&0xf0 == pcRelative)
		base = address + r.at
	}
	switch format := encoding & 0x0f; format {
	case 0:
		return base + r.uint(8)
	case 1:
		return base + r.uleb()
	case 2, 3, 4:
		return base + r.uint(1<<(format-1))
	case 9:
		return base + uint64(r.sleb())
	case 10, 11, 12:
		return base + uint64(r.int(1<<(format-9)))
	}
	panic(errMalformed)
}

// ruleAt returns nil if the table says nothing of an instruction.
func (t *frameTable) ruleAt(pc uint64) (rule *frameRule) {
	if t == nil {
		return nil
	}
	if i := sort.Search(len(t.index), func(i int) bool { return t.index[i].start > pc }) - 1; i >= 0 {
		attempt(func() {
			work := budget(unwindWork)
			if f, ok := t.entryAt(t.index[i].offset, &work); ok && pc-f.start < f.size {
				rule = f.ruleAt(pc)
			}
		})
	}
	return rule
}
