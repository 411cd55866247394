package seccomp

import (
	"fmt"
	"math"
	"os"
	"strings"
	"sync"

	"golang.org/x/sys/unix"
)

// A trapped thread waits interruptibly. When a signal or PTRACE_INTERRUPT wakes it, it takes
// the filter's lock, sees that we have received its notification, and waits again, now killably.
// Before Linux's commit cce436aafc2a, it misses a reply that takes the lock first, and fails its
// call with ERESTARTSYS. Nothing tells that afterwards from a call that ran and was interrupted,
// and a signal can come at any moment. So on those kernels every reply is guarded.

// guardVariable is 1 to guard replies whatever the kernel, and 0 for one that has the fix under an older number.
const guardVariable = "VTSANDBOX_GUARD_REPLIES"

var guardsReplies = sync.OnceValue(func() bool {
	if setting := os.Getenv(guardVariable); setting == "0" || setting == "1" {
		return setting == "1"
	}
	var name unix.Utsname
	_ = unix.Uname(&name)
	return !keepsReplies(unix.ByteSliceToString(name.Release[:]), unix.ByteSliceToString(name.Version[:]))
})

// keepsReplies reports whether the kernel that uname(2) describes is known to have the fix.
func keepsReplies(release, version string) bool {
	// Debian numbers its releases by their interface, and gives the upstream number here.
	if _, upstream, ok := strings.Cut(version, " Debian "); ok {
		release = upstream
	}
	var major, minor, patch int
	_, _ = fmt.Sscanf(release, "%d.%d.%d", &major, &minor, &patch)
	if major != 6 || minor >= 18 {
		return major >= 6
	}
	fixedIn, backported := map[int]int{1: 156, 12: 53}[minor] // by Debian's changelogs
	return backported && patch >= fixedIn
}

// guard returns once the thread will wait killably, where no signal can make it miss its reply.
// Any wake-up brings that about. A descriptor that is to be installed is one that we can
// wait for, and at a number that no process can have, it changes nothing else.
func (l Listener) guard(id ID) {
	l.addFD(&addFD{id: id, flags: unix.SECCOMP_ADDFD_FLAG_SETFD, source: uint32(l), target: math.MaxInt32})
}
