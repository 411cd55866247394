package fastpath

// #include "layout.h"
import "C"

import (
	"errors"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// A Record is a call that the stub has made.
type Record struct {
	tracee.Call
	Result int64
	// Start and End are the monotonic times before and after it.
	Start, End clock.Time
	// Polled says that it found nothing to do; WallRead, that the thread had read the date since the call before.
	Polled, WallRead bool
	// Waited says that it blocked until End.
	Waited bool
	// Adopts says that the supervisor does not know its descriptor, which Status describes. Creates says that it made that file.
	Adopts, Creates bool
	// Checksum is that of what it wrote, or of the whole file at a first read.
	Checksum uint32
	// Path is its argument, or the file's name at a first read.
	Path []byte
	// Data is what it wrote out of the sandbox, or a folder's entries, or with ReadChecksum, the start of what it read.
	Data         []byte
	ReadChecksum uint32

	HasStatus bool
	Status    Status
}

// Status is what Linux said of the file that a call was about.
type Status struct {
	inodes.Attributes
	Size      int64
	OpenFlags int
	// Parent is the folder that the call has changed, if that was found.
	Parent inodes.ID
}

// ErrOverwritten is the error for what the stub cannot have written.
var ErrOverwritten = errors.New("the memory that it shares with vtsandbox was overwritten")

func padded(size C.uint32_t) uint64 { return (uint64(size) + 7) &^ 7 }

// Next returns the next record, which is good until the one after, or nil. The thread may be running.
func (m *Memory) Next() (*Record, error) {
	const headerSize, statusSize = C.sizeof_struct_vts_record, C.sizeof_struct_vts_status
	head := atomic.LoadUint64((*uint64)(unsafe.Pointer(&m.shared.head)))
	if head == m.drained {
		return nil, nil
	} else if head > C.VTS_RING_SIZE || head < m.drained+headerSize {
		return nil, ErrOverwritten
	}
	ring := unsafe.Slice((*byte)(unsafe.Pointer(&m.shared.ring)), C.VTS_RING_SIZE)[m.drained:head]
	h, r := *(*C.struct_vts_record)(unsafe.Pointer(&ring[0])), &m.record
	pathAt := uint64(headerSize)
	if r.HasStatus = h.flags&C.VTS_HAS_STATUS != 0; r.HasStatus {
		pathAt += statusSize
	}
	dataAt := pathAt + padded(h.path_length)
	if size := dataAt + padded(h.data_length); size != uint64(h.size) || size > uint64(len(ring)) || !Handles(int32(h.nr)) {
		return nil, ErrOverwritten
	}
	m.drained += uint64(h.size)

	r.Nr, r.Args, r.Result = int32(h.nr), *(*[6]uint64)(unsafe.Pointer(&h.args)), int64(h.result)
	r.Start, r.End, r.Checksum, r.ReadChecksum = clock.Time(h.now), clock.Time(h.end), uint32(h.checksum), uint32(h.read_checksum)
	r.Polled, r.WallRead = h.flags&C.VTS_POLLED != 0, h.flags&C.VTS_WALL_READ != 0
	r.Waited = h.flags&C.VTS_WAITED != 0
	r.Adopts, r.Creates = r.HasStatus && h.flags&C.VTS_ADOPTS != 0, h.flags&C.VTS_CREATES != 0
	r.Path, r.Data = ring[pathAt:pathAt+uint64(h.path_length)], ring[dataAt:dataAt+uint64(h.data_length)]
	if r.HasStatus {
		s := (*C.struct_vts_status)(unsafe.Pointer(&ring[headerSize]))
		r.Status = Status{
			Attributes: inodes.Attributes{ID: idFrom(s.id), Mode: uint32(s.mode), Times: *(*[4]unix.Timespec)(unsafe.Pointer(&s.times))},
			Size:       int64(s.size), OpenFlags: int(s.open_flags), Parent: idFrom(s.parent),
		}
	}
	return r, nil
}
