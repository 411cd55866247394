package stack

import (
	"sync"

	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
)

// A module is a program or a shared library. Its methods take the addresses that it was linked for.
type module struct {
	*image
	debug *image // has the DWARF: a separate debug file, or else the image itself

	// These read their tables at the first call.
	golang     func() *goTable // nil for other languages
	ehFrame    func() *frameTable
	debugFrame func() *frameTable
	symbols    func() *symbolTable
	dwarf      func() *debugInfo

	unwinding sync.Mutex
	rules     map[uint64]*frameRule

	naming sync.Mutex // guards what follows, and the debugInfo
	frames map[uint64][]schedule.Frame
	work   budget
}

func newModule(im, debug *image) *module {
	if debug == nil {
		debug = im
	}
	return &module{
		image: im, debug: debug, work: moduleWork,
		golang:     lazily(func() *goTable { return readGoTable(im) }),
		ehFrame:    lazily(func() *frameTable { return readEHFrame(im) }),
		debugFrame: lazily(func() *frameTable { return readDebugFrame(debug) }),
		symbols:    lazily(func() *symbolTable { return readSymbols(im, debug) }),
		dwarf:      lazily(func() *debugInfo { return readDebugInfo(debug) }),
	}
}

// lazily returns a function that reads a table once. It gives nil for one that is malformed.
func lazily[T any](read func() *T) func() *T {
	return sync.OnceValue(func() (table *T) {
		attempt(func() { table = read() })
		return table
	})
}

// ruleAt returns the call frame information for an instruction, or nil.
func (m *module) ruleAt(pc uint64) *frameRule {
	m.unwinding.Lock()
	defer m.unwinding.Unlock()
	return remember(&m.rules, pc, func() *frameRule {
		if rule := m.ehFrame().ruleAt(pc); rule != nil {
			return rule
		}
		return m.debugFrame().ruleAt(pc)
	})
}

// describe returns at least one frame for an instruction, innermost first. The caller must not change them.
func (m *module) describe(pc uint64) []schedule.Frame {
	m.naming.Lock()
	defer m.naming.Unlock()
	return remember(&m.frames, pc, func() (frames []schedule.Frame) {
		granted := min(m.work, nameWork)
		work := granted
		defer func() { m.work -= granted - work }()
		attempt(func() { frames = m.golang().describe(pc, &work) })
		if len(frames) > 0 {
			return frames
		}
		if frames = m.dwarf().describe(pc, &work); len(frames) == 0 {
			frames = []schedule.Frame{{}}
		}
		symbol, inLibc := m.symbols().functionAt(pc)
		outermost := &frames[len(frames)-1]
		// The symbol has the namespaces of a function that is local to its file, and the public name of one in the C library.
		if name := outermost.Function; name == "" || symbol != "" && !isMangled(name) && (isMangled(symbol) || name[0] == '_') {
			outermost.Function = symbol
		}
		inLibc = inLibc && mayBeLibcSource(outermost.File)
		for i := range frames {
			f := &frames[i]
			f.Function = demangled(f.Function)
			f.Runtime = inLibc || isRuntimeSource(f.File) || isRuntimeFunction(f.Function, f.File != "")
		}
		return frames
	})
}

func (m *module) variableAt(address uint64) (name string, offset uint64) {
	name, offset = m.symbols().variableAt(address)
	return demangled(name), offset
}
