package sched

// #include "bell.h"
import "C"

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A bell wakes a sleeping core: at a SIGCHLD (see bell.c), or when rung.
// Bells are reused and never closed, since the handler may be about to write to one.
type bell struct {
	fd      int
	sleeper *int32
}

var bells struct {
	sync.Mutex
	spare []bell
}

func childSignals() uint32 { return atomic.LoadUint32((*uint32)(unsafe.Pointer(&C.vts_child_signals))) }

func takeBell() (bell, error) {
	bells.Lock()
	defer bells.Unlock()
	if last := len(bells.spare) - 1; last >= 0 {
		b := bells.spare[last]
		bells.spare = bells.spare[:last]
		return b, nil
	}
	cores := (*int32)(unsafe.Pointer(&C.vts_cores))
	switch *cores {
	case 0:
		if failed, err := C.vts_install_bell(); failed != 0 {
			return bell{}, fmt.Errorf("handle SIGCHLD: %w", err)
		}
	case C.VTS_MAX_CORES:
		return bell{}, errors.New("too many runs at once in one process")
	}
	fd, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return bell{}, fmt.Errorf("create an eventfd: %w", err)
	}
	return bell{fd, (*int32)(unsafe.Pointer(&C.vts_sleepers[atomic.AddInt32(cores, 1)-1]))}, nil
}

func (b bell) giveBack() {
	bells.Lock()
	defer bells.Unlock()
	bells.spare = append(bells.spare, b)
}

func (b bell) arm()    { atomic.StoreInt32(b.sleeper, int32(b.fd)) }
func (b bell) disarm() { atomic.StoreInt32(b.sleeper, 0) }

func (b bell) ring() { _, _ = unix.Write(b.fd, []byte{1, 0, 0, 0, 0, 0, 0, 0}) }
