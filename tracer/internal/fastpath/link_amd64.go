package fastpath

// extern const char __start_vts_stub[], __stop_vts_stub[];
// #include "layout.h"
import "C"

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"
	"unsafe"

	"golang.org/x/arch/x86/x86asm"
	"golang.org/x/sys/cpu"

	"github.com/vtsandbox/vtsandbox/tracer/internal/library"
	"github.com/vtsandbox/vtsandbox/tracer/internal/x86"
)

var section = library.Between(unsafe.Pointer(&C.__start_vts_stub), unsafe.Pointer(&C.__stop_vts_stub))

// linkedStub returns the stub's code as guests get it.
var linkedStub = sync.OnceValues(func() ([]byte, error) {
	if !cpu.X86.HasSSE42 {
		return nil, errors.New("the processor lacks SSE4.2")
	}
	code, err := link(section, func(offset, size int) []byte {
		return unsafe.Slice((*byte)(unsafe.Add(unsafe.Pointer(&section[0]), offset)), size)
	})
	if err == nil && len(code) > C.VTS_CODE_SIZE {
		err = fmt.Errorf("it takes %d bytes, and may have %d", len(code), C.VTS_CODE_SIZE)
	}
	if err != nil {
		return nil, fmt.Errorf("the C compiler or its flags have spoilt the code that runs in guests: %w", err)
	}
	return code, nil
})

// link returns a copy of the code that can run anywhere. The few numbers that the compiler has put elsewhere
// are fetched through outside, and added at the end. Any other reference to what is not in it is an error.
func link(original []byte, outside func(offset, size int) []byte) ([]byte, error) {
	code := slices.Clone(original)
	for at := 0; at < len(original); {
		if original[at] == 0 && at%16 != 0 && !slices.ContainsFunc(original[at:min(at|15+1, len(original))], func(b byte) bool { return b != 0 }) {
			at = at | 15 + 1 // the linker's padding
			continue
		}
		inst, ok := x86.Decode(original[at:])
		if !ok {
			return nil, fmt.Errorf("unknown instruction at %#x", at)
		}
		next := at + inst.Len
		for i, arg := range inst.Args {
			switch arg := arg.(type) {
			case x86asm.Reg:
				if arg > x86asm.R15 || (inst.Op == x86asm.JMP || inst.Op == x86asm.CALL) && arg != x86asm.RCX {
					return nil, fmt.Errorf("%v at %#x", inst, at)
				}
			case x86asm.Rel:
				if target := next + int(arg); target < 0 || target >= len(original) {
					return nil, fmt.Errorf("%v at %#x leads out of it", inst, at)
				}
			case x86asm.Mem:
				loads := i == 1 && inst.MemBytes > 0 && inst.MemBytes < 8 && inst.Op != x86asm.XCHG // eight bytes could be an address
				if arg.Base == x86asm.RIP && loads {
					binary.LittleEndian.PutUint32(code[at+inst.PCRelOff:], uint32(len(code)-next))
					code = append(code, outside(next+int(int32(arg.Disp)), inst.MemBytes)...)
				} else if arg.Base == x86asm.RIP || arg.Segment == x86asm.FS || inst.Op == x86asm.JMP || inst.Op == x86asm.CALL {
					return nil, fmt.Errorf("%v at %#x refers to what is not in it", inst, at)
				}
			}
		}
		at = next
	}
	return code, nil
}
