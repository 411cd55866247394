package syscalls

import (
	"cmp"
	"io"
	"math"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/iosync"
	"github.com/vtsandbox/vtsandbox/tracer/internal/aio"
	"github.com/vtsandbox/vtsandbox/tracer/internal/dirty"
	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// On a modelled disk, a call waits for its requests and is then made as if there were no disk.

// disks is the part of the State for a node that has one.
type disks struct {
	memory   uint64 // the device of /dev/shm
	mappings map[inodes.ID]dirty.Pages
	contexts aio.Contexts
	// copies has our descriptors for the files that have lately come into use, the oldest first.
	copies []diskCopy
}

type diskCopy struct {
	file *files.File
	fd   int
}

// copyOf returns our descriptor for a file on disk, which the guest has as fd. A few are kept, each until the guest closes its own.
func (c call) copyOf(f *files.File, fd int) (ours int, ok bool) {
	const most = 4
	d := &c.disks
	if i := d.find(f); i >= 0 {
		return d.copies[i].fd, true
	}
	ours, err := c.t.CopyFD(fd)
	if err != nil {
		return -1, false
	}
	if len(d.copies) == most {
		d.drop(d.copies[0].file)
	}
	d.copies, f.Released = append(d.copies, diskCopy{f, ours}), func() { d.drop(f) }
	if c.redescribe(fd); f.Shared() { // the stub must leave its closing to us
		c.stub.tables.invalidate()
	}
	return ours, true
}

func (d *disks) find(f *files.File) int {
	return slices.IndexFunc(d.copies, func(held diskCopy) bool { return held.file == f })
}

func (d *disks) drop(f *files.File) {
	if i := d.find(f); i >= 0 {
		unix.Close(d.copies[i].fd)
		d.copies = slices.Delete(d.copies, i, i+1)
	}
}

func newDisks(first tracee.TID) disks {
	var st unix.Stat_t
	_ = unix.Stat(first.Path("root/dev/shm"), &st)
	return disks{memory: st.Dev, mappings: map[inodes.ID]dirty.Pages{}, contexts: aio.Contexts{}}
}

// onDisk leaves out files in memory, and those that the caller has opened, such as a process's output.
func (s *State) onDisk(id inodes.ID) bool {
	return s.inodes.Origin(id.Device) != inodes.Kernel && id.Device != s.disks.memory && !s.external.inherited[id]
}

// operation describes one on a descriptor, at an offset or with -1 at its own. It reports false if that is not on the disk.
func (c call) operation(kind iosync.Kind, fd int, offset, length int64) (op iosync.Operation, ok bool) {
	f := c.file(fd)
	if f == nil || f.Kind != files.Disk || !c.onDisk(f.ID) || kind == iosync.Read && !f.Readable || kind == iosync.Write && !f.Writable ||
		f.Is(unix.S_IFDIR) && kind != iosync.Flush {
		return op, false
	}
	op = iosync.Operation{Kind: kind, File: iosync.File(f.ID), Offset: offset, Length: length}
	if kind != iosync.Read && kind != iosync.Write && kind != iosync.Allocate {
		return op, true
	}
	ours, ok := c.copyOf(f, fd)
	if !ok {
		return op, false
	}
	var st unix.Stat_t
	_ = unix.Fstat(ours, &st)
	flags, _ := unix.FcntlInt(uintptr(ours), unix.F_GETFL, 0)
	if op.Size, op.Direct, op.Sync = st.Size, flags&unix.O_DIRECT != 0, flags&unix.O_DSYNC != 0; f.Is(unix.S_IFBLK) {
		size, _ := unix.IoctlGetInt(ours, unix.BLKGETSIZE64)
		op.Size = int64(size)
	}
	if kind == iosync.Write && flags&unix.O_APPEND != 0 {
		op.Offset = op.Size
	} else if offset < 0 {
		op.Offset, _ = unix.Seek(ours, 0, io.SeekCurrent)
	}
	return op, op.Offset >= 0 && op.Offset < 1<<61
}

// applyFlags takes those of preadv2(2) and pwritev2(2).
func applyFlags(op *iosync.Operation, flags int) {
	if op.Sync = op.Sync || flags&(unix.RWF_DSYNC|unix.RWF_SYNC) != 0; op.Kind == iosync.Write && flags&unix.RWF_APPEND != 0 {
		op.Offset = op.Size
	}
}

// awaitDisk parks the thread, deaf to signals, until a time from the start.
func (c call) awaitDisk(done time.Duration, then func() outcome) outcome {
	if wait := done - c.clock.Elapsed(); wait > 0 {
		return sched.Block(&sched.Wait{What: sched.Named("its disk or device"), Deadline: c.node.After(wait), Timeout: then})
	}
	return then()
}

// charge serves a call that does the operations, one after another.
func (c call) charge(plain handler, ops ...iosync.Operation) outcome {
	disk := c.config.Disk
	if len(ops) == 0 {
		return plain(c)
	} else if c.config.Monitor != nil {
		return c.measureFile(plain, ops)
	}
	r := disk.Plan(ops[0])
	return c.awaitDisk(disk.Serve(c.clock.Elapsed(), r), func() outcome {
		if r.Failure != 0 {
			return sched.Fail(r.Failure)
		}
		return c.charge(plain, ops[1:]...)
	})
}

// chargeIf is charge for the results of operation.
func (c call) chargeIf(plain handler) func(iosync.Operation, bool) outcome {
	return func(op iosync.Operation, ok bool) outcome {
		if !ok {
			return plain(c)
		}
		return c.charge(plain, op)
	}
}

// read(2), write(2) and their kin
func transferring(kind iosync.Kind) layer {
	return func(c call, plain handler) outcome {
		f := c.file(c.Int(0))
		if f != nil && f.Kind == files.Device && c.config.Monitor != nil && f.Blocking() {
			return c.measureDevice(f)
		} else if f == nil || f.Kind != files.Disk {
			return plain(c)
		}
		x := c.begin(f, kind == iosync.Write)
		if x == nil {
			return plain(c)
		}
		op, ok := c.operation(kind, x.fd, x.offset, int64(x.size))
		if c.Nr == unix.SYS_PREADV2 || c.Nr == unix.SYS_PWRITEV2 {
			applyFlags(&op, c.Int(5))
		}
		return c.chargeIf(plain)(op, ok)
	}
}

// sendfile(2), splice(2) and copy_file_range(2)
func (c call) copyOnDisk(plain handler) outcome {
	from, to, fromAt, toAt, count := c.Int(0), c.Int(2), c.Addr(1), c.Addr(3), c.Args[4]
	if c.Nr == unix.SYS_SENDFILE {
		from, to, fromAt, toAt, count = c.Int(1), c.Int(0), c.Addr(2), 0, c.Args[3]
	}
	offset := func(at tracee.Addr) int64 {
		if value, ok := load[int64](c, at); ok {
			return value
		}
		return -1
	}
	var ops []iosync.Operation
	length := int64(min(count, maxTransfer))
	source, target := c.file(from), c.file(to)
	if source == nil || target == nil {
		return plain(c)
	} else if source.Kind == files.Pipe {
		queued, _ := unix.IoctlGetInt(source.FD, unix.SIOCINQ)
		length = min(length, int64(cmp.Or(queued, chunkSize)))
	} else if target.Kind == files.Pipe {
		length = min(length, chunkSize)
	} else if st, found := c.lookUp(place{dir: from}, true); found && source.Is(unix.S_IFREG) {
		length = min(length, st.Size)
	}
	if read, ok := c.operation(iosync.Read, from, offset(fromAt), length); ok {
		ops, length = append(ops, read), min(length, read.Size-read.Offset)
	}
	if write, ok := c.operation(iosync.Write, to, offset(toAt), length); ok && length > 0 {
		ops = append(ops, write)
	}
	return c.charge(plain, ops...)
}

// fsync(2) and fdatasync(2)
func (c call) fsync(plain handler) outcome {
	op, ok := c.operation(iosync.Flush, c.Int(0), 0, 0)
	if sums := c.disks.mappings[inodes.ID(op.File)]; ok && sums != nil {
		c.findMappedWrites(c.t.TID.Path("fd/"+strconv.Itoa(c.Int(0))), 0, math.MaxInt64)
	}
	return c.chargeIf(plain)(op, ok)
}

// sync(2) and syncfs(2)
func (c call) syncAll(plain handler) outcome {
	return c.charge(plain, iosync.Operation{Kind: iosync.FlushAll})
}

// sync_file_range(2)
func (c call) syncRange(plain handler) outcome {
	offset, length, flags := int64(c.Args[1]), int64(c.Args[2]), c.Int(3)
	op, ok := c.operation(iosync.Flush, c.Int(0), offset, length)
	if ok = ok && offset >= 0 && length >= 0 && offset+length >= 0 && flags&unix.SYNC_FILE_RANGE_WRITE != 0; ok && flags&unix.SYNC_FILE_RANGE_WAIT_AFTER == 0 && c.config.Monitor == nil {
		c.config.Disk.Serve(c.clock.Elapsed(), c.config.Disk.Plan(op))
		return plain(c)
	}
	return c.chargeIf(plain)(op, ok)
}

// noting serves a call whose operation needs nothing of the device. The arguments with these numbers, unless they are 0, are its range.
func noting(kind iosync.Kind, offsetArg, lengthArg int) layer {
	return func(c call, plain handler) outcome {
		offset, length := int64(c.Args[offsetArg]), int64(0)
		if lengthArg != 0 {
			length = int64(c.Args[lengthArg])
		}
		if op, ok := c.operation(kind, c.Int(0), offset, length); ok && offset >= 0 && length >= 0 && offset+length >= 0 {
			if r := c.config.Disk.Plan(op); r.Failure != 0 {
				c.config.Disk.Serve(c.clock.Elapsed(), r)
				return sched.Fail(r.Failure)
			}
		}
		return plain(c)
	}
}

// isOpen reports whether the thread has used a file that it still has open. Without a disk, that is of no account.
func (c call) isOpen(id inodes.ID) bool { return c.config.Disk != nil && threadOf(c.t).files.Has(id) }

// forgetData is told of a file that has been emptied or removed, or is new and may have a removed one's identity.
func (s *State) forgetData(id inodes.ID) {
	if s.config.Disk != nil {
		s.config.Disk.Plan(iosync.Operation{Kind: iosync.Truncate, File: iosync.File(id)})
		delete(s.disks.mappings, id)
	}
}
