package tsc

import (
	"io"
	"runtime"
	"runtime/pprof"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/base/realtime"
)

func lockThread(t *testing.T) {
	runtime.LockOSThread()
	t.Cleanup(func() {
		Enable()
		runtime.UnlockOSThread()
	})
}

func disabled() bool {
	var mode int32
	_, _, _ = unix.RawSyscall(unix.SYS_PRCTL, unix.PR_GET_TSC, uintptr(unsafe.Pointer(&mode)), 0)
	return mode == unix.PR_TSC_SIGSEGV
}

func TestTheClockCanStillBeRead(t *testing.T) {
	lockThread(t)
	wasOff := false // the runtime may read the clock before we look
	for range 1000 {
		before := time.Now()
		Disable()
		wasOff = wasOff || disabled()
		if passed := time.Since(before); passed < 0 || passed > time.Hour {
			t.Fatalf("%s passed", passed)
		}
	}
	if Disable(); !wasOff {
		t.Error("the counter was never off")
	}
	if Enable(); disabled() {
		t.Error("the counter stayed off")
	}
}

func TestOtherFaultsStillPanic(t *testing.T) {
	lockThread(t)
	defer func() {
		if _, ok := recover().(runtime.Error); !ok {
			t.Error("no runtime error")
		}
	}()
	Disable()
	var nowhere *int
	t.Log(*nowhere)
}

// The profiler reads the clock in its signal handler.
func TestAProfileCanBeTaken(t *testing.T) {
	lockThread(t)
	if pprof.StartCPUProfile(io.Discard) == nil { // else the test is being profiled already
		defer pprof.StopCPUProfile()
	}
	for began := realtime.Now(); realtime.Now()-began < 200*time.Millisecond; {
		Disable()
	}
}
