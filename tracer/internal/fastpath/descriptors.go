package fastpath

// #include "layout.h"
import "C"

import "github.com/vtsandbox/vtsandbox/tracer/internal/inodes"

// The stub has room for so many tables of descriptors, each with the numbers below MostDescriptors.
const (
	Tables          = C.VTS_TABLES
	MostDescriptors = C.VTS_DESCRIPTORS
)

// A Descriptor is what the stub may do with one of the guest's. The zero value is for one that the supervisor has not looked at.
type Descriptor struct {
	Kind Kind
	Uses Uses
	ID   inodes.ID
	// Checked is Grant.Idled as it was when a file was last checked for changes.
	Checked uint64
	// Size is the most bytes that a read is charged for, or the number of a folder's entries.
	Size int64
}

// Kind is how the stub treats a descriptor.
type Kind uint16

// An Opaque one it cannot read or write. An Event is an eventfd.
const (
	Opaque Kind = C.VTS_OPAQUE
	File   Kind = C.VTS_FILE
	Folder Kind = C.VTS_FOLDER
	Null   Kind = C.VTS_NULL
	Pipe   Kind = C.VTS_PIPE
	Socket Kind = C.VTS_SOCKET
	Event  Kind = C.VTS_EVENT
	Epoll  Kind = C.VTS_EPOLL
)

// Uses is a set of things that the stub may do with a descriptor, or must know of it.
type Uses uint16

// layout.h explains them.
const (
	Reads    Uses = C.VTS_READS
	Writes   Uses = C.VTS_WRITES
	Closes   Uses = C.VTS_CLOSES
	Locks    Uses = C.VTS_LOCKS
	Unread   Uses = C.VTS_UNREAD
	Output   Uses = C.VTS_OUTPUT
	Sole     Uses = C.VTS_SOLE
	Listed   Uses = C.VTS_LISTED
	Member   Uses = C.VTS_MEMBER
	Pollable Uses = C.VTS_POLLABLE
)

// If returns u if the condition holds, and else none.
func (u Uses) If(condition bool) Uses {
	if condition {
		return u
	}
	return 0
}

// SetDescriptor enters one in a table.
func (m *Memory) SetDescriptor(table, fd int, d Descriptor) {
	m.shared.tables[table][fd] = C.struct_vts_descriptor{
		kind: C.uint16_t(d.Kind), flags: C.uint16_t(d.Uses), checked: C.uint32_t(d.Checked), id: idTo(d.ID), size: C.int64_t(d.Size),
	}
}

// ClearDescriptors forgets the numbers below end.
func (m *Memory) ClearDescriptors(table, end int) { clear(m.shared.tables[table][:end]) }
