// Stops itself at the end of a chain of calls. The tests find lines by their comments.
package main

import (
	"fmt"
	"os"
	"runtime"
	"syscall"
	"time"
)

var (
	counter int
	nowhere *int
	viaC    func()
)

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
	var room [1 << 12]int
	if room[depth] = depth; depth > 0 {
		return grow(depth-1) + room[counter]
	}
	return 0
}

//go:noinline
func busy() {
	for {
		done := make(chan int)
		go func() { done <- grow(8) }()
		<-done
		time.Now()
		runtime.Gosched()
	}
}

//go:noinline
func outer(mode string) {
	switch mode {
	case "fault":
		defer inner()
		fault() // calls fault
	case "crash":
		panic(mode) // panics
	case "cgo":
		viaC() // calls C
	case "busy":
		busy()
	}
	inner() // calls inner
}

func main() {
	runtime.LockOSThread()
	fmt.Printf("%p\n", &counter)
	outer(os.Args[1]) // in main
}
