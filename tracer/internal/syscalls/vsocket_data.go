package syscalls

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"hash/crc32"
	"io"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/network/sockets"
	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
	"github.com/vtsandbox/vtsandbox/tracer/internal/vsockets"
)

// unpackVirtual leaves the arguments that unpack refuses to Linux, which fails them before it looks at the placeholder.
func (x *transfer) unpackVirtual(writes bool) (o outcome, ok bool) {
	switch x.writes = writes; {
	case !x.unpack():
		return sched.Continue, false
	case x.flags&unix.MSG_OOB != 0 && writes:
		x.node.WarnOnce("a program sent urgent data, which the emulated network does not have")
		return sched.Fail(unix.EOPNOTSUPP), false
	case x.flags&unix.MSG_FASTOPEN != 0 && writes:
		return sched.Fail(unix.EOPNOTSUPP), false
	case x.flags&unix.MSG_OOB != 0 && x.file.Type == unix.SOCK_STREAM:
		return invalid, false
	case x.flags&unix.MSG_ERRQUEUE != 0 && !writes:
		return sched.Fail(unix.EAGAIN), false
	case x.size == 0 && !x.onSocket() && !writes:
		return succeed, false
	}
	return o, true
}

// read(2), readv(2), recvfrom(2) and recvmsg(2)
func (x *transfer) readVirtual() outcome {
	if o, ok := x.unpackVirtual(false); !ok {
		return o
	}
	x.noteHabit()
	return x.persist(x.take)
}

// A sink is the rest of a guest's buffers. The stack writes straight to them.
type sink struct {
	*transfer
	discards, faulted bool
}

func (s *sink) Write(data []byte) (int, error) {
	fits, before := data[:min(len(data), s.size)], s.done
	if s.discards {
		s.advance(len(fits))
	} else {
		s.faulted = !s.scatter(fits)
	}
	if s.done-before < len(data) {
		return s.done - before, io.ErrShortWrite
	}
	return len(data), nil
}

func (x *transfer) take() unix.Errno {
	s, peek := x.virtualSocket(), x.flags&unix.MSG_PEEK != 0
	stream, first := s.Type == unix.SOCK_STREAM, x.done == 0
	all := x.flags&unix.MSG_WAITALL != 0 && stream && s.Events()&unix.POLLRDHUP == 0 && x.blocking()
	if queued, _ := s.Queued(); all && peek && queued < x.size {
		return unix.EAGAIN
	} else if !first && queued == 0 && !all {
		return 0 // leave any error for the next call
	}
	to := sink{transfer: x, discards: x.flags&unix.MSG_TRUNC != 0 && stream}
	switch got, errno := s.Receive(&to, peek); {
	case errno != 0:
		return errno
	case to.faulted || first && !x.describeMessage(&got):
		return unix.EFAULT
	case all && x.size > 0:
		return unix.EAGAIN
	case x.flags&unix.MSG_TRUNC != 0 && !stream:
		x.done = got.Total
	}
	return 0
}

// describeMessage tells the guest what comes with the data, and reports whether its pointers were good.
func (x *transfer) describeMessage(got *sockets.Received) bool {
	s := x.virtualSocket()
	s.LastStamp = x.clock.Elapsed() - got.Age
	if x.Nr == unix.SYS_RECVFROM && x.Addr(4) != 0 {
		return x.tellSized(x.Addr(4), x.Addr(5), sockaddr(got.Peer), false) == 0
	} else if x.Nr != unix.SYS_RECVMSG {
		return true
	}
	header, name := x.header, sockaddr(got.Peer)
	if header.flags = 0; got.Total > got.Count {
		header.flags = unix.MSG_TRUNC
	}
	if s.Stamping != 0 {
		stamp := unix.SocketControlMessage{Header: unix.Cmsghdr{Level: unix.SOL_SOCKET, Type: int32(s.Stamping)}}
		stamp.Data, _ = binary.Append(nil, binary.NativeEndian, x.stampOf(s, s.Stamping == unix.SO_TIMESTAMP || s.Stamping == unix.SO_TIMESTAMP_NEW))
		got.Control = append([]unix.SocketControlMessage{stamp}, got.Control...)
	}
	control, cut := encodeControl(got.Control, int(min(header.controlLen, chunkSize)))
	if header.controlLen = uint64(len(control)); cut {
		header.flags |= unix.MSG_CTRUNC
	}
	if header.name != 0 {
		header.nameLen, name = uint32(len(name)), name[:min(len(name), int(header.nameLen))]
	} else {
		name = nil
	}
	return x.t.TID.Write(header.name, name) == len(name) && x.t.TID.Write(header.control, control) == len(control) &&
		tracee.Store(x.t.TID, x.Addr(1), header)
}

