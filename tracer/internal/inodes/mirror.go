package inodes

import (
	"iter"
	"maps"

	"github.com/vtsandbox/vtsandbox/clock"
)

// mirror is what a copy of the table has yet to be told. The zero value is for a copy that must start afresh.
type mirror struct {
	current bool
	changed []ID
}

func (m *mirror) note(id ID, e *Entry) {
	if m.current && !e.unmirrored {
		e.unmirrored, m.changed = true, append(m.changed, id)
	}
}

// MirrorIsCurrent reports whether a copy needs only Mirror. If not, it must first forget its entries, and its devices may have changed.
func (t *Table) MirrorIsCurrent() bool { return t.mirror.current }

// Mirror visits the entries that have changed since it was last called, or all of them for a copy that is not current.
func (t *Table) Mirror(visit func(ID, *Entry)) {
	if !t.mirror.current {
		for id, e := range t.entries {
			e.unmirrored = false
			visit(id, e)
		}
	}
	for _, id := range t.mirror.changed {
		e := t.entries[id]
		e.unmirrored = false
		visit(id, e)
	}
	t.mirror = mirror{current: true, changed: t.mirror.changed[:0]}
}

// Origins returns when the run began, in virtual and in real time, and the latest number that a file was given.
func (t *Table) Origins() (start clock.Time, began int64, lastNumber uint64) {
	return t.start, t.began, firstInode + t.numbered
}

// Devices lists those that are not the host's, in any order.
func (t *Table) Devices() iter.Seq[uint64] { return maps.Keys(t.devices) }
