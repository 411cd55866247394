package threadpool

import (
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/base/realtime"
)

// A wakeup is a binary semaphore on which a thread of the pool sleeps. It is a futex, since Go would wake a second thread to pass a
// channel's message to a locked one.
type wakeup struct{ state atomic.Uint32 }

const (
	notYet uint32 = iota
	signalled
	asleep
)

const futexWait, futexWake = 128, 129 // with FUTEX_PRIVATE_FLAG

func (t *wakeup) signal() {
	if t.state.Swap(signalled) == asleep {
		_, _, _ = unix.RawSyscall(unix.SYS_FUTEX, uintptr(unsafe.Pointer(&t.state)), futexWake, 1)
	}
}

// wait returns after a signal. Given a core, it spins for a moment before it sleeps, unless another thread needs that core.
func (t *wakeup) wait(spinOn *core) {
	const spinLimit = 150 * time.Microsecond
	if spinOn != nil {
		for wakeups, began := spinOn.wakeups.Load(), realtime.Now(); t.state.Load() != signalled && spinOn.wakeups.Load() == wakeups && realtime.Now()-began < spinLimit; {
			continue
		}
	}
	for t.state.CompareAndSwap(notYet, asleep) || t.state.Load() == asleep {
		_, _, _ = unix.Syscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(&t.state)), futexWait, uintptr(asleep), 0, 0, 0)
	}
	t.state.Store(notYet)
}
