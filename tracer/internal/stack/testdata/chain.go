// Stops itself at the end of a chain of calls. The tests find lines by their comments.
package main

import (
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"syscall"
	"time"
	_ "unsafe"
)

var (
	counter int
	nowhere *int
	viaC    func()
	kept    []byte
)

//go:linkname procPin runtime.procPin
func procPin() int

func inlined(pid, tid int) {
	syscall.Tgkill(pid, tid, syscall.SIGUSR2) // in inlined
}

//go:noinline
func inner() {
	inlined(os.Getpid(), syscall.Gettid()) // in inner
}

//go:noinline
func fault() {
	*nowhere = 1 // in fault
}

//go:noinline
func grow(depth int) int {
	var room [1 << 9]int
	if room[depth] = depth; depth > 0 {
		return grow(depth-1) + room[counter]
	}
	return 0
}

// The tests step through this, up to the second signal. It grows the stack, and allocates on the system stack.
//
//go:noinline
func library() {
	procPin() // or the goroutine would be preempted for being slow
	inner()
	grow(8)
	kept = make([]byte, 1<<16)
	time.Now()
	inner()
}

//go:noinline
func outer(mode string) {
	switch mode {
	case "fault":
		defer inner()
		fault() // calls fault
	case "crash":
		debug.SetTraceback("crash")
		fault() // crashes
	case "cgo":
		viaC() // calls C
	case "library":
		library() // calls library
	}
	inner() // calls inner
}

func main() {
	runtime.LockOSThread()
	fmt.Printf("%p\n", &counter)
	outer(os.Args[1]) // in main
}