// stampOf returns when the socket's latest message arrived, as a timespec or in the layout of a timeval.
func (c call) stampOf(s *vsockets.Socket, microseconds bool) unix.Timespec {
	stamp := timespec(c.clock.Wall.Now() - clock.Time(c.clock.Elapsed()-s.LastStamp))
	if microseconds {
		stamp.Nsec /= 1000
	}
	return stamp
}

// encodeControl lays messages out as cmsg(3) does, and cuts the first that does not fit.
func encodeControl(messages []unix.SocketControlMessage, room int) (encoded []byte, cut bool) {
	for _, m := range messages {
		left := room - len(encoded)
		if cut = cut || left < unix.CmsgLen(len(m.Data)); left < unix.SizeofCmsghdr {
			break
		}
		m.Header.SetLen(min(unix.CmsgLen(len(m.Data)), left))
		whole := make([]byte, unix.CmsgSpace(len(m.Data)))
		_, _ = binary.Encode(whole, binary.NativeEndian, m.Header)
		copy(whole[unix.SizeofCmsghdr:], m.Data)
		encoded = append(encoded, whole[:min(len(whole), left)]...)
	}
	return encoded, cut
}

// write(2), writev(2), sendto(2) and sendmsg(2)
func (x *transfer) writeVirtual() outcome {
	if o, ok := x.unpackVirtual(true); !ok {
		return o
	}
	x.noteHabit()
	return x.persist(x.put)
}

// A payload is the rest of what a guest is writing. The stack reads it straight from the guest's memory.
type payload struct {
	*transfer
	sum uint32
}

func (p *payload) Len() int { return p.size }

func (p *payload) Read(data []byte) (int, error) {
	if p.size == 0 {
		return 0, io.EOF
	}
	data = data[:min(len(data), p.size)]
	if p.each(data, tracee.TID.Read) < len(data) {
		return 0, unix.EFAULT
	}
	p.advance(len(data))
	p.sum = crc32.Update(p.sum, castagnoli, data)
	return len(data), nil
}

func (x *transfer) put() unix.Errno {
	envelope, errno := x.envelope()
	data, before := payload{transfer: x}, x.done
	for errno == 0 {
		var n int
		sent := x.done
		n, errno = x.virtualSocket().Send(&data, envelope)
		if x.done = sent + n; x.size == 0 { // at an error, it has read more than it took
			break
		}
	}
	if x.done > before {
		x.t.Record(trace.Event{Kind: trace.Wrote, Code: int32(x.fd), Value: int64(data.sum)})
	}
	return errno
}

func (x *transfer) envelope() (envelope sockets.Envelope, errno unix.Errno) {
	at, size := x.header.name, int(int32(x.header.nameLen))
	if x.Nr == unix.SYS_SENDTO {
		at, size = x.Addr(4), x.Int(5)
	}
	if x.file.Type == unix.SOCK_STREAM {
		return envelope, 0
	}
	if at != 0 && size != 0 {
		envelope.Peer, errno = x.address(at, size)
	}
	if control := make([]byte, min(x.header.controlLen, tracee.PageSize)); errno == 0 && len(control) > 0 {
		if x.t.TID.Read(x.header.control, control) < len(control) {
			return envelope, unix.EFAULT
		}
		var err error
		if envelope.Control, err = unix.ParseSocketControlMessage(control); err != nil {
			return envelope, unix.EINVAL
		}
	}
	for _, m := range envelope.Control {
		if m.Header.Level == unix.IPPROTO_UDP {
			return envelope, unix.EIO // as for a card that cannot cut datagrams up, so programs do it themselves
		}
	}
	return envelope, errno
}

// recvmmsg(2)
func (x *transfer) recvmmsgVirtual() outcome {
	limit, errno := x.call.deadline(x.Addr(4), nil)
	if errno != 0 {
		return sched.Fail(errno)
	}
	return x.eachMessage(unix.SYS_RECVMSG, func(m *transfer) unix.Errno {
		if x.done > 0 && (limit.Passed() || x.file.Poll(0)&unix.POLLERR != 0) {
			return unix.ETIMEDOUT // any error ends the call with its count
		}
		errno := m.take()
		if errno == 0 && x.flags&unix.MSG_WAITFORONE != 0 {
			x.flags |= unix.MSG_DONTWAIT
		}
		return errno
	})
}

