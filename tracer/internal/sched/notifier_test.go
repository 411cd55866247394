package sched

import (
	"runtime"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/base/realtime"
	"github.com/vtsandbox/vtsandbox/tracer/internal/seccomp"
)

// quietListener returns one whose only thread makes no trapped call.
func quietListener(t *testing.T) seccomp.Listener {
	program, err := seccomp.Compile([]seccomp.Rule{{Nr: unix.SYS_TUXCALL}}, 0)
	if err != nil {
		t.Fatal(err)
	}
	listener := make(chan int)
	var errno unix.Errno
	go func() {
		runtime.LockOSThread() // for good, so that the filter ends with the goroutine
		_ = unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
		filter := unix.SockFprog{Len: uint16(len(program) / unix.SizeofSockFilter), Filter: (*unix.SockFilter)(unsafe.Pointer(&program[0]))}
		var fd uintptr
		fd, _, errno = unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_NEW_LISTENER, uintptr(unsafe.Pointer(&filter)))
		listener <- int(fd)
		<-t.Context().Done()
	}()
	fd := <-listener
	if errno != 0 {
		t.Fatalf("load the filter: %v", errno)
	}
	t.Cleanup(func() { unix.Close(fd) })
	return seccomp.Listener(fd)
}

func testCore(t *testing.T) *Core {
	runtime.LockOSThread()
	t.Cleanup(runtime.UnlockOSThread)
	c, err := NewCore()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

// The waker meets the core at every point of its way into a wait. One that is lost lasts until the deadline.
func TestNoWakeUpIsLost(t *testing.T) {
	const rounds, patience = 1000, time.Minute
	c, l := testCore(t), quietListener(t)
	var posted atomic.Bool
	wakers := []struct {
		wake func()
		seen func() bool
	}{
		{func() { posted.Store(true); c.notifier.notify() }, func() bool { return posted.Swap(false) }},
		{func() { _ = unix.Kill(unix.Getpid(), unix.SIGCHLD) }, c.hasNews},
	}
	c.hasNews()
	for round := range rounds {
		waker, deadline, woke := wakers[round%2], realtime.Now()+patience, make(chan struct{})
		go func() {
			for began := realtime.Now(); realtime.Now()-began < time.Duration(round%37)*time.Microsecond; {
				continue
			}
			waker.wake()
			close(woke)
		}()
		for !waker.seen() {
			if round%4 < 2 {
				c.notifier.notifyBy(deadline)
				c.notifier.receive(l, false)
			} else {
				c.doze(patience, -1, 0)
			}
			if realtime.Now() >= deadline {
				t.Fatalf("the wake-up of round %d was lost", round)
			}
		}
		<-woke
	}
}

func TestAnEarlierDeadlineMovesTheAlarm(t *testing.T) {
	const far = time.Minute
	c, l := testCore(t), quietListener(t)
	began := realtime.Now()
	for _, patience := range []time.Duration{time.Millisecond, 0, 5 * time.Millisecond} {
		c.notifier.notifyBy(began + far)
		for deadline := realtime.Now() + patience; realtime.Now() < deadline; {
			c.notifier.notifyBy(deadline)
			c.notifier.receive(l, patience > 0)
		}
	}
	if took := realtime.Now() - began; took >= far {
		t.Errorf("the waits took %s", took)
	}
}
