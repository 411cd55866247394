// Package accesses finds the instructions in a program's files at which threads can meet: those that
// touch memory other than their own stack, and the calls that may synchronize. Preempting a thread anywhere else is the same as at the next of these.
package accesses

import (
	"cmp"
	"io"
	"os"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/filecache"
)

// A Class says whose code a function is.
type Class uint8

// The classes, from the least to the most likely to hold a race.
const (
	Runtime Class = iota // the C library, or Go's scheduler and collector: only its atomic instructions are sites
	Library              // a language's standard library
	Program
	classes
)

// A Site is such an instruction.
type Site struct {
	Offset uint64 // in the file
	Code   []byte
	Class  Class
	Atomic bool
	Writes bool
	// Calls says that it calls a shared library, or a runtime function that synchronizes. The runtime's atomic instructions
	// are the same for all their callers, and these are not.
	Calls bool
}

// A Function is a range of a file that holds only instructions.
type Function struct {
	Offset, Size uint64
	Name         string // as its symbol has it, if there is one
	Class        Class

	decoded bool
	sites   []Site
}

// A Module is a program or a shared library. Any goroutine may use it.
type Module struct {
	// Functions are in order.
	Functions []Function
	// Bytes is their size, by class.
	Bytes [classes]uint64

	mutex sync.Mutex
	image image
	file  unix.Stat_t
}

var modules filecache.Cache[*Module]

// Open returns what is known of a file, whose path in the guest tells the C library. It has no functions if it cannot be read.
func Open(name, guestPath string) *Module {
	var st unix.Stat_t
	if unix.Stat(name, &st) != nil || st.Mode&unix.S_IFMT != unix.S_IFREG {
		return &Module{}
	}
	return modules.Get(&st, func() *Module {
		file := openVersion(&st, name)
		if file == nil {
			modules.Forget(&st)
			return &Module{}
		}
		defer file.Close()
		m := read(file, guestPath)
		m.file = st
		return m
	})
}

// openVersion opens the first of the names that leads to the very file that st describes, or returns nil.
func openVersion(st *unix.Stat_t, names ...string) *os.File {
	for _, name := range names {
		var found unix.Stat_t
		if unix.Stat(name, &found) == nil && found.Dev == st.Dev && found.Ino == st.Ino && found.Size == st.Size && found.Mtim == st.Mtim {
			if file, err := os.Open(name); err == nil {
				return file
			}
		}
	}
	return nil
}

// IsGo reports whether its functions are called as Go's are.
func (m *Module) IsGo() bool { return m.image.isGo }

// FunctionAt returns the one that holds an offset, or nil.
func (m *Module) FunctionAt(offset uint64) *Function {
	i, found := slices.BinarySearchFunc(m.Functions, offset, func(f Function, offset uint64) int { return cmp.Compare(f.Offset, offset) })
	if !found {
		i--
	}
	if i < 0 || offset-m.Functions[i].Offset >= m.Functions[i].Size {
		return nil
	}
	return &m.Functions[i]
}

// Sites visits those of the chosen functions, in order. A function is decoded, when it is first chosen, if one of the names still leads to the file.
func (m *Module) Sites(names []string, chosen func(*Function) bool, visit func(*Function, *Site)) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	var file *os.File
	defer func() { _ = file.Close() }()
	var window window
	for i := range m.Functions {
		f := &m.Functions[i]
		if !chosen(f) {
			continue
		}
		if !f.decoded {
			if file == nil {
				if file = openVersion(&m.file, names...); file == nil {
					return
				}
			}
			f.decoded, f.sites = true, m.decode(f, window.read(file, f.Offset, f.Size))
		}
		for k := range f.sites {
			visit(f, &f.sites[k])
		}
	}
}

// A window reads a file's functions in few calls.
type window struct {
	start uint64
	data  []byte
}

// read returns nil if the bytes are not all there.
func (w *window) read(file io.ReaderAt, offset, size uint64) []byte {
	const ahead = 32 << 10
	if offset < w.start || offset+size > w.start+uint64(len(w.data)) {
		w.start, w.data = offset, slices.Grow(w.data[:0], int(size+ahead))[:size+ahead]
		n, _ := file.ReadAt(w.data, int64(offset))
		if w.data = w.data[:n]; uint64(n) < size {
			return nil
		}
	}
	return w.data[offset-w.start:][:size]
}
