package sched

// #include "notifier.h"
import "C"

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A notifier wakes a sleeping core: at a SIGCHLD (see notifier.c), or when notified.
// Notifiers are reused and never closed, since the handler may be about to write to one.
type notifier struct {
	fd      int
	sleeper *int32
}

var notifiers struct {
	sync.Mutex
	spare []notifier
}

func childSignals() uint32 { return atomic.LoadUint32((*uint32)(unsafe.Pointer(&C.vts_child_signals))) }

func takeNotifier() (notifier, error) {
	notifiers.Lock()
	defer notifiers.Unlock()
	if last := len(notifiers.spare) - 1; last >= 0 {
		b := notifiers.spare[last]
		notifiers.spare = notifiers.spare[:last]
		return b, nil
	}
	cores := (*int32)(unsafe.Pointer(&C.vts_cores))
	switch *cores {
	case 0:
		if failed, err := C.vts_install_notifier(); failed != 0 {
			return notifier{}, fmt.Errorf("handle SIGCHLD: %w", err)
		}
	case C.VTS_MAX_CORES:
		return notifier{}, errors.New("too many runs at once in one process")
	}
	fd, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return notifier{}, fmt.Errorf("create an eventfd: %w", err)
	}
	return notifier{fd, (*int32)(unsafe.Pointer(&C.vts_sleepers[atomic.AddInt32(cores, 1)-1]))}, nil
}

func (b notifier) giveBack() {
	notifiers.Lock()
	defer notifiers.Unlock()
	notifiers.spare = append(notifiers.spare, b)
}

func (b notifier) arm()    { atomic.StoreInt32(b.sleeper, int32(b.fd)) }
func (b notifier) disarm() { atomic.StoreInt32(b.sleeper, 0) }

func (b notifier) notify() { _, _ = unix.Write(b.fd, []byte{1, 0, 0, 0, 0, 0, 0, 0}) }
