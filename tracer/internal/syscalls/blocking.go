package syscalls

import (
	"fmt"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// run has Linux run a call that seldom sleeps, and passes on its result.
func (c call) run(done func(result int64) outcome) outcome {
	if result := c.t.Attempt(); !wouldSleep(result) {
		return done(result)
	}
	return c.t.Sleep(*c.Call, c.waitOfOpaqueCall(), done)
}

// waitOfOpaqueCall describes a sleep in a call about which we know little.
func (c call) waitOfOpaqueCall() *sched.Wait {
	w := &sched.Wait{What: sched.Named("the end of " + c.name()), Source: sched.Outside}
	var p place
	switch c.Nr {
	case unix.SYS_OPEN, unix.SYS_CREAT:
		p = c.place(cwd, 0)
	case unix.SYS_OPENAT, unix.SYS_OPENAT2:
		p = c.place(0, 1)
	case unix.SYS_WRITE, unix.SYS_WRITEV, unix.SYS_READ, unix.SYS_READV:
		if f := c.file(c.Int(0)); f != nil && f.Kind > files.Pseudo {
			w.Source = c.sourceOf(f, unix.POLLIN)
		}
		return w
	default:
		return w
	}
	if st, found := c.lookUp(p, true); found && st.Mode&unix.S_IFMT == unix.S_IFIFO {
		w.What = sched.Named(fmt.Sprintf("the other end of the FIFO %q to be opened", p.path))
		if c.inodes.Created(inodes.Of(&st)) {
			w.Source = sched.Inside
		}
	}
	return w
}

// Asleep implements [sched.Calls].
func (s *State) Asleep(t *sched.Thread, sleeping *tracee.Call, slept time.Duration) *sched.Wait {
	c := call{s, sleeping, t}
	if c.Nr == unix.SYS_WRITE || c.Nr == unix.SYS_WRITEV {
		if f := c.file(c.Int(0)); f != nil && detailsOf(f).outside && f.Kind != files.Device {
			return nil // output is backed up
		}
	}
	if w := c.waitOfOpaqueCall(); w.Source != sched.Outside || slept >= sched.SleepPatience {
		return w
	}
	return nil
}

// flock(2)
func (c call) flock() outcome { return c.lock() }

// fcntl(2), for the commands in the table
func (c call) fcntl() outcome {
	switch c.Int(1) {
	case unix.F_SETOWN, unix.F_SETOWN_EX, unix.F_SETLEASE, unix.F_NOTIFY:
		return c.askForSignals()
	}
	return c.lock()
}

func (c call) lock() outcome {
	if f := c.file(c.Int(0)); f != nil && c.config.Sharing != nil {
		use := inodes.Reads
		if kind, _ := load[int16](c, c.Addr(2)); c.Nr == unix.SYS_FLOCK && c.Int(1)&unix.LOCK_EX != 0 || c.Nr == unix.SYS_FCNTL && kind == unix.F_WRLCK {
			use = inodes.Writes
		}
		c.noteUse(c.Int(0), f, use)
	}
	c.node.SettleSleepers()
	result := c.t.Attempt()
	if !wouldSleep(result) {
		if result == -int64(unix.EAGAIN) {
			c.t.Polled()
		}
		return sched.Return(result)
	}
	fd := c.Int(0)
	name, _ := os.Readlink(c.t.TID.Path(fmt.Sprint("fd/", fd)))
	w := &sched.Wait{What: sched.Named(fmt.Sprintf("a lock on %q", name))}
	if f := c.file(fd); f != nil && !c.lockedInside(f) {
		w.Source = sched.Outside
	}
	return c.t.Sleep(*c.Call, w, sched.Return)
}

// lockedInside reports whether some guest holds a lock on the file. Only fdinfo
// tells that for every kind of lock, since some belong to no process.
func (c call) lockedInside(f *files.File) bool {
	inode := fmt.Sprintf(":%d ", f.ID.Inode)
	return c.anyDescriptor(func(tid tracee.TID, fd string) bool {
		return strings.Contains(tracee.Field(tid.ReadFile("fdinfo/"+fd), "lock"), inode)
	})
}

// semop(2) and semtimedop(2)
func (c call) semop() outcome {
	const what = "a System V semaphore"
	if c.Nr == unix.SYS_SEMOP {
		return c.exchange(what, -1, false, unix.EAGAIN)
	}
	return c.exchange(what, 3, false, unix.EAGAIN)
}

// msgsnd(2) and msgrcv(2)
func (c call) msgop() outcome { return c.exchange("a System V message queue", -1, false, 0) }

// mq_open(3). The queues of an IPC namespace have a file system of their own, mounted or not.
func (c call) mqOpen() outcome {
	return c.ifDone(func(fd int64) {
		if st, found := c.lookUp(place{dir: int(fd)}, true); found && !c.inodes.Created(inodes.Of(&st)) {
			c.inodes.AddDevice(st.Dev, inodes.Kernel)
			c.inodes.Create(inodes.Of(&st))
		}
	})
}

// mq_timedsend(2) and mq_timedreceive(2)
func (c call) mqop() outcome { return c.exchange("a POSIX message queue", 4, true, unix.ETIMEDOUT) }

// semctl(2), msgctl(2) and shmctl(2) with IPC_STAT or its like. The times at the given offsets become the present.
func describingIPC(resultArg int, offsets ...tracee.Addr) handler {
	return func(c call) outcome {
		return c.ifDone(func(int64) {
			for _, offset := range offsets {
				if seconds, _ := load[int64](c, c.Addr(resultArg)+offset); seconds != 0 {
					tracee.Store(c.t.TID, c.Addr(resultArg)+offset, timespec(c.clock.Wall.Now()).Sec)
				}
			}
		})
	}
}

// io_getevents(2)
func (c call) ioGetevents() outcome {
	deadline, errno := c.deadline(c.Addr(4), nil)
	if errno != 0 || deadline.Passed() {
		return sched.Continue
	}
	c.node.Unrepeatable("the program used Linux AIO, whose requests end in real time")
	untimed := *c.Call
	untimed.Args[4] = 0
	w := &sched.Wait{What: sched.Named("asynchronous I/O"), Source: sched.Outside, Deadline: deadline, Timeout: sched.Always(succeed)}
	return c.t.Sleep(untimed, w, sched.Return)
}

// exchange serves a call on one of the container's own IPC objects. It sleeps
// in Linux with its timeout argument, if it has one, taken away and kept by us.
func (c call) exchange(what string, timeoutArg int, absolute bool, timedOut unix.Errno) outcome {
	w, untimed := &sched.Wait{What: sched.Named(what), Timeout: failing(timedOut)}, *c.Call
	if timeoutArg >= 0 {
		line := &c.clock.Wall
		if !absolute {
			line = nil
		}
		var errno unix.Errno
		if w.Deadline, errno = c.deadline(c.Addr(timeoutArg), line); errno != 0 {
			return sched.Fail(errno)
		}
		untimed.Args[timeoutArg] = 0
	}
	c.node.SettleSleepers()
	if untimed == *c.Call {
		if result := c.t.Attempt(); !wouldSleep(result) {
			return sched.Return(result)
		}
	}
	return c.t.Sleep(untimed, w, sched.Return)
}
