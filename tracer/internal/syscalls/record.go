package syscalls

import (
	"hash/crc32"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/tracer/internal/filecache"
	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
)

// What the guests read and write goes into the trace, and so into the digest.

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(data []byte) int64 { return int64(crc32.Checksum(data, castagnoli)) }

// recordWrite records data whole if it leaves the sandbox, else its checksum.
func (c call) recordWrite(fd int, f *files.File, data []byte) {
	c.moved(f, len(data))
	if d := detailsOf(f); d.inherited || d.outside && f.Kind == files.Terminal {
		c.t.Record(trace.Event{Kind: trace.Output, Code: int32(fd), Data: data})
	} else {
		c.t.Record(trace.Event{Kind: trace.Wrote, Code: int32(fd), Value: checksum(data)})
	}
}

// moved charges for copying bytes to or from a file, unless a model of the disk or the network does.
func (c call) moved(f *files.File, bytes int) {
	if modelled := f.Kind == files.Disk && c.config.Disk != nil || isIP(f) && (c.config.Stack != nil || c.config.Interfaces); !modelled {
		c.t.Moved(bytes)
	}
}

// inputs holds the checksums of the files that were there before the run, and that it has read.
type inputs map[inputVersion]int64

type inputVersion struct {
	inodes.ID
	size     int64
	modified unix.Timespec
}

// recordInput is called at each read of a file on disk.
func (c call) recordInput(fd int, f *files.File) {
	d := detailsOf(f)
	if !f.Is(unix.S_IFREG) {
		return
	}
	if d.used && d.checked != c.node.Idled() && !c.inodes.Changed(f.ID) {
		c.checkUnchanged(fd)
	}
	if d.checked = c.node.Idled(); !d.used {
		d.used, d.size = true, c.checkUnchanged(fd)
		c.inodes.Read(f.ID)
		c.noteUse(fd, f, inodes.Reads)
		c.recordFile(c.t, fd, c.t.TID.Path("fd/"+strconv.Itoa(fd)), !d.inherited)
	}
}

// checkUnchanged looks whether the host has changed a file or folder that the guest is about to read, and returns its size.
func (c call) checkUnchanged(fd int) int64 {
	st, found := c.lookUp(place{dir: fd}, true)
	if found && c.inodes.ChangedOutside(attributesOf(&st)) && !c.external.inherited[inodes.Of(&st)] {
		c.changedOutside(place{dir: fd})
	}
	return st.Size
}

// recordFile records the content of a file, which we can open through link and which is a program if fd is -1,
// unless the run itself has made it what it is. Of a large one, the two ends stand for the whole.
func (s *State) recordFile(t *sched.Thread, fd int, link string, named bool) {
	var st unix.Stat_t
	if unix.Stat(link, &st) != nil || s.inodes.Emptied(inodes.Of(&st)) {
		return
	}
	if fd < 0 {
		s.noteUseOf(inodes.Of(&st), targetOf(link), inodes.Reads)
	}
	version := inputVersion{inodes.Of(&st), st.Size, st.Mtim}
	sum, known := s.inputs[version]
	if !known || s.inodes.Changed(version.ID) {
		sum = s.checksumOf(link, &st)
		if len(s.inputs) >= 1<<14 {
			clear(s.inputs)
		}
		s.inputs[version] = sum
	}
	var path string
	if named {
		path, _ = os.Readlink(link)
	}
	s.recordContent(t, fd, version.ID, []byte(path), sum)
}

// recordContent is given no path for a file that was inherited.
func (s *State) recordContent(t *sched.Thread, fd int, id inodes.ID, path []byte, sum int64) {
	if s.config.Input != nil && len(path) > 0 && s.inodes.Origin(id.Device) == inodes.Host && !s.inodes.Changed(id) {
		s.config.Input(string(path))
	}
	t.Record(trace.Event{Kind: trace.Input, Code: int32(fd), Value: sum, Data: path})
}

// checksums has those of the host's larger executable files, such as the C library, for the process's later runs and other nodes.
var checksums filecache.Cache[int64]

func (s *State) checksumOf(link string, st *unix.Stat_t) int64 {
	const end = 8 * chunkSize
	compute := func() int64 {
		file, err := unix.Open(link, unix.O_RDONLY|unix.O_CLOEXEC, 0)
		if err != nil {
			checksums.Forget(st)
			return 0
		}
		defer unix.Close(file)
		crc := uint32(st.Size)
		for offset := int64(0); offset < st.Size; offset += chunkSize {
			if offset == end {
				offset = max(offset, st.Size-end)
			}
			n, _ := unix.Pread(file, s.buffer, offset)
			crc = crc32.Update(crc, castagnoli, s.buffer[:max(n, 0)])
		}
		return int64(crc)
	}
	// A write through a mapping need not change a file's dates. Programs and libraries are not written that way.
	if st.Size <= chunkSize || st.Mode&0o111 == 0 || s.inodes.Origin(st.Dev) != inodes.Host || s.inodes.Changed(inodes.Of(st)) {
		return compute()
	}
	return checksums.Get(st, compute)
}

// Returned implements [sched.Calls]. For a read, it adds the start of the data and the checksum of more.
func (s *State) Returned(t *sched.Thread, result int64) {
	const shown = 32
	event := trace.Event{Kind: trace.Result, Value: result}
	if result > 0 && t.Call.ReadsIntoOneBuffer() {
		data := s.buffer[:t.TID.Read(t.Call.Addr(1), s.buffer[:min(result, chunkSize)])]
		event.Code, event.Data = int32(checksum(data)), data[:min(len(data), shown)]
	}
	t.Record(event)
}
