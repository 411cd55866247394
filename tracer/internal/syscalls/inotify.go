package syscalls

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
)

const inotifyName = "anon_inode:inotify"

// readInotify reads events that are ready. The cookies that pair those of a rename count all of the host's.
func (x *transfer) readInotify() outcome {
	const cookieAt, nameLengthAt = 8, 12
	n, err := unix.Read(x.file.FD, x.buffer[:min(x.size, chunkSize)])
	if err != nil {
		return sched.Fail(errnoOf(err))
	}
	for rest := x.buffer[:n]; len(rest) > 0; rest = rest[unix.SizeofInotifyEvent+binary.NativeEndian.Uint32(rest[nameLengthAt:]):] {
		binary.NativeEndian.PutUint32(rest[cookieAt:], uint32(x.cookies.of(uint64(binary.NativeEndian.Uint32(rest[cookieAt:])))))
	}
	return x.deliver(x.buffer[:n])
}
