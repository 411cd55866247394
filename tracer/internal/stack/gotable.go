package stack

import (
	"bytes"
	"debug/elf"
	"sort"
	"strings"

	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
)

// A goTable is the pclntab of Go 1.18 or later, which stripping leaves. runtime/symtab.go defines it.
// debug/gosym knows neither frame sizes nor inlining.
type goTable struct {
	image                              *image
	names, units, files, values, funcs []byte
	count                              int
	text, funcData                     uint64 // what the offsets of code and of inlining trees are relative to
	layout                             goLayout
	root                               string // of the standard library's sources
}

// A goLayout has the offsets and sizes that differ between versions.
type goLayout struct {
	funcSize, funcDataWord                  uint64 // of _func; the index of moduledata.gofunc
	inlinedSize, inlinedName, inlinedParent uint64 // of inlinedCall
}

func goLayoutOf(magic uint32) (goLayout, bool) {
	if magic == 0xfffffff0 { // Go 1.18 and 1.19
		return goLayout{40, 38, 20, 12, 16}, true
	}
	return goLayout{44, 40, 16, 4, 8}, magic == 0xfffffff1
}

// Offsets in a _func.
const (
	funcName     = 4
	funcSPTable  = 16
	funcFiles    = 20
	funcLines    = 24
	funcNumTable = 28
	funcUnit     = 32
)

func readGoTable(im *image) *goTable {
	if im.section(".go.buildinfo") == nil {
		return nil
	}
	for _, name := range []string{".gopclntab", ".data.rel.ro.gopclntab", ".data.rel.ro"} { // an external linker merges it into the last
		data := im.content(name)
		for at := 0; at+8 <= len(data); at += 8 {
			if layout, ok := goLayoutOf(le.Uint32(data[at:])); ok && string(data[at+4:at+8]) == "\x00\x00\x01\x08" {
				return newGoTable(im, data[at:], im.section(name).Addr+uint64(at), layout)
			}
		}
	}
	return nil
}

func newGoTable(im *image, data []byte, address uint64, layout goLayout) *goTable {
	word := func(i int) uint64 { return le.Uint64(data[8*i:]) }
	t := &goTable{
		image: im, layout: layout, count: int(word(1)), text: word(3),
		names: data[word(4):], units: data[word(5):], files: data[word(6):], values: data[word(7):], funcs: data[word(8):],
	}
	need(word(1) < uint64(len(t.funcs)/8))
	// The runtime's moduledata starts with pointers to the table and to its names.
	start := le.AppendUint64(le.AppendUint64(nil, address), address+word(4))
	for _, name := range []string{".go.module", ".noptrdata"} {
		if s := im.section(name); s != nil && elf.SectionFlag(s.Flags)&elf.SHF_ALLOC != 0 {
			const textWord = 22
			if _, rest, ok := bytes.Cut(im.content(name), start); ok {
				t.text, t.funcData = le.Uint64(rest[8*textWord-len(start):]), le.Uint64(rest[8*layout.funcDataWord-uint64(len(start)):])
				break
			}
		}
	}
	need(t.text != 0)
	if before, _, ok := bytes.Cut(t.files, []byte("runtime/proc.go\x00")); ok {
		t.root = stringAt(t.files[:len(before)], uint64(bytes.LastIndexByte(before, 0)+1))
	}
	return t
}

// A goFunc is a function in a goTable.
type goFunc struct {
	*goTable
	entry  uint64
	record []byte // its _func, and what follows
}

func (t *goTable) functionAt(pc uint64) (fn goFunc, ok bool) {
	if t == nil {
		return fn, false
	}
	entry := func(i int) uint64 { return t.text + uint64(le.Uint32(t.funcs[8*i:])) }
	i := sort.Search(t.count+1, func(i int) bool { return entry(i) > pc }) - 1
	if i < 0 || i == t.count {
		return fn, false
	}
	offset := uint64(le.Uint32(t.funcs[8*i+4:]))
	if offset+t.layout.funcSize > uint64(len(t.funcs)) {
		return fn, false
	}
	fn = goFunc{t, entry(i), t.funcs[offset:]}
	return fn, fn.field(funcSPTable) != 0 // C code that Go's own linker has placed has no tables
}

func (fn goFunc) field(offset uint64) uint64 { return uint64(le.Uint32(fn.record[offset:])) }
func (fn goFunc) name() string               { return stringAt(fn.names, fn.field(funcName)) }
func (fn goFunc) flags() byte                { return fn.record[fn.layout.funcSize-3] }

// value looks up an instruction in one of the function's tables. It returns -1 if that has nothing.
func (fn goFunc) value(table, pc uint64, work *budget) int64 {
	r := reader{fn.values, table, work}
	for value, end := int64(-1), fn.entry; table != 0; {
		zigzag := r.uleb()
		if zigzag == 0 && end != fn.entry {
			break
		}
		value += int64(zigzag>>1) ^ -int64(zigzag&1)
		if end += r.uleb(); pc < end {
			return value
		}
	}
	return -1
}

// inlinedAt returns the function that was inlined at an instruction, if any, and an instruction that stands for its call.
func (fn goFunc) inlinedAt(pc uint64, work *budget) (name string, call uint64, ok bool) {
	const indexTable, treeData = 2, 3 // PCDATA_InlTreeIndex, FUNCDATA_InlTree
	l := fn.layout
	tables, data := fn.field(funcNumTable), fn.record[l.funcSize-1]
	if fn.funcData == 0 || tables <= indexTable || data <= treeData {
		return "", 0, false
	}
	index := fn.value(fn.field(l.funcSize+4*indexTable), pc, work)
	if index < 0 {
		return "", 0, false
	}
	node := fn.image.peek(fn.funcData+fn.field(l.funcSize+4*(tables+treeData))+uint64(index)*l.inlinedSize, l.inlinedSize)
	if uint64(len(node)) < l.inlinedSize {
		return "", 0, false
	}
	return stringAt(fn.names, uint64(le.Uint32(node[l.inlinedName:]))), fn.entry + uint64(le.Uint32(node[l.inlinedParent:])), true
}

func (t *goTable) describe(pc uint64, work *budget) (frames []schedule.Frame) {
	fn, more := t.functionAt(pc)
	for more && len(frames) < maxInlined {
		f := schedule.Frame{Line: int(max(0, fn.value(fn.field(funcLines), pc, work)))}
		if file := fn.value(fn.field(funcFiles), pc, work); file >= 0 {
			f.File = stringAt(t.files, uint64(le.Uint32(t.units[4*(fn.field(funcUnit)+uint64(file)):])))
		}
		if f.Function, pc, more = fn.inlinedAt(pc, work); !more {
			f.Function = fn.name()
		}
		if source, ok := strings.CutPrefix(f.File, t.root); f.File == "<autogenerated>" {
			f.Runtime = isGoStandard(f.Function, "/.")
		} else {
			f.Runtime = ok && isGoStandard(source, "/") || isIn(f.File, "_testmain.go _cgo_gotypes.go")
		}
		frames = append(frames, f)
	}
	return frames
}
