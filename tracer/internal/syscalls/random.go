package syscalls

import (
	"fmt"
	"math/rand/v2"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// fillRandom fills guest memory up to the first bad address, and returns how much that was.
func (s *State) fillRandom(t *sched.Thread, span tracee.Span) (filled int) {
	t.Record(trace.Event{Kind: trace.Emulated, Data: []byte("random"), Value: int64(s.random.Uint64())})
	for left := int(span.Len); left > 0; left = int(span.Len) - filled {
		data := s.buffer[:min(left, chunkSize)]
		_, _ = s.random.Read(data)
		n := t.TID.Write(span.Addr+tracee.Addr(filled), data)
		if filled += n; n < len(data) {
			break
		}
	}
	return filled
}

// getrandom(2)
func (c call) getrandom() outcome {
	const exclusive = unix.GRND_RANDOM | unix.GRND_INSECURE
	size, flags := min(c.Args[1], maxTransfer), c.Int(2)
	if flags&^(exclusive|unix.GRND_NONBLOCK) != 0 || flags&exclusive == exclusive {
		return invalid
	}
	n := c.fillRandom(c.t, tracee.Span{Addr: c.Addr(0), Len: size})
	if n == 0 && size > 0 {
		return fault
	}
	return sched.Return(int64(n))
}

func (x *transfer) readRandom() outcome {
	for _, span := range x.spans {
		n := x.fillRandom(x.t, span)
		if x.done += n; uint64(n) < span.Len {
			break
		}
	}
	return x.partial(unix.EFAULT)
}

func uuid(source *rand.ChaCha8) []byte {
	var b [16]byte
	_, _ = source.Read(b[:])
	b[6], b[8] = b[6]&0x0f|0x40, b[8]&0x3f|0x80 // version 4, RFC 9562
	return fmt.Appendf(nil, "%x-%x-%x-%x-%x\n", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
}
