package syscalls

import (
	"io"
	"math"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// A splicing is a call that moves data from one descriptor to another.
type splicing struct {
	call
	in, out   *transfer
	offset    tracee.Addr // points to where in the input to start, if it is not null
	count     uint64
	noWaiting bool // on a pipe
}

// sendfile(2), splice(2), tee(2) and copy_file_range(2)
func (c call) splice() outcome {
	s := &splicing{call: c, offset: c.Addr(1), count: c.Args[4], noWaiting: c.Int(5)&unix.SPLICE_F_NONBLOCK != 0}
	from, to := c.Int(0), c.Int(2)
	switch c.Nr {
	case unix.SYS_SENDFILE:
		from, to, s.offset, s.count, s.noWaiting = c.Int(1), c.Int(0), c.Addr(2), c.Args[3], false
	case unix.SYS_TEE:
		to, s.offset, s.count, s.noWaiting = c.Int(1), 0, c.Args[2], c.Int(3)&unix.SPLICE_F_NONBLOCK != 0
	}
	in, out := c.file(from), c.file(to)
	s.in, s.out = &transfer{call: c, fd: from, file: in}, &transfer{call: c, fd: to, file: out, writes: true}
	switch {
	case in == nil || out == nil || !in.Readable || !out.Writable:
		return sched.Continue
	case s.count == 0 && c.Nr == unix.SYS_SENDFILE && out.Kind == files.Pipe && !detailsOf(out).outside:
		return s.leaveToLinux() // which waits for room even so
	case s.count == 0:
		return sched.Continue
	case in.Kind == files.Random || in.Kind == files.Pseudo:
		return invalid // as for many such files on Linux, so programs fall back on read
	case in.Kind == files.Disk:
		c.recordInput(from, in)
	}
	if in.Kind == files.Disk && out.Kind == files.Disk {
		c.inodes.Stamp(out.ID, inodes.Write)
		c.noteUse(to, out, inodes.Writes)
		return sched.Continue
	}
	if c.Nr == unix.SYS_COPY_FILE_RANGE {
		return sched.Continue
	}
	c.takeInput(in)
	c.unsettlePty(out)
	if detailsOf(in).socket != nil || detailsOf(out).socket != nil {
		return s.spliceVirtual()
	}
	return s.try()
}

func (s *splicing) try() outcome {
	in, out := s.in.file, s.out.file
	wellFormed := in.Kind == files.Pipe && s.offset == 0 && s.Nr != unix.SYS_SENDFILE || in.Kind != files.Pipe && out.Kind == files.Pipe ||
		in.Kind == files.Disk && s.Nr == unix.SYS_SENDFILE
	switch {
	case s.in.replaced() || s.out.replaced():
		return sched.Fail(unix.EBADF)
	case !wellFormed || !in.Open():
	case in.Poll(unix.POLLIN) == 0 && in.Blocking() && (!s.noWaiting || in.Kind != files.Pipe):
		return s.in.wait(s.try)
	}
	leaves := detailsOf(out).inherited && (out.Kind == files.Pipe || out.Kind == files.Socket)
	if leaves && wellFormed && (in.Kind == files.Disk || in.Kind == files.Pipe) {
		return s.copyOut()
	} else if leaves {
		s.node.Unrepeatable("the program spliced into its output, in pieces that depend on the reader; send the output to a file")
	}
	// A call that slept in Linux for room would go on while its reader ran, at moments that differ from run to run.
	switch plain := wellFormed && !leaves && (s.Nr != unix.SYS_SPLICE || s.Addr(3) == 0) && s.count <= math.MaxInt64; {
	case !plain || out.Kind != files.Socket && out.Kind != files.Pipe || !out.Blocking():
	case out.Kind == files.Socket && out.Type == unix.SOCK_STREAM && s.Nr != unix.SYS_TEE:
		s.count = min(s.count, maxTransfer)
		return s.pump()
	case out.Kind == files.Pipe && out.Poll(unix.POLLOUT) == 0 && !s.noWaiting && (in.Kind != files.Pipe || in.ID != out.ID && in.Blocking()):
		return s.out.wait(s.try)
	}
	return s.leaveToLinux()
}

// pump moves a file's or a pipe's data to a stream socket, in as many pieces as it takes. A call that fails before it has changed anything is left to Linux.
func (s *splicing) pump() outcome {
	source, err := s.t.CopyFD(s.in.fd)
	if err != nil {
		return s.out.partial(unix.EBADF)
	}
	defer unix.Close(source)
	for s.count > 0 && !s.in.replaced() {
		data, consume, _ := s.peek(source)
		if len(data) == 0 && s.out.done == 0 {
			return s.leaveToLinux()
		} else if len(data) == 0 {
			break
		}
		switch n, errno := s.out.writeNow(data); {
		case errno == 0:
			consume(n)
			s.moved(s.out.file, n)
			s.count, s.out.done = s.count-uint64(n), s.out.done+n
		case errno == unix.EAGAIN && s.out.done == 0:
			return s.out.wait(s.try)
		case errno == unix.EAGAIN:
			return s.out.wait(s.pump)
		case errno == unix.EPIPE && s.out.done == 0:
			return s.leaveToLinux() // for its SIGPIPE
		default:
			return s.out.partial(errno)
		}
	}
	return sched.Return(int64(s.out.done))
}

// leaveToLinux lets the call run there, and sleep if it must.
func (s *splicing) leaveToLinux() outcome {
	out := s.out.file
	w := &sched.Wait{
		What:   func() string { return s.describe([]interest{{s.out.fd, out, unix.POLLOUT}}) },
		Source: s.sourceOf(out, unix.POLLOUT), Timeout: failing(unix.EAGAIN),
	}
	if out.Kind == files.Socket {
		w.Deadline = s.socketDeadline(out, unix.SO_SNDTIMEO)
	}
	return s.t.Sleep(*s.Call, w, func(result int64) outcome {
		if result > 0 && out.Kind == files.Disk {
			s.inodes.Stamp(out.ID, inodes.Write)
		}
		s.network.sentOn(out)
		s.moved(out, int(max(result, 0)))
		return sched.Return(result)
	})
}

// copyOut moves a chunk to the program's output through our hands, so that how
// much is moved does not depend on the reader, and the data goes in the trace.
func (s *splicing) copyOut() outcome {
	source, err := s.t.CopyFD(s.in.fd)
	if err != nil {
		return sched.Fail(unix.EBADF)
	}
	defer unix.Close(source)
	data, consume, errno := s.peek(source)
	done := 0
	for errno == 0 && done < len(data) {
		var n int
		if n, errno = s.out.writeNow(data[done:]); errno == 0 {
			done += n
		} else if errno == unix.EAGAIN && s.awaitReader(s.out.file) {
			errno = 0
		} else if errno == unix.EAGAIN && done == 0 && !s.noWaiting && s.out.blocking() {
			return s.out.wait(s.try)
		} else if errno == unix.EPIPE && done == 0 {
			return s.out.brokenPipe()
		}
	}
	if done == 0 {
		return sched.Fail(errno)
	}
	s.recordWrite(s.out.fd, s.out.file, data[:done])
	consume(done)
	return sched.Return(int64(done))
}

// peek returns the next of the input, and a function that takes some of that away.
func (s *splicing) peek(source int) (data []byte, consume func(n int), errno unix.Errno) {
	data = s.buffer[:min(s.count, chunkSize)]
	if s.in.file.Kind == files.Pipe {
		var scratch [2]int
		if err := unix.Pipe2(scratch[:], unix.O_CLOEXEC|unix.O_NONBLOCK); err != nil {
			return nil, nil, errnoOf(err)
		}
		defer unix.Close(scratch[0])
		defer unix.Close(scratch[1])
		n, err := unix.Tee(source, scratch[1], len(data), unix.SPLICE_F_NONBLOCK)
		if n > 0 {
			got, _ := unix.Read(scratch[0], data) // less, from a pipe of packets
			n = int64(got)
		}
		return data[:max(n, 0)], func(n int) {
			if s.Nr != unix.SYS_TEE {
				_, _ = unix.Read(source, data[:n])
			}
		}, errnoOf(err)
	}
	start, _ := unix.Seek(source, 0, io.SeekCurrent)
	if s.offset != 0 {
		var ok bool
		if start, ok = load[int64](s.call, s.offset); !ok {
			return nil, nil, unix.EFAULT
		}
	}
	n, err := unix.Pread(source, data, start)
	return data[:max(n, 0)], func(n int) {
		if s.offset == 0 {
			_, _ = unix.Seek(source, int64(n), io.SeekCurrent)
		} else {
			tracee.Store(s.t.TID, s.offset, start+int64(n))
		}
	}, errnoOf(err)
}

// vmsplice(2) is served as writev or readv, which copy where it may share.
func (c call) vmsplice() outcome {
	f := c.file(c.Int(0))
	switch {
	case f == nil || f.Kind != files.Pipe:
		return sched.Continue
	case f.Writable:
		return c.write()
	}
	return c.read()
}
