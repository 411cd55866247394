package fastpath

// #include "layout.h"
import "C"

import (
	"unsafe"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// TakeArguments returns the guest's memory that the stub has copied for the call that has trapped, if any. It is good until the next grant.
func (m *Memory) TakeArguments() (at tracee.Addr, data []byte) {
	carried := &m.shared.arguments
	length := min(carried.length, C.VTS_ARGUMENTS_MAX)
	carried.length = 0
	return tracee.Addr(carried.at), unsafe.Slice((*byte)(&carried.data[0]), length)
}
