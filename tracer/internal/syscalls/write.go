package syscalls

import (
	"errors"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// write(2), writev(2), pwrite(2), pwritev(2), sendto(2) and sendmsg(2)
func (c call) write() outcome {
	f := c.file(c.Int(0))
	if f == nil || f.Kind != files.Disk && f.Kind < files.Pseudo {
		return sched.Continue
	}
	x := c.begin(f, true)
	if x == nil || x.size == 0 && f.Kind != files.Socket {
		return sched.Continue
	}
	switch f.Kind {
	case files.Pipe:
		c.notePipeWrite(f)
		return x.pump()
	case files.Socket:
		c.notePipeWrite(f)
		return x.send()
	case files.Terminal:
		return x.writeTerminal()
	case files.Disk:
		if c.inodes.Stamp(f.ID, inodes.Write); c.logs[f.ID] != nil && x.offset < 0 {
			return x.writeLog(c.logs[f.ID])
		}
		c.noteUse(x.fd, f, inodes.Writes)
	}
	x.recordAll()
	if result, made := c.t.TakeHandover(); made {
		return sched.Continued(result)
	}
	return sched.Continue // an eventfd that is full is left to the safety net
}

// pump writes to a pipe or stream through our copy, in as many pieces as it
// takes. Linux would sleep between them, which only we may let a thread do.
func (x *transfer) pump() outcome {
	d := detailsOf(x.file)
	if d.inherited && x.t.Waiting() == nil {
		x.recordAll() // whole, since the pieces in which it is taken depend on its reader
	}
	for x.size > 0 {
		var data []byte
		made, handedOver := x.t.TakeHandover()
		n, errno := int(made), unix.Errno(0)
		if handedOver && made == -int64(unix.EAGAIN) {
			errno = unix.EAGAIN
		} else if data = x.gather(); len(data) == 0 {
			return x.partial(unix.EFAULT)
		} else if !handedOver || n <= 0 || n > len(data) {
			n, errno = x.writeNow(data)
		}
		switch {
		case errno == 0:
			if !d.inherited {
				x.recordWrite(x.fd, x.file, data[:n])
			}
			x.advance(n)
		case errno == unix.EINTR:
		case errno == unix.EPIPE:
			return x.brokenPipe()
		case errno != unix.EAGAIN:
			return x.partial(errno)
		case d.inherited && x.t.Waiting() == nil && x.awaitReader(x.file):
		case x.blocking():
			return x.wait(x.pump)
		default:
			if x.done == 0 {
				x.t.Polled()
			}
			return x.partial(unix.EAGAIN)
		}
	}
	return sched.Return(int64(x.done))
}

func (x *transfer) brokenPipe() outcome {
	if detailsOf(x.file).outside {
		x.node.Unrepeatable("the reader of the program's output went away; send the output to a file")
	}
	switch {
	case x.done == 0 && !x.replaced():
		x.t.CheckSignals()
		return sched.Return(x.t.Attempt()) // for Linux's own SIGPIPE
	case x.file.Kind == files.Pipe:
		_ = x.t.Process.PID.Queue(x.t.TID, &tracee.Siginfo{Signo: int32(unix.SIGPIPE), Code: tracee.FromQueue})
		x.t.CheckSignals()
	}
	return x.partial(unix.EPIPE)
}

// writeNow writes without sleeping, whatever the file's own mode.
func (x *transfer) writeNow(data []byte) (int, unix.Errno) {
	f := x.file
	if f.Kind == files.Socket {
		n, err := unix.SendmsgN(f.FD, data, nil, nil, x.flags&unix.MSG_MORE|unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL)
		x.network.sentOn(f)
		return n, errnoOf(err)
	}
	iov := unix.Iovec{Base: &data[0], Len: uint64(len(data))}
	written, _, errno := unix.RawSyscall6(unix.SYS_PWRITEV2, uintptr(f.FD), uintptr(unsafe.Pointer(&iov)), 1, ^uintptr(0), 0, unix.RWF_NOWAIT)
	if errno != unix.EOPNOTSUPP {
		return int(written), errno
	}
	// FIFOs, and all pipes before Linux 6.4.
	if detailsOf(f).outside {
		// Others use this open file, so leave its mode alone. Room for anything is room for a page.
		if f.Poll(unix.POLLOUT) == 0 {
			return 0, unix.EAGAIN
		}
		data = data[:min(len(data), tracee.PageSize)]
	} else if f.Blocking() {
		_ = unix.SetNonblock(f.FD, true)
		defer func() { _ = unix.SetNonblock(f.FD, false) }()
	}
	n, err := unix.Write(f.FD, data)
	return n, errnoOf(err)
}

func errnoOf(err error) unix.Errno {
	errno, _ := errors.AsType[unix.Errno](err)
	return errno
}
