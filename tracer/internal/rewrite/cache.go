package rewrite

import (
	"io"
	"os"
	"sync"

	"golang.org/x/sys/unix"
)

// version identifies a file's content.
type version struct {
	device, inode uint64
	size          int64
	changed       unix.Timespec
}

// These hold a function that returns the result for each version, for all of the process's nodes.
var plans, pauses sync.Map

// PlanFor returns the plan for a file on this machine, scanning it if it is new.
func PlanFor(name string) Plan {
	return cached(&plans, name, Plan{Doubtful: true}, func(file io.ReaderAt) Plan { return Scan(file, !CounterFaults()) })
}

// PausesIn is PlanFor for pause instructions.
func PausesIn(name string) Pauses { return cached(&pauses, name, nil, ScanPauses) }

func cached[T any](cache *sync.Map, name string, unreadable T, scan func(io.ReaderAt) T) (none T) {
	var st unix.Stat_t
	if unix.Stat(name, &st) != nil || st.Mode&unix.S_IFMT != unix.S_IFREG {
		return none
	}
	key := version{st.Dev, st.Ino, st.Size, st.Ctim}
	result, known := cache.Load(key)
	if !known {
		file, err := os.Open(name)
		if err != nil {
			return unreadable
		}
		defer file.Close()
		result, _ = cache.LoadOrStore(key, sync.OnceValue(func() T { return scan(file) }))
	}
	return result.(func() T)()
}
