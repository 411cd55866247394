// Package fastpath handles system calls inside the guest, where that can make no difference to the run.
//
// A call site that traps often is patched to jump to the stub (the C files here). The stub works under a [Grant], which
// the scheduler gives a thread as it lets it run. It makes the call through the one address that the filter lets
// through, charges the clock page, and leaves a [Record]. At the thread's next trap the supervisor replays the records,
// and is then in the state in which it would have been had each call trapped. Whatever the stub is unsure of, it
// declines: the thread goes back to its own syscall instruction.
//
// This side of it is [Memory]. Guests can write to all of that, so nothing that is read from it is trusted.
package fastpath

// #cgo CFLAGS: -fno-stack-protector
// #include "layout.h"
import "C"

import (
	"hash/crc32"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
	"github.com/vtsandbox/vtsandbox/tracer/internal/vdso"
)

// The node's shared file is extended by struct vts_shared, the code, and an empty area for trampolines.
const (
	sharedSize        = (C.sizeof_struct_vts_shared + tracee.PageSize - 1) &^ (tracee.PageSize - 1)
	codeOffset        = vdso.ExtensionOffset + sharedSize
	trampolinesOffset = codeOffset + C.VTS_CODE_SIZE
	trampolinesSize   = C.VTS_TRAMPOLINES_SIZE
)

// Extension returns what each process must map. It does so whether or not the fast path is on, so that its addresses are the same.
// A jump reaches 2 GB, so there are trampolines for each of the three places in which Linux puts code.
func Extension() vdso.Extension {
	const (
		code, data      = unix.PROT_READ | unix.PROT_EXEC, unix.PROT_READ | unix.PROT_WRITE
		exactly         = unix.MAP_FIXED_NOREPLACE
		belowExecutable = 0x555555000000
	)
	return vdso.Extension{Size: sharedSize + C.VTS_CODE_SIZE + trampolinesSize, Mappings: []vdso.Mapping{
		{Address: C.VTS_CODE, Size: C.VTS_CODE_SIZE + trampolinesSize, Protection: code, Flags: unix.MAP_PRIVATE | exactly, Offset: codeOffset},
		{Address: C.VTS_CLOCK, Size: tracee.PageSize + sharedSize, Protection: data, Flags: unix.MAP_SHARED | exactly, Offset: vdso.ClockOffset},
		{Address: belowExecutable, Size: trampolinesSize, Protection: code, Flags: unix.MAP_PRIVATE | exactly, Offset: trampolinesOffset},
		{Size: trampolinesSize, Protection: code, Flags: unix.MAP_PRIVATE, Offset: trampolinesOffset}, // among the libraries
	}}
}

// Trampolines picks the areas for those out of a process's mappings of the shared file. There are none unless it has the stub too.
func Trampolines(mappings []tracee.Mapping) (areas []tracee.Span) {
	var hasCode, hasData bool
	for _, m := range mappings {
		size := uint64(m.End - m.Start)
		hasCode = hasCode || m.Start == C.VTS_CODE && m.Offset == codeOffset && m.Executable
		hasData = hasData || m.Start == C.VTS_CLOCK && m.Offset == vdso.ClockOffset && m.Shared && m.Writable
		if m.Executable && !m.Shared && m.Offset+size == trampolinesOffset+trampolinesSize && size >= trampolinesSize {
			areas = append(areas, tracee.Span{Addr: m.End - trampolinesSize, Len: trampolinesSize})
		}
	}
	if !hasCode || !hasData {
		return nil
	}
	return areas
}

// Handles reports whether the stub takes some uses of a call. The list is also in stub_dispatch.c.
func Handles(nr int32) bool {
	switch nr {
	case unix.SYS_READ, unix.SYS_PREAD64, unix.SYS_READV, unix.SYS_RECVFROM, unix.SYS_RECVMSG,
		unix.SYS_WRITE, unix.SYS_PWRITE64, unix.SYS_WRITEV, unix.SYS_SENDTO, unix.SYS_SENDMSG,
		unix.SYS_STAT, unix.SYS_LSTAT, unix.SYS_FSTAT, unix.SYS_NEWFSTATAT, unix.SYS_STATX,
		unix.SYS_READLINK, unix.SYS_READLINKAT, unix.SYS_GETDENTS64,
		unix.SYS_OPEN, unix.SYS_OPENAT, unix.SYS_UNLINK, unix.SYS_UNLINKAT,
		unix.SYS_FCHOWN, unix.SYS_FCHMOD, unix.SYS_FTRUNCATE, unix.SYS_FALLOCATE,
		unix.SYS_CLOSE, unix.SYS_DUP2, unix.SYS_DUP3, unix.SYS_FCNTL,
		unix.SYS_EPOLL_CTL, unix.SYS_EPOLL_WAIT, unix.SYS_EPOLL_PWAIT, unix.SYS_POLL, unix.SYS_PPOLL, unix.SYS_SELECT, unix.SYS_PSELECT6,
		unix.SYS_FUTEX, unix.SYS_GETPID:
		return true
	}
	return false
}

// Prepares reports whether the stub, which leaves the call to trap, copies its arguments first. That list is there too.
func Prepares(nr int32) bool {
	return nr == unix.SYS_NANOSLEEP || nr == unix.SYS_CLOCK_NANOSLEEP
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// PathHash is how the stub tells one path from another. It is 0 only for the empty one.
func PathHash(path string) uint64 {
	return uint64(len(path))<<32 | uint64(crc32.Checksum(unsafe.Slice(unsafe.StringData(path), len(path)), castagnoli))
}

// Memory is what the stub shares with the supervisor of its node.
type Memory struct {
	shared    *C.struct_vts_shared
	drained   uint64 // how much of the ring has been read
	hasInodes bool   // clearing touches every page, so is saved where it can be
	record    Record
}

// Install puts the stub in a node's extension of the shared file. It fails if this build or this processor cannot run it.
func Install(extension []byte) (*Memory, error) {
	code, err := linkedStub()
	if err != nil {
		return nil, err
	}
	copy(extension[sharedSize:], code)
	return &Memory{shared: (*C.struct_vts_shared)(unsafe.Pointer(&extension[0]))}, nil
}

// CountWaiter tells the stub that a private futex word has gained or lost a waiter.
func (m *Memory) CountWaiter(word uint64, change int) {
	m.shared.futex_waiters[word/4%C.VTS_FUTEX_BUCKETS] += C.uint32_t(change)
}
