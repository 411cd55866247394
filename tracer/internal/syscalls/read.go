package syscalls

import (
	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
)

const eventfdName = "anon_inode:[eventfd]"

// read(2), readv(2), pread(2), preadv(2), recvfrom(2) and recvmsg(2)
func (c call) read() outcome {
	f := c.file(c.Int(0))
	if f != nil && f.Kind == files.Disk {
		c.recordInput(c.Int(0), f)
	}
	if f != nil {
		c.chargeForRead(f)
	}
	if f == nil || f.Kind < files.Random || f.Kind == files.Epoll {
		return sched.Continue
	}
	x := c.begin(f, false)
	if x == nil {
		return sched.Continue
	}
	if tf := detailsOf(f).timer; tf != nil {
		return x.readTimer(tf)
	}
	if x.size == 0 && !x.onSocket() {
		return sched.Continue
	}
	c.takeInput(f)
	switch f.Kind {
	case files.Random:
		return x.readRandom()
	case files.Pseudo:
		return x.readPseudo()
	case files.Terminal:
		return x.readTerminal()
	case files.Socket:
		return x.receive()
	}
	return x.readStream()
}

func (c call) chargeForRead(f *files.File) {
	if c.Nr == unix.SYS_READ || c.Nr == unix.SYS_PREAD64 {
		c.moved(f, int(min(c.Args[2], mostToRead(f))))
	}
}

// mostToRead bounds a read whose result we do not see. What comes through a pipe or a socket was counted as it was written.
func mostToRead(f *files.File) uint64 {
	switch null := unix.Mkdev(1, 3); {
	case f.Kind == files.Disk:
		return min(uint64(detailsOf(f).size), maxTransfer)
	case f.Kind == files.Random || f.Kind == files.Null && f.Rdev != null:
		return maxTransfer
	}
	return 0
}

// readStream reads a pipe, a device or an anonymous object.
func (x *transfer) readStream() outcome {
	if x.file.Kind == files.Signals {
		if x.refreshSignalfds(); x.file.Poll(unix.POLLIN) != 0 && !x.replaced() {
			return x.readSignals()
		}
	}
	return x.readWhenReady(x.readStream)
}

// readWhenReady leaves the read to Linux as soon as it would not sleep there.
func (x *transfer) readWhenReady(again func() outcome) outcome {
	events := x.file.Poll(unix.POLLIN)
	finishedInput := x.file.Kind == files.Pipe && detailsOf(x.file).inherited && events&unix.POLLHUP != 0
	switch ready := events != 0; {
	case ready && x.replaced(), finishedInput: // the second, so that the data goes in the digest
		return x.readForGuest()
	case ready && x.file.Name == inotifyName:
		return x.readInotify()
	case ready:
		return sched.Continue
	case !x.blocking():
		x.t.Polled()
		return sched.Continue
	case x.t.Waiting() == nil && x.mayNotWait():
		if result := x.t.Attempt(); !wouldSleep(result) {
			return sched.Return(result)
		}
	}
	return x.wait(again)
}

// mayNotWait picks out the files that can poll as not ready and still answer a
// read at once: a FIFO that has never had a writer, an object that cannot be
// read or not so little, a socket that is listening.
func (x *transfer) mayNotWait() bool {
	switch x.file.Kind {
	case files.Pipe:
		return x.isFIFO(x.file)
	case files.Object:
		return x.size < 8 || x.file.Name != eventfdName
	case files.Signals:
		return x.size < 128
	case files.Socket:
		return x.file.Type != unix.SOCK_DGRAM && x.file.Option(unix.SO_ACCEPTCONN) != 0
	}
	return false
}

// readForGuest reads through our copy of a file that is ready.
func (x *transfer) readForGuest() outcome {
	if x.file.Kind == files.Signals {
		return sched.Fail(unix.EBADF)
	}
	data := x.buffer[:min(x.size, chunkSize)]
	var n int
	var err error
	if x.file.Kind == files.Socket {
		n, _, err = unix.Recvfrom(x.file.FD, data, x.flags&unix.MSG_PEEK|unix.MSG_DONTWAIT)
	} else {
		n, err = unix.Read(x.file.FD, data)
	}
	if err != nil {
		return sched.Fail(errnoOf(err))
	}
	if detailsOf(x.file).inherited {
		x.t.Record(trace.Event{Kind: trace.Input, Code: int32(x.fd), Value: checksum(data[:n])})
	}
	return x.deliver(data[:n])
}
