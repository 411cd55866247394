package syscalls

import (
	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// wouldSleep reports whether Attempt's result means that the call got nowhere.
func wouldSleep(result int64) bool { return tracee.Interrupted(result) }

// socketDeadline applies SO_RCVTIMEO or SO_SNDTIMEO. Linux keeps the option,
// and never gets to act on it.
func (c call) socketDeadline(f *files.File, option int) sched.Deadline {
	if tv, err := unix.GetsockoptTimeval(f.FD, unix.SOL_SOCKET, option); err == nil {
		if d, _ := timevalDuration(*tv); d > 0 {
			return c.node.After(d)
		}
	}
	return sched.Deadline{}
}

func (x *transfer) receive() outcome {
	f := x.file
	switch {
	case x.flags&unix.MSG_ERRQUEUE != 0 || x.flags&unix.MSG_OOB != 0 && f.Type == unix.SOCK_STREAM:
		return sched.Continue
	case x.flags&unix.MSG_WAITALL != 0 && f.Type == unix.SOCK_STREAM && x.blocking():
		return x.receiveAll()
	case isRouteSocket(f) && !x.config.HostNetwork && f.Poll(unix.POLLIN) != 0 && !x.replaced():
		return x.receiveRoutes()
	case x.network.timestamps && x.header.controlLen > 0 && f.Poll(unix.POLLIN) != 0 && !x.replaced():
		if result := x.t.Attempt(); !wouldSleep(result) {
			if result >= 0 {
				x.restamp(x.Addr(1))
			}
			return sched.Return(result)
		}
		return x.wait(x.receive)
	}
	return x.readWhenReady(x.receive)
}

// receiveAll serves MSG_WAITALL. Linux takes the first part, with any address
// and control data, and we add the rest as it comes.
func (x *transfer) receiveAll() outcome {
	if x.flags&unix.MSG_PEEK != 0 {
		queued, err := unix.IoctlGetInt(x.file.FD, unix.SIOCINQ)
		ready := queued > 0 && (queued >= x.size || x.file.Family == unix.AF_UNIX) // even a peek at nothing waits for a byte
		switch {
		case err == nil && !ready && x.file.Poll(unix.POLLRDHUP) == 0:
			return x.wait(x.receiveAll)
		case x.replaced():
			return x.readForGuest()
		}
		return sched.Continue
	}
	if x.done == 0 && !x.replaced() {
		result := x.t.Attempt()
		if wouldSleep(result) {
			return x.wait(x.receiveAll)
		}
		if header, _ := load[msghdr](x.call, x.Addr(1)); result <= 0 || x.Nr == unix.SYS_RECVMSG && header.controlLen > 0 {
			return sched.Return(result)
		}
		x.advance(int(result))
	}
	for x.size > 0 {
		if x.file.Poll(unix.POLLIN) == unix.POLLERR {
			break // leave the error for the next call
		}
		n, _, err := unix.Recvfrom(x.file.FD, x.buffer[:min(x.size, chunkSize)], unix.MSG_DONTWAIT)
		switch {
		case err == unix.EAGAIN:
			return x.wait(x.receiveAll)
		case err != nil:
			return x.partial(errnoOf(err))
		case n == 0:
			return sched.Return(int64(x.done))
		case !x.scatter(x.buffer[:n]):
			return x.partial(unix.EFAULT)
		}
	}
	return sched.Return(int64(x.done))
}

func (x *transfer) send() outcome {
	const surelyFits = 2048 // in a socket that polls writable, even with the smallest buffer
	f := x.file
	if detailsOf(f).inherited && f.Type == unix.SOCK_STREAM && x.header.controlLen == 0 && x.flags&unix.MSG_OOB == 0 && x.size > 0 {
		return x.pump()
	}
	x.choosePort(f)
	x.network.sentOn(f)
	x.recordWrite(x.fd, f, x.gather())
	if result, made := x.t.TakeHandover(); made && x.blocking() {
		return x.sendRest(result)
	} else if made {
		return sched.Continued(result)
	}
	// A Unix datagram also needs room at its receiver, and polling tells nothing of that.
	fits := x.size <= surelyFits && (f.Family != unix.AF_UNIX || f.Type != unix.SOCK_DGRAM)
	if !x.blocking() || fits && f.Poll(unix.POLLOUT) != 0 {
		return sched.Continue
	}
	return x.sendFirst()
}

// sendFirst has Linux send what fits, with any address and control data.
func (x *transfer) sendFirst() outcome {
	if x.replaced() {
		return x.pump()
	}
	x.network.sentOn(x.file)
	result := x.t.Attempt()
	switch {
	case wouldSleep(result) && x.file.Poll(unix.POLLOUT) != 0:
		return x.sleepInLinux(x.file, unix.SO_SNDTIMEO, "room in the socket that it sends to")
	case wouldSleep(result):
		return x.wait(x.sendFirst)
	}
	return x.sendRest(result)
}

// sendRest follows a first part that had the given result. A send that has not had to wait ends as if it had been left to Linux.
func (x *transfer) sendRest(result int64) outcome {
	switch over := result <= 0 || result >= int64(x.size) || x.file.Type != unix.SOCK_STREAM; {
	case over && x.t.Waiting() == nil:
		return sched.Continued(result)
	case over:
		return sched.Return(result)
	}
	x.advance(int(result))
	return x.pump()
}

// sleepInLinux serves a socket call whose wait no poll shows.
func (c call) sleepInLinux(f *files.File, timeoutOption int, what string) outcome {
	w := &sched.Wait{What: sched.Named(what), Deadline: c.socketDeadline(f, timeoutOption), Timeout: failing(unix.EAGAIN)}
	if c.outside(f) {
		w.Source = sched.Outside
	}
	return c.t.Sleep(*c.Call, w, func(result int64) outcome {
		if c.Nr == unix.SYS_RECVMMSG && c.network.timestamps {
			const mmsghdrSize = 64
			for i := range max(result, 0) {
				c.restamp(c.Addr(1) + tracee.Addr(i*mmsghdrSize))
			}
		}
		return sched.Return(result)
	})
}

// socket returns the call's descriptor as a transfer of no data, or nil if it is no socket.
func (c call) socket(writes bool) *transfer {
	if f := c.file(c.Int(0)); f != nil && f.Kind == files.Socket {
		return &transfer{call: c, fd: c.Int(0), file: f, writes: writes}
	}
	return nil
}

// recvmmsg(2)
func (c call) recvmmsg() outcome {
	x := c.socket(false)
	if x == nil {
		return sched.Continue
	}
	c.takeInput(x.file)
	if x.flags = c.Int(3); !x.blocking() && !c.network.timestamps {
		return sched.Continue
	}
	return c.sleepInLinux(x.file, unix.SO_RCVTIMEO, "messages on a socket")
}

// sendmmsg(2)
func (c call) sendmmsg() outcome {
	x := c.socket(true)
	if x == nil {
		return sched.Continue
	}
	c.choosePort(x.file)
	c.network.sentOn(x.file)
	if x.flags = c.Int(3); !x.blocking() || x.file.Type == unix.SOCK_DGRAM && x.file.Family != unix.AF_UNIX {
		return sched.Continue
	}
	return c.sleepInLinux(x.file, unix.SO_SNDTIMEO, "room in a socket")
}

// accept(2)
func (c call) accept() outcome {
	x := c.socket(false)
	if x == nil || x.file.Option(unix.SO_ACCEPTCONN) == 0 {
		return sched.Continue
	}
	c.takeInput(x.file)
	return x.acceptWhenReady()
}

func (x *transfer) acceptWhenReady() outcome {
	switch events := x.file.Poll(unix.POLLIN); {
	case events != 0 && x.replaced():
		return invalid
	case events != 0:
		x.network.accepted = true
		return sched.Continue
	case !x.blocking():
		x.t.Polled()
		return sched.Continue
	}
	return x.wait(x.acceptWhenReady)
}

// connect(2)
func (c call) connect() outcome {
	x := c.socket(true)
	if x == nil {
		return sched.Continue
	}
	c.changeRole(x.file)
	c.choosePort(x.file)
	c.network.sentOn(x.file)
	if x.file.Family == unix.AF_UNIX {
		return x.connectUnix()
	}
	c.noteUntamedTCP(x.file)
	if c.takeInput(x.file); x.file.Type != unix.SOCK_STREAM || !x.blocking() {
		return sched.Continue
	}
	x.timeout = failing(unix.EINPROGRESS)
	return x.connectWhenReady()
}

func (x *transfer) connectUnix() outcome {
	if result := x.t.Attempt(); !wouldSleep(result) {
		if result == 0 && x.outside(x.file) {
			x.takeInput(x.file)
		}
		return sched.Return(result)
	}
	return x.sleepInLinux(x.file, unix.SO_SNDTIMEO, "a server to accept its connection")
}

// connectWhenReady relies on Linux's letting an interrupted connect be made again.
func (x *transfer) connectWhenReady() outcome {
	for !x.replaced() {
		if result := x.t.Attempt(); !wouldSleep(result) {
			return sched.Return(result)
		}
		if x.file.Poll(unix.POLLOUT) == 0 {
			return x.wait(x.connectWhenReady)
		}
	}
	return sched.Fail(unix.EBADF)
}
