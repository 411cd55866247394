package seccomp

import (
	"runtime"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

func TestKernelsThatKeepReplies(t *testing.T) {
	for _, c := range []struct {
		release, version string
		want             bool
	}{
		{"5.19.17", "#1 SMP", false},
		{"6.1.155", "#1 SMP", false},
		{"6.1.156", "#1 SMP", true},
		{"6.1.0-37-amd64", "#1 SMP PREEMPT_DYNAMIC Debian 6.1.140-1 (2025-05-22)", false},
		{"6.1.0-47-cloud-amd64", "#1 SMP PREEMPT_DYNAMIC Debian 6.1.170-3 (2026-05-08)", true},
		{"6.6.87.2-microsoft-standard-WSL2", "#1 SMP", false},
		{"6.8.0-200-generic", "#200-Ubuntu SMP", false},
		{"6.12.43+deb12-cloud-amd64", "#1 SMP PREEMPT_DYNAMIC Debian 6.12.43-1~bpo12+1 (2025-09-06)", false},
		{"6.12.53", "#1 SMP", true},
		{"6.16.12", "#1 SMP", false},
		{"6.18-rc1", "#1 SMP", true},
		{"7.0.0", "#1 SMP", true},
		{"", "", false},
	} {
		if got := keepsReplies(c.release, c.version); got != c.want {
			t.Errorf("%q %q: got %v", c.release, c.version, got)
		}
	}
}

// trappedCall is one that Linux does not have, and Go never makes.
const trappedCall = unix.SYS_TUXCALL

// trap starts a thread that makes the trapped call with each number up to calls, and then sends all the results.
func trap(t *testing.T, calls int) (Listener, <-chan []int64) {
	program, err := Compile([]Rule{{Nr: trappedCall}}, 0)
	if err != nil {
		t.Fatal(err)
	}
	listener, done := make(chan Listener), make(chan []int64, 1)
	var errno unix.Errno
	go func() {
		runtime.LockOSThread() // for good, so that the filter ends with the goroutine
		_ = unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
		filter := unix.SockFprog{Len: uint16(len(program) / unix.SizeofSockFilter), Filter: (*unix.SockFilter)(unsafe.Pointer(&program[0]))}
		var fd uintptr
		fd, _, errno = unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER,
			unix.SECCOMP_FILTER_FLAG_NEW_LISTENER|unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV, uintptr(unsafe.Pointer(&filter)))
		listener <- Listener(fd)
		results := make([]int64, calls)
		for i := range results {
			result, _, _ := unix.Syscall(trappedCall, uintptr(i), 0, 0)
			results[i] = int64(result)
		}
		done <- results
	}()
	l := <-listener
	if errno != 0 {
		t.Fatalf("load the filter: %v", errno)
	}
	t.Cleanup(func() { unix.Close(int(l)) })
	return l, done
}

func next(t *testing.T, l Listener) (n Notification) {
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); {
		if ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(l), Events: unix.POLLIN}}, 1000); ready > 0 && l.Ready() && l.Receive(&n) {
			return n
		}
	}
	t.Fatal("no call came")
	return n
}

func TestAGuardedThreadWaitsKillably(t *testing.T) {
	l, done := trap(t, 1)
	n := next(t, l)
	l.guard(n.ID)
	state := n.Thread.Stat().State
	for ; state == 'R'; state = n.Thread.Stat().State {
		time.Sleep(time.Millisecond)
	}
	if state != 'D' {
		t.Errorf("its state is %c", state)
	}
	l.Return(n.ID, 7)
	if results := <-done; results[0] != 7 {
		t.Errorf("the call returned %d", results[0])
	}
}

// Go's handlers restart calls, so a reply that is lost shows as the same call again.
// That takes a kernel without the fix: see scripts/old-kernel.
func TestNoReplyIsLostToASignal(t *testing.T) {
	const calls = 3000
	l, done := trap(t, calls)
	lost := 0
	for answered := uint64(0); answered < calls; {
		n := next(t, l)
		if n.Args[0] < answered {
			lost++
		} else if answered++; answered < calls {
			_ = tracee.TID(unix.Getpid()).Queue(n.Thread, &tracee.Siginfo{Signo: int32(unix.SIGURG), Code: tracee.FromQueue})
			for began := time.Now(); time.Since(began) < time.Duration(answered%50)*time.Microsecond; {
				continue // to meet the thread at each point of its waking
			}
		}
		l.Return(n.ID, int64(n.Args[0]))
	}
	for i, result := range <-done {
		if result != int64(i) {
			t.Fatalf("call %d returned %d", i, result)
		}
	}
	if lost > 0 {
		t.Errorf("%d of %d replies were lost", lost, calls)
	}
}