// sendmmsg(2)
func (x *transfer) sendmmsgVirtual() outcome {
	x.writes = true
	return x.eachMessage(unix.SYS_SENDMSG, (*transfer).put)
}

// eachMessage makes a step of each entry in the call's array, as if it were a call of its own.
func (x *transfer) eachMessage(nr int32, step func(*transfer) unix.Errno) outcome {
	const headerSize = tracee.Addr(unsafe.Sizeof(msghdr{}))
	var m *transfer
	x.flags = x.Int(3)
	return x.persist(func() unix.Errno {
		for ; x.done < int(min(uint32(x.Args[2]), maxSpans)); x.done, m = x.done+1, nil {
			at := x.Addr(1) + tracee.Addr(x.done)*(headerSize+8)
			if m == nil {
				single := &tracee.Call{Nr: nr, Args: [6]uint64{x.Args[0], uint64(at), uint64(x.flags)}}
				m = &transfer{call: call{x.State, single, x.t}, fd: x.fd, file: x.file}
				if o, ok := m.unpackVirtual(x.writes); !ok {
					x.flags |= unix.MSG_DONTWAIT
					return o.Errno(unix.EFAULT)
				}
			}
			if errno := step(m); errno != 0 && (m.done == 0 || errno == unix.EAGAIN && x.blocking()) {
				return errno
			} else if !tracee.Store(x.t.TID, at+headerSize, uint32(m.done)) {
				return unix.EFAULT
			} else if errno != 0 {
				x.done++
				break
			}
		}
		return 0
	})
}

// spliceVirtual serves sendfile(2) and splice(2) from a file or a pipe to a socket, and splice from a stream to a pipe.
func (s *splicing) spliceVirtual() outcome {
	in, out := s.in, s.out
	if s.noWaiting && in.file.Kind == files.Pipe {
		in.flags = unix.MSG_DONTWAIT
	} else if s.noWaiting {
		out.flags = unix.MSG_DONTWAIT
	}
	switch {
	case in.replaced():
		return sched.Fail(unix.EBADF)
	case s.Nr == unix.SYS_SENDFILE && in.file.Kind == files.Disk:
		return out.persist(s.feedSocket)
	case s.Nr != unix.SYS_SPLICE || in.file.Kind != files.Pipe && (out.file.Kind != files.Pipe || in.file.Type != unix.SOCK_STREAM):
		return invalid
	case s.offset != 0 || s.Addr(3) != 0:
		return sched.Fail(unix.ESPIPE)
	}
	for _, side := range [...]struct {
		*transfer
		events int16
	}{{in, unix.POLLIN}, {out, unix.POLLOUT}} {
		if side.file.Poll(side.events) != 0 {
			continue
		} else if side.blocking() {
			return side.wait(s.spliceVirtual)
		}
		s.t.Polled()
		return sched.Fail(unix.EAGAIN)
	}
	if in.file.Kind == files.Pipe {
		return out.persist(s.feedSocket)
	}
	return s.drainSocket()
}

func (s *splicing) feedSocket() unix.Errno {
	source, err := s.t.CopyFD(s.in.fd)
	if err != nil {
		return unix.EBADF
	}
	defer unix.Close(source)
	for s.count > 0 {
		data, consume, errno := s.peek(source)
		if errno == unix.EAGAIN || errno == 0 && len(data) == 0 {
			break
		}
		var n int
		if errno == 0 {
			n, errno = s.out.virtualSocket().Send(bytes.NewReader(data), sockets.Envelope{})
		}
		if errno != 0 {
			return errno
		}
		s.recordWrite(s.out.fd, s.out.file, data[:n])
		consume(n)
		s.count, s.out.done = s.count-uint64(n), s.out.done+n
	}
	return 0
}

// A pipeSink writes to a pipe for as long as that has room.
type pipeSink struct {
	*splicing
	errno unix.Errno
}

func (p *pipeSink) Write(data []byte) (n int, _ error) {
	if fits := data[:min(uint64(len(data)), p.count)]; len(fits) > 0 {
		n, p.errno = p.out.writeNow(fits)
		n = max(n, 0)
	}
	if p.count -= uint64(n); n < len(data) {
		return n, io.ErrShortWrite
	}
	return n, nil
}

func (s *splicing) drainSocket() outcome {
	to := pipeSink{splicing: s}
	got, errno := s.in.virtualSocket().Receive(&to, false)
	if got.Count == 0 {
		return sched.Fail(cmp.Or(errno, to.errno))
	}
	return sched.Return(int64(got.Count))
}
