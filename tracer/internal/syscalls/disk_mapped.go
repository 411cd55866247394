package syscalls

import (
	"math"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/iosync"
	"github.com/vtsandbox/vtsandbox/tracer/internal/dirty"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// mmap(2) with MAP_SHARED
func (c call) mmapOnDisk(plain handler) outcome {
	if op, ok := c.operation(iosync.Write, c.Int(4), 0, 0); ok && c.Int(3)&unix.MAP_ANONYMOUS == 0 && c.Int(2)&unix.PROT_WRITE != 0 && c.disks.mappings[inodes.ID(op.File)] == nil {
		sums := dirty.Pages{}
		c.disks.mappings[inodes.ID(op.File)] = sums
		c.comparePages(c.t.TID.Path("fd/"+strconv.Itoa(c.Int(4))), 0, math.MaxInt64, func(iosync.Operation) {})
	}
	return plain(c)
}

// msync(2) with MS_SYNC
func (c call) msync(plain handler) outcome {
	var ops []iosync.Operation
	start, end := c.Addr(0), c.Addr(0)+tracee.Addr(min(c.Args[1], tracee.AddressLimit))
	for _, m := range c.t.TID.Mappings() {
		if from, to := max(start, m.Start), min(end, m.End); m.Shared && from < to && m.Path != "" {
			offset, length := int64(m.Offset)+int64(from-m.Start), int64(to-from)
			if id, ok := c.findMappedWrites(c.t.TID.Path("root")+m.Path, offset, offset+length); ok {
				ops = append(ops, iosync.Operation{Kind: iosync.Flush, File: iosync.File(id), Offset: offset, Length: length})
			}
		}
	}
	return c.charge(plain, ops...)
}

// findMappedWrites tells the disk of them.
func (s *State) findMappedWrites(path string, from, to int64) (inodes.ID, bool) {
	return s.comparePages(path, from, to, func(page iosync.Operation) { s.config.Disk.Plan(page) })
}

// comparePages brings a mapped file's sums up to date, and calls changed for each that it replaces. It reports false for a file that is not on the disk.
func (s *State) comparePages(path string, from, to int64, changed func(iosync.Operation)) (id inodes.ID, ok bool) {
	var st unix.Stat_t
	if unix.Stat(path, &st) != nil || st.Mode&unix.S_IFMT != unix.S_IFREG || !s.onDisk(inodes.Of(&st)) {
		return id, false
	}
	id = inodes.Of(&st)
	if sums := s.disks.mappings[id]; sums != nil {
		sums.Find(path, from, to, s.buffer, func(offset int64) {
			changed(iosync.Operation{Kind: iosync.Dirty, File: iosync.File(id), Offset: offset, Length: tracee.PageSize})
		})
	}
	return id, true
}
