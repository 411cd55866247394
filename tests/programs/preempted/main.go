// Preempted has a goroutine loop without a safe point on Go's only processor, so that the runtime
// must preempt it with a signal. That saves and restores the flags with pushf and popf.
// With an argument, it only calls tick and prints its address, which a breakpoint event can count.
package main

import (
	"fmt"
	"os"
	"reflect"
	"runtime"
	"sync/atomic"
)

var ticks atomic.Int64

//go:noinline
func tick() { ticks.Add(1) }

func main() {
	if len(os.Args) > 1 {
		tick()
		fmt.Println(reflect.ValueOf(tick).Pointer())
		return
	}
	runtime.GOMAXPROCS(1)
	go func() {
		for {
			tick()
		}
	}()
	for range 2 {
		runtime.Gosched()
	}
	fmt.Println(ticks.Load())
}
