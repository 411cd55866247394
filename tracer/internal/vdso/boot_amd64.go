package vdso

/*
#include "layout.h"
extern const char vts_vdso_start[], vts_vdso_end[], vts_stub_start[], vts_stub_end[];
extern const char vts_vdso_clock_gettime[], vts_vdso_gettimeofday[], vts_vdso_time[];
*/
import "C"

import (
	"debug/elf"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/library"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// HostClockMark, as the third argument of clock_gettime, must keep that call from being trapped.
const HostClockMark = C.VTS_HOST_CLOCK_MARK

var stub = library.Between(unsafe.Pointer(&C.vts_stub_start), unsafe.Pointer(&C.vts_stub_end))

func offsetOf(label unsafe.Pointer) uint64 {
	return uint64(len(library.Between(unsafe.Pointer(&C.vts_vdso_start), label)))
}

// image returns the library. Programs make the real call for a function that
// is not in it, such as getcpu or getrandom.
var image = sync.OnceValue(func() []byte {
	function := func(name string, label unsafe.Pointer) library.Symbol {
		return library.Symbol{Name: name, Offset: offsetOf(label), Type: elf.STT_FUNC}
	}
	return (&library.Library{
		Name: "linux-vdso.so.1", Version: "LINUX_2.6", VersionHash: 0x3ae75f6,
		Code: library.Between(unsafe.Pointer(&C.vts_vdso_start), unsafe.Pointer(&C.vts_vdso_end)),
		Exports: []library.Symbol{
			function("__vdso_clock_gettime", unsafe.Pointer(&C.vts_vdso_clock_gettime)),
			function("__vdso_gettimeofday", unsafe.Pointer(&C.vts_vdso_gettimeofday)),
			function("__vdso_time", unsafe.Pointer(&C.vts_vdso_time)),
		},
	}).Bytes()
})

// Boot makes a thread that is stopped at an exec map the shared file before it
// runs the program. If it reports true, the thread's next trapped call must be
// answered with a copy of [Page.FD]. If not, the program gets no vDSO at all.
func Boot(t tracee.TID, regs tracee.Regs, kernelVDSO tracee.AuxEntry) bool {
	const atIgnore = uint64(1)
	if kernelVDSO.Value == 0 {
		return false
	}
	mapping, found := t.MappingAt(tracee.Addr(kernelVDSO.Value))
	entry := mapping.Start + library.CodeOffset + tracee.Addr(offsetOf(unsafe.Pointer(&C.vts_stub_start)))
	if !found || !t.PatchCode(entry, stub) {
		tracee.Store(t, kernelVDSO.At, atIgnore)
		return false
	}
	regs.Rdi, regs.R10, regs.R14 = 0, unix.MAP_SHARED, uint64(mapping.End-mapping.Start)
	if regs.R14 == 2*pageSize {
		regs.Rdi, regs.R10, regs.R14 = uint64(mapping.Start), unix.MAP_SHARED|unix.MAP_FIXED, 0
	}
	regs.R12, regs.R13, regs.Rip = uint64(kernelVDSO.At), regs.Rip, uint64(entry)
	t.SetRegs(&regs)
	return true
}
