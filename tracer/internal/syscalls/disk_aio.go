package syscalls

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/iosync"
	"github.com/vtsandbox/vtsandbox/tracer/internal/aio"
	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

func (c call) aioKey() aio.Key { return aio.Key{Space: processOf(c.t.Process).space, Ring: c.Addr(0)} }

// io_destroy(2)
func (c call) ioDestroy(plain handler) outcome {
	c.disks.contexts.Destroy(c.aioKey())
	return plain(c)
}

// io_submit(2)
func (c call) ioSubmit(handler) outcome {
	a, count := c.disks.contexts.Find(c.t, c.aioKey()), int64(c.Args[1])
	if a == nil || count < 0 {
		return invalid
	}
	x := transfer{call: c}
	for ; int64(x.done) < count; x.done++ {
		at, ok := load[tracee.Addr](c, c.Addr(2)+tracee.Addr(8*x.done))
		request, readable := load[aio.Request](c, at)
		if !ok || !readable {
			return x.partial(unix.EFAULT)
		} else if a.Full(c.t.TID) {
			return x.partial(unix.EAGAIN)
		} else if errno := c.submit(a, at, request); errno != 0 {
			return x.partial(errno)
		}
	}
	return sched.Return(count)
}

// aioCalls has, by opcode, the plain call and its kind of operation.
var aioCalls = map[uint16]struct {
	nr   int32
	kind iosync.Kind
}{
	0: {unix.SYS_PREAD64, iosync.Read}, 1: {unix.SYS_PWRITE64, iosync.Write}, 2: {unix.SYS_FSYNC, iosync.Flush},
	3: {unix.SYS_FDATASYNC, iosync.Flush}, 7: {unix.SYS_PREADV, iosync.Read}, 8: {unix.SYS_PWRITEV, iosync.Write},
}

func (c call) submit(a *aio.Context, at tracee.Addr, request aio.Request) unix.Errno {
	const hasEventFD = 1
	plain, known := aioCalls[request.Opcode]
	f, eventFD := c.file(int(request.FD)), -1
	switch {
	case f == nil || plain.kind == iosync.Read && !f.Readable || plain.kind == iosync.Write && !f.Writable:
		return unix.EBADF
	case !known || f.Kind > files.Random || request.Offset < 0: // a poll, or a file that could wait for another thread
		return unix.EINVAL
	}
	made := call{c.State, &tracee.Call{Nr: plain.nr, Args: [6]uint64{uint64(request.FD), uint64(request.Buffer), request.Count, uint64(request.Offset)}}, c.t}
	var x transfer
	if plain.kind != iosync.Flush {
		begun := made.begin(f, plain.kind == iosync.Write)
		if begun == nil {
			return unix.EINVAL
		}
		x = *begun
	}
	if request.Flags&hasEventFD != 0 {
		if notified := c.file(int(request.ResultFD)); notified == nil || notified.Name != eventfdName {
			return unix.EINVAL
		}
		eventFD, _ = c.t.CopyFD(int(request.ResultFD))
	}
	op, onDisk := c.operation(plain.kind, int(request.FD), request.Offset, int64(x.size))
	if applyFlags(&op, int(request.RWFlags)); plain.kind == iosync.Write && f.Kind == files.Disk {
		c.inodes.Stamp(f.ID, inodes.Write)
		x.recordAll()
	} else if plain.kind == iosync.Read && f.Kind == files.Disk {
		c.recordInput(x.fd, f)
	}
	result, done := made.perform(op, onDisk)
	a.CompleteAt(c.node.After(done-c.clock.Elapsed()), aio.Event{Data: request.Data, Request: at, Result: result}, eventFD)
	return 0
}

// perform makes the call at once, and returns its result and when it is done.
func (c call) perform(op iosync.Operation, onDisk bool) (result int64, done time.Duration) {
	if done = c.clock.Elapsed(); onDisk && c.config.Monitor != nil {
		return c.measureOperation(*c.Call, op)
	} else if onDisk {
		r := c.config.Disk.Plan(op)
		if done = c.config.Disk.Serve(done, r); r.Failure != 0 {
			return -int64(r.Failure), done
		}
	}
	return c.t.Perform(*c.Call), done
}

// io_getevents(2)
func (c call) ioGeteventsOnDisk(handler) outcome {
	a, least, most := c.disks.contexts.Find(c.t, c.aioKey()), int64(c.Args[1]), int64(c.Args[2])
	deadline, errno := c.deadline(c.Addr(4), nil)
	if a == nil || least < 0 || least > most {
		return invalid
	} else if errno != 0 {
		return sched.Fail(errno)
	}
	take := func() outcome {
		count, errno := a.Take(c.t.TID, c.Addr(3), most)
		if errno != 0 {
			return sched.Fail(errno)
		} else if count == 0 {
			c.t.Polled()
		}
		return sched.Return(int64(count))
	}
	w := &sched.Wait{What: sched.Named("asynchronous I/O"), Deadline: deadline, Timeout: take, Interrupted: failing(unix.EINTR)}
	w.Done = func() { a.Leave(c.t) }
	w.Retry = func() outcome {
		if a.Awaits(c.t, least) {
			return sched.Block(w)
		}
		return take()
	}
	return w.Retry()
}
