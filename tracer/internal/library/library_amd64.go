package library

import (
	"debug/elf"
	"unsafe"
)

const (
	machine          = elf.EM_X86_64
	importRelocation = uint32(elf.R_X86_64_GLOB_DAT)
)

// Between returns the code between two labels.
func Between(start, end unsafe.Pointer) []byte {
	return unsafe.Slice((*byte)(start), uintptr(end)-uintptr(start))
}
