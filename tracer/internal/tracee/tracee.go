// Package tracee is the host kernel's view of a guest thread: ptrace requests,
// its memory, and its files in /proc. It holds no policy and no state.
//
// A guest can be killed at any moment, so requests on a thread that is gone
// do nothing; its death is always reported by a later wait.
package tracee

import (
	"strconv"

	"golang.org/x/sys/unix"
)

// TID is a thread's id on the host. Guests know their threads by other ids.
type TID int32

// Addr is an address in a guest.
type Addr uint64

// A Call is a system call with its arguments.
type Call struct {
	Nr   int32
	Args [6]uint64
}

// Int returns argument i as a C int.
func (c *Call) Int(i int) int { return int(int32(c.Args[i])) }

// Addr returns argument i as a pointer.
func (c *Call) Addr(i int) Addr { return Addr(c.Args[i]) }

// ReadsIntoOneBuffer reports whether the call's result is the length of data at its second argument.
func (c *Call) ReadsIntoOneBuffer() bool {
	return c.Nr == unix.SYS_READ || c.Nr == unix.SYS_PREAD64 || c.Nr == unix.SYS_RECVFROM
}

// The kernel's private results for an interrupted call (linux/errno.h). On the
// way back to the program each becomes EINTR or a new start of the call.
const (
	RestartSys    unix.Errno = 512 // EINTR if a handler without SA_RESTART runs
	RestartAlways unix.Errno = 513 // never EINTR
	RestartNoHand unix.Errno = 514 // EINTR if any handler runs
	RestartBlock  unix.Errno = 516 // likewise, but goes on through restart_syscall(2)
)

// Restarts reports whether result is one of the Restart codes.
func Restarts(result int64) bool {
	return -result >= int64(RestartSys) && -result <= int64(RestartBlock)
}

// Interrupted reports whether result says that a call gave up instead of sleeping.
func Interrupted(result int64) bool { return Restarts(result) || -result == int64(unix.EINTR) }

// Path returns the name of one of the thread's files in /proc.
func (t TID) Path(name string) string { return "/proc/" + strconv.Itoa(int(t)) + "/" + name }
