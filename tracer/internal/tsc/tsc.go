// Package tsc turns the time-stamp counter off for a thread of the supervisor, as it is for the guests.
//
// At a switch between two threads that differ in PR_SET_TSC, Linux writes a control register. Under a
// hypervisor, that adds half to the cost of a trap. The Go runtime may read the counter at any moment, through the
// vDSO, so a handler for SIGSEGV turns it on again for a thread that does, and the instruction is repeated.
package tsc

// int vts_handle_counter_faults(void);
import "C"

import (
	"sync"

	"golang.org/x/sys/unix"
)

var handlesFaults = sync.OnceValue(func() bool { return C.vts_handle_counter_faults() == 0 })

// Disable turns the counter off for the calling thread, until that reads it or calls Enable. The goroutine
// must be locked to the thread, and start no process meanwhile, since that would inherit the setting.
func Disable() {
	if handlesFaults() {
		set(unix.PR_TSC_SIGSEGV)
	}
}

// Enable turns the counter on for the calling thread.
func Enable() { set(unix.PR_TSC_ENABLE) }

func set(mode uintptr) { _, _, _ = unix.RawSyscall(unix.SYS_PRCTL, unix.PR_SET_TSC, mode, 0) }
