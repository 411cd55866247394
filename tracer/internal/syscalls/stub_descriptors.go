package syscalls

import (
	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/fastpath"
	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
)

// stubTables is the tables of descriptors that the stub has: those whose threads ran last.
type stubTables struct {
	slots  [fastpath.Tables]stubTable
	grants uint64
}

type stubTable struct {
	table   *files.Table
	granted uint64 // when last
	end     int    // of the numbers that the stub may have
	changed []int  // since it was last told
	stale   bool   // it must be told of all
}

func (t *stubTable) note(fd int) {
	const most = 128
	if fd >= fastpath.MostDescriptors {
		return
	}
	if t.end = max(t.end, fd+1); len(t.changed) == most {
		t.stale = true
	} else {
		t.changed = append(t.changed, fd)
	}
}

// invalidate is for a change to a file that any table may have.
func (t *stubTables) invalidate() {
	for i := range t.slots {
		t.slots[i].stale = true
	}
}

// slotOf returns the table's slot, which it takes from another if need be.
func (t *stubTables) slotOf(table *files.Table) int {
	oldest := 0
	for i := range t.slots {
		if t.slots[i].table == table {
			return i
		} else if t.slots[i].granted < t.slots[oldest].granted {
			oldest = i
		}
	}
	slot := &t.slots[oldest]
	if slot.table != nil {
		slot.table.Changed = nil
	}
	slot.table, slot.stale, table.Changed = table, true, slot.note
	return oldest
}

// loadTable brings the stub's copy of a table up to date, and returns its number.
func (s *State) loadTable(table *files.Table) int {
	tables, memory := &s.stub.tables, s.stub.memory
	index := tables.slotOf(table)
	slot := &tables.slots[index]
	tables.grants++
	if slot.granted = tables.grants; slot.stale {
		memory.ClearDescriptors(index, slot.end)
		slot.end, slot.changed, slot.stale = 0, slot.changed[:0], false
		for fd := range table.All() {
			if fd < fastpath.MostDescriptors {
				slot.end, slot.changed = max(slot.end, fd+1), append(slot.changed, fd)
			}
		}
	}
	for _, fd := range slot.changed {
		memory.SetDescriptor(index, fd, s.describeForStub(table.Known(fd)))
	}
	slot.changed = slot.changed[:0]
	return index
}

// redescribe says that the stub may now be able to do more with one of the caller's descriptors.
func (c call) redescribe(fd int) {
	if table := threadOf(c.t).files; table.Changed != nil && table.Known(fd) != nil {
		table.Changed(fd)
	}
}

// describeForStub allows the uses of a file for which the handlers would do no more than replay.go does.
// If the file changes through another table, the description may stay behind, and must then err on the side of trapping.
func (s *State) describeForStub(f *files.File) fastpath.Descriptor {
	if f == nil {
		return fastpath.Descriptor{}
	}
	d := detailsOf(f)
	kind, uses := fastpath.Opaque, fastpath.Uses(0)
	reads, writes := fastpath.Reads.If(f.Readable && !d.outside), fastpath.Writes.If(f.Writable)|fastpath.Output.If(d.inherited)
	switch {
	case d.timer != nil || f.Events != nil:
	case f.Kind == files.Disk:
		return s.describeDiskFile(f)
	case f.Kind == files.Null:
		kind, uses = fastpath.Null, reads|writes
	case f.Kind == files.Pipe && !s.isFIFO(f):
		kind, uses = fastpath.Pipe, reads|writes|fastpath.Pollable.If(!d.outside)
	case f.Kind == files.Socket && !d.outside && (f.Family == unix.AF_UNIX || isIP(f) && s.config.Stack == nil):
		kind, uses = fastpath.Socket, reads|writes.If(d.bound || !s.picksPorts(f))|fastpath.Pollable
	case f.Name == eventfdName && !d.inherited:
		kind, uses = fastpath.Event, reads|writes|fastpath.Pollable
	case f.Kind == files.Epoll:
		kind = fastpath.Epoll
	}
	uses |= fastpath.Closes.If(!f.Open()) | fastpath.Member.If(d.plainMember && !d.outside && (!isIP(f) || !s.network.realTimers))
	return fastpath.Descriptor{Kind: kind, Uses: uses, Size: int64(mostToRead(f))}
}

// describeDiskFile has a twin for new files, in the stub.
func (s *State) describeDiskFile(f *files.File) fastpath.Descriptor {
	d, sole := detailsOf(f), !f.Shared()
	watched := s.watchesHost() && s.inodes.Origin(f.ID.Device) == inodes.Host && !d.inherited
	described := fastpath.Descriptor{Kind: fastpath.Opaque, Uses: fastpath.Closes.If(s.disks.find(f) < 0) | fastpath.Member | fastpath.Locks.If(!watched), ID: f.ID, Checked: d.checked}
	switch {
	case s.config.Disk != nil:
	case f.Is(unix.S_IFREG):
		described.Kind, described.Size = fastpath.File, int64(mostToRead(f))
		described.Uses |= fastpath.Reads.If(f.Readable && (d.used || sole && !d.inherited)) | fastpath.Unread.If(!d.used) |
			fastpath.Writes.If(f.Writable && s.logs[f.ID] == nil && (!watched || d.uses&inodes.Writes != 0)) | fastpath.Output.If(d.inherited)
	case f.Is(unix.S_IFDIR):
		described.Kind, described.Size = fastpath.Folder, int64(len(d.listing))
		described.Uses |= fastpath.Sole.If(sole) | fastpath.Listed.If(sole && d.listing != nil && !inodes.Volatile(f.Mode))
	}
	return described
}
