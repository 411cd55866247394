package files

import (
	"iter"
	"maps"
	"slices"

	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
)

// A Table mirrors one of the guest's descriptor tables, as far as its calls have named them.
type Table struct {
	set   *Set
	files map[int]*File
	users int
	// signalfds counts the files of kind Signals.
	signalfds int
	// Changed, if set, is told of each number whose file comes, goes or gains a user.
	Changed func(fd int)
}

// NewTable returns an empty table with one user.
func (s *Set) NewTable() *Table { return &Table{set: s, files: map[int]*File{}, users: 1} }

// Known returns the file at fd, or nil if that has not been looked up.
func (t *Table) Known(fd int) *File { return t.files[fd] }

// Has reports whether the file is known under some number.
func (t *Table) Has(id inodes.ID) bool {
	for _, f := range t.files {
		if f.ID == id {
			return true
		}
	}
	return false
}

// Learn enters the file at fd, of which ours is a copy that the table now owns.
func (t *Table) Learn(fd, ours int) (*File, error) {
	f, err := t.set.identify(ours)
	if err == nil {
		t.put(fd, f)
	}
	return f, err
}

// Adopt enters a file of the kind Disk, from what another has found out about it.
func (t *Table) Adopt(fd int, id inodes.ID, mode uint32, openFlags int) *File {
	f := &File{Kind: Disk, FD: -1, Probe: -1, ID: id, Mode: mode, set: t.set}
	f.Readable, f.Writable = access(openFlags)
	t.put(fd, f)
	return f
}

// All lists what is known, in any order.
func (t *Table) All() iter.Seq2[int, *File] { return maps.All(t.files) }

func (t *Table) changed(fd int) {
	if t.Changed != nil {
		t.Changed(fd)
	}
}

func (t *Table) put(fd int, f *File) {
	t.files[fd] = f
	t.changed(fd)
	f.references++
	if f.Kind == Signals {
		t.signalfds++
	}
}

// Drop forgets fd, which the guest is about to close.
func (t *Table) Drop(fd int) {
	if f := t.files[fd]; f != nil {
		delete(t.files, fd)
		t.changed(fd)
		if f.release(); f.Kind == Signals {
			t.signalfds--
		}
	}
}

// DropRange forgets the descriptors from first to last. It goes in order,
// since closing a last copy wakes threads.
func (t *Table) DropRange(first, last int) {
	for _, fd := range t.numbers() {
		if first <= fd && fd <= last {
			t.Drop(fd)
		}
	}
}

func (t *Table) numbers() []int { return slices.Sorted(maps.Keys(t.files)) }

// Signalfds returns the files of kind Signals.
func (t *Table) Signalfds() (found []*File) {
	if t.signalfds > 0 {
		for _, fd := range t.numbers() {
			if f := t.files[fd]; f.Kind == Signals {
				found = append(found, f)
			}
		}
	}
	return found
}

// HasSignalfds reports whether there are any.
func (t *Table) HasSignalfds() bool { return t.signalfds > 0 }

// Share adds a user, as CLONE_FILES does.
func (t *Table) Share() *Table {
	t.users++
	return t
}

// Copy returns a table of its own with the same files, as fork does.
func (t *Table) Copy() *Table {
	copied := t.set.NewTable()
	for fd, f := range t.files {
		copied.put(fd, f)
		t.changed(fd)
	}
	return copied
}

// Leave takes a user away. The last one empties the table.
func (t *Table) Leave() {
	if t.users--; t.users == 0 {
		for _, fd := range t.numbers() {
			t.Drop(fd)
		}
	}
}
