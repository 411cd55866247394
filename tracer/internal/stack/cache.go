package stack

import (
	"crypto/sha256"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
	"weak"

	"golang.org/x/sys/unix"
)

// A version identifies a file's content. Its inode cannot be reused while a module has it open.
type version struct {
	device, inode uint64
	size          int64
	modified      unix.Timespec
	content       [sha256.Size]byte // instead of the above, for a copy from memory
}

func versionOf(st *unix.Stat_t) version {
	return version{device: st.Dev, inode: st.Ino, size: st.Size, modified: st.Mtim}
}

// keepFor is how long a module stays without a Trace that refers to it.
const keepFor = 5 * time.Second

// modules is no filecache.Cache, which keeps its results for good: an open file would keep a finished run's overlay alive.
// The garbage collector closes the files.
var modules struct {
	sync.Mutex
	all       map[version]weak.Pointer[module]
	recent    []*module
	collected time.Time
}

// cached returns the module for a file, or nil. It calls open if there is none yet.
func cached(v version, open func() *module) *module {
	modules.Lock()
	defer modules.Unlock()
	if m := modules.all[v].Value(); m != nil {
		return m
	}
	crowded := countModules() >= maxModules || totalBytes.Load() > maxTotalBytes-maxModuleBytes
	if crowded && (modules.recent != nil || time.Since(modules.collected) > time.Second) {
		modules.recent = nil
		runtime.GC()
		modules.collected = time.Now()
	}
	if countModules() >= maxModules {
		return nil
	}
	m := open()
	if m == nil {
		return nil
	}
	if modules.all == nil {
		modules.all = map[version]weak.Pointer[module]{}
	}
	if modules.recent == nil {
		time.AfterFunc(keepFor, forgetRecent)
	}
	modules.all[v], modules.recent = weak.Make(m), append(modules.recent, m)
	return m
}

func forgetRecent() {
	modules.Lock()
	defer modules.Unlock()
	modules.recent = nil
}

// countModules first drops those that have been collected.
func countModules() int {
	for v, m := range modules.all {
		if m.Value() == nil {
			delete(modules.all, v)
		}
	}
	return len(modules.all)
}

// totalBytes is the sum of all allowances that are in use.
var totalBytes atomic.Int64

// An allowance counts the memory of one module's tables, until it is collected.
type allowance struct{ used *atomic.Int64 }

func newAllowance() *allowance {
	a := &allowance{new(atomic.Int64)}
	runtime.AddCleanup(a, func(used *atomic.Int64) { totalBytes.Add(-used.Load()) }, a.used)
	return a
}

// claim comes before an allocation whose size a file decides.
func (a *allowance) claim(size uint64) {
	n := int64(size)
	need(size <= maxModuleBytes && a.used.Load()+n <= maxModuleBytes && totalBytes.Load()+n <= maxTotalBytes)
	a.used.Add(n)
	totalBytes.Add(n)
}
