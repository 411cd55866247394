package syscalls

import (
	"cmp"
	"encoding/binary"
	"io"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/output/trash"
	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
)

// The order of a folder's entries depends on its file system and its history,
// so we list it by name. The open file's offset is the index of the next entry,
// which leaves rewinddir and seekdir to Linux.

type dirent struct {
	name  string
	inode uint64
	kind  byte
}

// The offsets of the fields of struct linux_dirent64. The older struct has the kind in its last byte, and the name in its place.
const direntNext, direntLength, direntKind, direntName = 8, 16, 18, 19

// getdents64(2) and getdents(2)
func (c call) getdents() outcome {
	f := c.file(c.Int(0))
	if f == nil || !f.Is(unix.S_IFDIR) || f.Kind == files.PathOnly {
		return sched.Continue
	}
	ours, err := c.t.CopyFD(c.Int(0))
	if err != nil {
		return sched.Continue
	}
	defer unix.Close(ours)
	d := detailsOf(f)
	if inodes.Volatile(f.Mode) && !c.inodes.Created(f.ID) && c.inodes.Origin(f.ID.Device) == inodes.Host {
		c.node.Unrepeatable("the program listed a folder that all of the host's programs use, such as /tmp; give it a folder of its own")
	}
	next, err := unix.Seek(ours, 0, io.SeekCurrent)
	if err == nil && (next == 0 || d.listing == nil) {
		var listing []dirent
		listing, err = c.list(ours)
		c.setListing(f, listing)
		c.checkUnchanged(c.Int(0))
	}
	if err != nil {
		return sched.Fail(errnoOf(err))
	}
	records, room := c.buffer[:0], min(int(uint32(c.Args[2])), chunkSize)
	for ; next < int64(len(d.listing)); next++ {
		e := d.listing[next]
		record := make([]byte, (direntName+len(e.name)+8)&^7)
		if len(records)+len(record) > room {
			break
		}
		binary.NativeEndian.PutUint64(record, e.inode)
		binary.NativeEndian.PutUint64(record[direntNext:], uint64(next+1))
		binary.NativeEndian.PutUint16(record[direntLength:], uint16(len(record)))
		if c.Nr == unix.SYS_GETDENTS {
			copy(record[direntKind:], e.name)
			record[len(record)-1] = e.kind
		} else {
			record[direntKind] = e.kind
			copy(record[direntName:], e.name)
		}
		records = append(records, record...)
	}
	_, _ = unix.Seek(ours, next, io.SeekStart)
	switch {
	case len(records) == 0 && next < int64(len(d.listing)):
		return invalid
	case c.t.TID.Write(c.Addr(1), records) < len(records):
		return fault
	}
	return sched.Return(int64(len(records)))
}

func (c call) list(fd int) ([]dirent, error) {
	if _, err := unix.Seek(fd, 0, io.SeekStart); err != nil {
		return nil, err
	}
	listing := []dirent{}
	for {
		n, err := unix.Getdents(fd, c.buffer)
		if err == unix.EINTR {
			continue
		} else if err != nil {
			return nil, err
		} else if n == 0 {
			break
		}
		listing, _ = parseDirents(listing, c.buffer[:n])
	}
	listing = slices.DeleteFunc(listing, func(e dirent) bool { return trash.IsStore(e.name, e.inode) })
	slices.SortFunc(listing, func(a, b dirent) int { return cmp.Or(a.rank()-b.rank(), strings.Compare(a.name, b.name)) })
	return listing, nil
}

// parseDirents adds the entries in a result of getdents64, and reports whether that was well-formed.
func parseDirents(listing []dirent, data []byte) ([]dirent, bool) {
	const usualLength = 32
	listing = slices.Grow(listing, len(data)/usualLength+1)
	for text := string(data); len(data) > direntName; {
		length := int(binary.NativeEndian.Uint16(data[direntLength:]))
		if length <= direntName || length > len(data) {
			break
		}
		name, _, _ := strings.Cut(text[direntName:length], "\x00")
		listing = append(listing, dirent{name, binary.NativeEndian.Uint64(data), data[direntKind]})
		data, text = data[length:], text[length:]
	}
	return listing, len(data) == 0
}

// setListing numbers the entries now. By the time that one is read, its file may be gone, and the host may have used its number again.
func (s *State) setListing(folder *files.File, listing []dirent) {
	for i, e := range listing {
		listing[i].inode = s.inodes.Identity(inodes.ID{Device: folder.ID.Device, Inode: e.inode}).Inode
	}
	detailsOf(folder).listing = listing
}

// rank puts "." and ".." first, and then numbers in their own order, as /proc has them.
func (e dirent) rank() int {
	if e.name == "." || e.name == ".." {
		return 0
	}
	if !strings.ContainsFunc(e.name, func(r rune) bool { return r < '0' || r > '9' }) {
		return len(e.name)
	}
	return unix.NAME_MAX + 1
}
