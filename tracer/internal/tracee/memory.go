package tracee

import (
	"bytes"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// PageSize is the unit in which memory is mapped.
const PageSize = 4096

// A Span is a range of guest memory, laid out as struct iovec.
type Span struct {
	Addr Addr
	Len  uint64
}

func (t TID) copy(call uintptr, at Addr, local []byte) int {
	if len(local) == 0 || at == 0 {
		return 0
	}
	ours := unix.Iovec{Base: &local[0], Len: uint64(len(local))}
	theirs := Span{at, ours.Len}
	n, _, errno := syscall.RawSyscall6(call, uintptr(t), uintptr(unsafe.Pointer(&ours)), 1, uintptr(unsafe.Pointer(&theirs)), 1, 0)
	if errno != 0 {
		return 0
	}
	return int(n)
}

// Read fills p from guest memory up to the first bad address, and returns how much it read.
func (t TID) Read(at Addr, p []byte) int { return t.copy(unix.SYS_PROCESS_VM_READV, at, p) }

// Write copies p to guest memory up to the first bad address, and returns how much it wrote.
func (t TID) Write(at Addr, p []byte) int { return t.copy(unix.SYS_PROCESS_VM_WRITEV, at, p) }

// A Batch is up to four values that are to be written to guest memory in one system call.
type Batch struct {
	ours         [4]unix.Iovec
	theirs       [4]Span
	count, bytes uintptr
}

// Add puts an array in the batch, unless it is empty or the address is null.
func Add[T any](b *Batch, at Addr, values []T) {
	if raw := bytesOf(values); at != 0 && len(raw) > 0 {
		b.ours[b.count], b.theirs[b.count] = unix.Iovec{Base: &raw[0], Len: uint64(len(raw))}, Span{at, uint64(len(raw))}
		b.count, b.bytes = b.count+1, b.bytes+uintptr(len(raw))
	}
}

// WriteBatch writes in order up to the first bad address, and reports whether there was none.
func (t TID) WriteBatch(b *Batch) bool {
	if b.count == 0 {
		return true
	}
	n, _, errno := syscall.RawSyscall6(unix.SYS_PROCESS_VM_WRITEV, uintptr(t), uintptr(unsafe.Pointer(&b.ours)), b.count, uintptr(unsafe.Pointer(&b.theirs)), b.count, 0)
	return errno == 0 && n == b.bytes
}

// A Snapshot is a short stretch of guest memory. It saves system calls where a call's arguments lie close together, as they do on a stack.
type Snapshot struct {
	at     Addr
	data   []byte
	buffer [1024]byte
}

// Take reads the stretch that covers the spans, if that is short enough and the snapshot is empty. Spans at a null address do not count.
func (s *Snapshot) Take(t TID, spans ...Span) {
	if len(s.data) > 0 {
		return
	}
	from, to := Addr(AddressLimit), Addr(0)
	for _, span := range spans {
		if span.Addr != 0 && span.Addr < AddressLimit && span.Len > 0 && span.Len <= uint64(len(s.buffer)) {
			from, to = min(from, span.Addr), max(to, span.Addr+Addr(span.Len))
		}
	}
	if from < to && to-from <= Addr(len(s.buffer)) {
		s.Set(from, s.buffer[:t.Read(from, s.buffer[:to-from])])
	}
}

// Set makes a snapshot of a copy that someone else has made.
func (s *Snapshot) Set(at Addr, data []byte) { s.at, s.data = at, data }

// Drop empties the snapshot. That must be done before the memory can change.
func (s *Snapshot) Drop() { s.data = s.data[:0] }

// LoadFrom is LoadAll, from the snapshot if that has the whole array.
func LoadFrom[T any](s *Snapshot, t TID, at Addr, values []T) bool {
	raw := bytesOf(values)
	if offset := at - s.at; offset < Addr(len(s.data)) && len(raw) <= len(s.data)-int(offset) {
		copy(raw, s.data[offset:])
		return true
	}
	return t.Read(at, raw) == len(raw)
}

// SwapCode replaces some bytes by as many others, and reports whether they were there. Unlike PatchCode, it needs no ptrace stop.
func (t TID) SwapCode(at Addr, old, code []byte) bool {
	return t.SwapCodeAtEach([]Addr{at}, old, code) == 1
}

// SwapCodeAtEach is SwapCode for many places, and returns at how many the bytes were.
func (t TID) SwapCodeAtEach(places []Addr, old, code []byte) (swapped int) {
	present, memory := make([]byte, len(old)), -1
	for _, at := range places {
		clear(present)
		if t.Read(at, present); !bytes.Equal(present, old) {
			continue
		}
		if memory < 0 {
			var err error
			if memory, err = unix.Open(t.Path("mem"), unix.O_WRONLY|unix.O_CLOEXEC, 0); err != nil {
				return 0
			}
		}
		if n, _ := unix.Pwrite(memory, code, int64(at)); n == len(code) {
			swapped++
		}
	}
	if memory >= 0 {
		unix.Close(memory)
	}
	return swapped
}

// ReadString reads a C string of at most PATH_MAX bytes.
func (t TID) ReadString(at Addr) (string, bool) {
	var buffer [unix.PathMax]byte
	for _, size := range [...]int{256, len(buffer)} {
		n := t.Read(at, buffer[:size])
		if end := bytes.IndexByte(buffer[:n], 0); end >= 0 {
			return string(buffer[:end]), true
		}
	}
	return "", false
}

func bytesOf[T any](values []T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(values))), len(values)*int(unsafe.Sizeof(values[0])))
}

// Load reads a value that has the kernel's layout and holds no Go pointers.
func Load[T any](t TID, at Addr) (value T, ok bool) {
	ok = LoadAll(t, at, unsafe.Slice(&value, 1))
	return value, ok
}

// Store writes a value that has the kernel's layout.
func Store[T any](t TID, at Addr, value T) bool { return StoreAll(t, at, unsafe.Slice(&value, 1)) }

// LoadAll reads an array.
func LoadAll[T any](t TID, at Addr, values []T) bool {
	raw := bytesOf(values)
	return t.Read(at, raw) == len(raw)
}

// StoreAll writes an array.
func StoreAll[T any](t TID, at Addr, values []T) bool {
	raw := bytesOf(values)
	return t.Write(at, raw) == len(raw)
}
