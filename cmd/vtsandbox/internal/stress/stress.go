// Package stress keeps the host busy.
package stress

import (
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

// Start runs two threads for each processor until stop is called. They go
// through memory in bursts of random length, so that they disturb both the
// scheduler and the caches, and never in the same way.
func Start() (stop func()) {
	hogs := 2 * runtime.NumCPU()
	before := runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + hogs)
	var over atomic.Bool
	var running sync.WaitGroup
	for range hogs {
		running.Go(func() {
			const cacheLine = 64
			memory := make([]byte, 4<<20)
			for !over.Load() {
				for end := time.Now().Add(rand.N(30 * time.Millisecond)); time.Now().Before(end); {
					for i := 0; i < len(memory); i += cacheLine {
						memory[i]++
					}
				}
				time.Sleep(rand.N(time.Millisecond))
			}
		})
	}
	return func() {
		over.Store(true)
		running.Wait()
		runtime.GOMAXPROCS(before)
	}
}
