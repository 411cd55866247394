package fastpath

// #include "layout.h"
import "C"

import (
	"math/bits"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
)

func idFrom(id C.struct_vts_id) inodes.ID {
	return inodes.ID{Device: uint64(id.device), Inode: uint64(id.inode)}
}

func idTo(id inodes.ID) C.struct_vts_id {
	return C.struct_vts_id{device: C.uint64_t(id.Device), inode: C.uint64_t(id.Inode)}
}

func timeTo(t unix.Timespec) C.struct_vts_time {
	return C.struct_vts_time{sec: C.int64_t(t.Sec), nsec: C.int64_t(t.Nsec)}
}

// slot marks the file as one that has an entry, and returns the place for that. The hash is also in stub_inodes.c.
func (m *Memory) slot(id inodes.ID) *C.struct_vts_inode {
	table, hash := &m.shared.inodes, (id.Inode+bits.RotateLeft64(id.Device, 40))*0x9e3779b97f4a7c15>>44
	table.exists[hash/8] |= 1 << (hash % 8)
	return &table.slots[hash%C.VTS_INODES]
}

// SetInode gives the stub a file's entry, in place of whichever had its slot.
func (m *Memory) SetInode(id inodes.ID, e *inodes.Entry) {
	state := C.uint8_t(C.VTS_PRESENT)
	for flag, set := range [...]bool{C.VTS_CREATED: e.Created, C.VTS_EMPTIED: e.Emptied, C.VTS_SEEN: e.Seen} {
		if set {
			state |= C.uint8_t(flag)
		}
	}
	*m.slot(id) = C.struct_vts_inode{
		id: idTo(id), number: C.uint64_t(e.Number), state: state, virtual_stamps: C.uint8_t(e.Virtual), given_stamps: C.uint8_t(e.Given),
		times: *(*[4]C.int64_t)(unsafe.Pointer(&e.Times)), modify: timeTo(e.Modify), change: timeTo(e.Change),
	}
}

// HideInode has the stub decline the calls for which it would have to know a file.
func (m *Memory) HideInode(id inodes.ID) {
	if slot := m.slot(id); idFrom(slot.id) == id {
		slot.state = 0
	}
}

// ClearInodes forgets every entry.
func (m *Memory) ClearInodes() {
	if m.hasInodes {
		clear(m.shared.inodes.slots[:])
		clear(m.shared.inodes.exists[:])
	}
	m.hasInodes = true // the stub adds its own
}

// SetOrigins tells the stub when the run began, in virtual and in real time, and the latest number that a file was given.
func (m *Memory) SetOrigins(start clock.Time, began int64, lastNumber uint64) {
	table := &m.shared.inodes
	table.start, table.began, table.last_number = C.int64_t(start), C.int64_t(began), C.uint64_t(lastNumber)
}

// A Device is one that is not the host's, or that has the major number 0.
type Device struct {
	Real, Seen uint64
	Origin     inodes.Origin
	// Plain says that its files are known to be of the kind files.Disk; Uncounted, that its folders' sizes may have to be hidden.
	Plain, Uncounted bool
}

// SetDevices lists them all. If they are too many, the stub declines every call about a file's identity.
func (m *Memory) SetDevices(devices []Device) {
	table := &m.shared.inodes
	table.device_count = C.uint32_t(len(devices))
	for i, d := range devices[:min(len(devices), len(table.devices))] {
		table.devices[i] = C.struct_vts_device{
			real: C.uint64_t(d.Real), seen: C.uint64_t(d.Seen), origin: C.uint8_t(d.Origin), plain: bit(d.Plain), uncounted: bit(d.Uncounted),
		}
	}
}

func bit(set bool) C.uint8_t {
	if set {
		return 1
	}
	return 0
}

// A Mount is the id that statx gives for one, and the number that the guest knows it by.
type Mount struct {
	Real, Seen uint64
	Unique     bool
}

// MostMounts is how many the stub can know.
const MostMounts = C.VTS_MOUNTS

// SetMounts lists those.
func (m *Memory) SetMounts(mounts []Mount) {
	table := &m.shared.inodes
	table.mount_count = C.uint32_t(len(mounts))
	for i, mount := range mounts {
		table.mounts[i] = C.struct_vts_mount{real: C.uint64_t(mount.Real), seen: C.uint64_t(mount.Seen), unique: C.uint64_t(bit(mount.Unique))}
	}
}
