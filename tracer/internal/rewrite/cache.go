package rewrite

import (
	"io"
	"os"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/filecache"
)

var (
	plans  filecache.Cache[Plan]
	pauses filecache.Cache[Pauses]
)

// PlanFor returns the plan for a file on this machine, scanning it if it is new.
func PlanFor(name string) Plan {
	return cached(&plans, name, Plan{Doubtful: true}, func(file io.ReaderAt) Plan { return Scan(file, !CounterFaults()) })
}

// PausesIn is PlanFor for pause instructions.
func PausesIn(name string) Pauses {
	return cached(&pauses, name, nil, func(file io.ReaderAt) Pauses { return PlanFor(name).findPauses(file) })
}

func cached[T any](cache *filecache.Cache[T], name string, unreadable T, scan func(io.ReaderAt) T) (none T) {
	var st unix.Stat_t
	if unix.Stat(name, &st) != nil || st.Mode&unix.S_IFMT != unix.S_IFREG {
		return none
	}
	return cache.Get(&st, func() T {
		file, err := os.Open(name)
		if err != nil {
			cache.Forget(&st)
			return unreadable
		}
		defer file.Close()
		return scan(file)
	})
}
