// Concurrency bugs in Go, each with a mended twin. Every goroutine is waited for, so the runtime reports a leak as a deadlock.
package main

import (
	"context"
	"fmt"
	"maps"
	"os"
	"slices"
	"sync"
	"sync/atomic"
)

var mended bool

var cases = map[string]func(){
	"close-twice":      closeTwice,
	"send-on-closed":   sendOnClosed,
	"done-too-early":   doneTooEarly,
	"recursive-rlock":  recursiveRLock,
	"once-bypassed":    onceBypassed,
	"cancel-leak":      cancelLeak,
	"map-under-rlock":  mapUnderRLock,
	"select-drops":     selectDrops,
	"len-then-send":    lenThenSend,
	"dropped-notice":   droppedNotice,
	"load-then-store":  loadThenStore,
	"copy-on-write":    copyOnWrite,
	"send-under-mutex": sendUnderMutex,
}

func main() {
	args := os.Args[1:]
	switch {
	case len(args) == 1 && args[0] == "list":
		for _, name := range slices.Sorted(maps.Keys(cases)) {
			fmt.Println(name)
		}
	case len(args) == 2 && cases[args[0]] != nil && (args[1] == "racy" || args[1] == "mended"):
		mended = args[1] == "mended"
		cases[args[0]]()
	default:
		fmt.Fprintln(os.Stderr, "usage: races-go list | CASE racy|mended")
		os.Exit(64)
	}
}

func together(bodies ...func()) {
	var group sync.WaitGroup
	for _, body := range bodies {
		group.Go(body)
	}
	group.Wait()
}

func check(ok bool, otherwise string) {
	if !ok {
		panic(otherwise)
	}
}

// Two callers both find the channel open.
func closeTwice() {
	done := make(chan struct{})
	stop := func() {
		select {
		case <-done:
		default:
			close(done)
		}
	}
	if mended {
		stop = sync.OnceFunc(stop)
	}
	together(stop, stop, stop)
}

// The flag is read under the lock, but the send comes after it.
func sendOnClosed() {
	var mutex sync.Mutex
	events, closed := make(chan int, 2), false
	publish := func() {
		mutex.Lock()
		open := !closed
		if mended {
			defer mutex.Unlock()
		} else {
			mutex.Unlock()
		}
		if open {
			events <- 1
		}
	}
	together(publish, publish, func() {
		mutex.Lock()
		defer mutex.Unlock()
		closed = true
		close(events)
	})
}

// Deferred calls run last first, so Done comes before the result.
func doneTooEarly() {
	var group sync.WaitGroup
	results := make(chan int, 4)
	for i := range 4 {
		group.Add(1)
		go func() {
			report := func() { results <- i }
			if mended {
				defer group.Done()
				defer report()
			} else {
				defer report()
				defer group.Done()
			}
		}()
	}
	group.Wait()
	check(len(results) == 4, "a result is missing")
}

// A writer that arrives between two read locks of one goroutine blocks the second.
func recursiveRLock() {
	var mutex sync.RWMutex
	members := []string{"a"}
	size := func() int {
		if !mended {
			mutex.RLock()
			defer mutex.RUnlock()
		}
		return len(members)
	}
	together(func() {
		mutex.RLock()
		defer mutex.RUnlock()
		check(members[size()-1] != "", "a member has no name")
	}, func() {
		mutex.Lock()
		defer mutex.Unlock()
		members = append(members, "b")
	})
}

// A test for nil in front of Once lets a caller see a table that is half built.
func onceBypassed() {
	var once sync.Once
	var table []string
	use := func() {
		if mended || table == nil {
			once.Do(func() {
				for i := range 8 {
					table = append(table, fmt.Sprint("route", i))
				}
			})
		}
		check(len(table) == 8, "the table is incomplete")
	}
	together(use, use, use)
}

// The worker looks at the context and then sends, but the caller may have left by then.
func cancelLeak() {
	ctx, cancel := context.WithCancel(context.Background())
	replies := make(chan int)
	if mended {
		replies = make(chan int, 1)
	}
	together(func() {
		if ctx.Err() == nil {
			replies <- 1
		}
	}, func() {
		select {
		case <-replies:
		case <-ctx.Done():
		}
	}, cancel)
}

// A getter counts hits in a map, under the read lock.
func mapUnderRLock() {
	var mutex sync.RWMutex
	hits, locker := map[string]int{}, mutex.RLocker()
	if mended {
		locker = &mutex
	}
	get := func() {
		for i := range 10 {
			key := fmt.Sprint("key", i)
			locker.Lock()
			hits[key]++
			locker.Unlock()
		}
	}
	together(get, get)
	check(hits["key0"] == 2, "a hit is lost")
}

// If the last line and the end are both ready, select may take the end.
func selectDrops() {
	lines, ready, done := make(chan string, 1), make(chan struct{}), make(chan struct{})
	written := 0
	together(func() {
		<-ready
		lines <- "bye"
		close(done)
	}, func() {
		close(ready)
		for {
			select {
			case <-lines:
				written++
			case <-done:
				if mended {
					written += len(lines)
				}
				return
			}
		}
	})
	check(written == 1, "the last line is lost")
}

// Two goroutines see the last free place in a pool, and one of them waits for ever.
func lenThenSend() {
	idle := make(chan int, 5)
	put := func() {
		if mended {
			select {
			case idle <- 1:
			default:
			}
		} else if len(idle) < cap(idle) {
			idle <- 1
		}
	}
	together(slices.Repeat([]func(){put}, 8)...)
}

// A send that does not block, on a channel with no buffer, is lost unless the receiver already waits.
func droppedNotice() {
	var pending atomic.Bool
	notice := make(chan struct{})
	if mended {
		notice = make(chan struct{}, 1)
	}
	together(func() {
		pending.Store(true)
		select {
		case notice <- struct{}{}:
		default:
		}
	}, func() {
		for !pending.Load() {
			<-notice
		}
	})
}

// Two goroutines each store a counter under one key.
func loadThenStore() {
	var counters sync.Map
	count := func() {
		counter, ok := counters.Load("requests")
		if !ok && mended {
			counter, _ = counters.LoadOrStore("requests", new(atomic.Int64))
		} else if !ok {
			counter = new(atomic.Int64)
			counters.Store("requests", counter)
		}
		counter.(*atomic.Int64).Add(1)
	}
	together(count, count, count)
	counter, _ := counters.Load("requests")
	check(counter.(*atomic.Int64).Load() == 3, "a request is lost")
}

// Fifty subscribers each replace the list with a longer copy.
func copyOnWrite() {
	var list atomic.Pointer[[]int]
	list.Store(new([]int))
	subscribe := func() {
		for {
			old := list.Load()
			longer := append(slices.Clone(*old), 1)
			if !mended {
				list.Store(&longer)
				return
			}
			if list.CompareAndSwap(old, &longer) {
				return
			}
		}
	}
	together(slices.Repeat([]func(){subscribe}, 50)...)
	check(len(*list.Load()) == 50, "a subscriber is lost")
}

// Stop holds the mutex while it sends to a loop that may need the mutex first.
func sendUnderMutex() {
	var mutex sync.Mutex
	jobs, quit, state := make(chan int), make(chan struct{}), "new"
	together(func() {
		for {
			select {
			case <-jobs:
				mutex.Lock()
				state += " served"
				mutex.Unlock()
			case <-quit:
				return
			}
		}
	}, func() {
		jobs <- 1
		mutex.Lock()
		state += " stopped"
		if mended {
			mutex.Unlock()
		} else {
			defer mutex.Unlock()
		}
		quit <- struct{}{}
	})
}
