// Package filecache keeps what has been worked out from the content of files, for all of the process's nodes and runs.
package filecache

import (
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// version identifies a file's content.
type version struct {
	device, inode     uint64
	size              int64
	modified, changed unix.Timespec
}

// most bounds a cache, since every run can make new files.
const most = 4096

// A Cache has a result for each version of a file. The zero value is ready, and any goroutine may use it.
type Cache[T any] struct {
	mutex   sync.Mutex
	results map[version]func() T
}

// Get returns the result for the file that st describes. It calls compute, unless that has been done or is being done.
func (c *Cache[T]) Get(st *unix.Stat_t, compute func() T) T {
	if mayChangeUnseen(st.Ctim) {
		return compute()
	}
	key := versionOf(st)
	c.mutex.Lock()
	result := c.results[key]
	if result == nil {
		if c.results == nil || len(c.results) == most {
			c.results = map[version]func() T{}
		}
		result = sync.OnceValue(compute)
		c.results[key] = result
	}
	c.mutex.Unlock()
	return result()
}

// Forget drops a result that says nothing of the content, such as a failure to open the file.
func (c *Cache[T]) Forget(st *unix.Stat_t) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	delete(c.results, versionOf(st))
}

func versionOf(st *unix.Stat_t) version { return version{st.Dev, st.Ino, st.Size, st.Mtim, st.Ctim} }

// mayChangeUnseen reports whether a change to the file now, or another file under its numbers, could get the same date.
func mayChangeUnseen(changed unix.Timespec) bool {
	resolution := 20 * time.Millisecond // two of the kernel's longest ticks
	if changed.Nsec == 0 {
		resolution = 3 * time.Second // some file systems count in seconds, or in pairs of them
	}
	return time.Since(time.Unix(changed.Unix())).Abs() < resolution
}
