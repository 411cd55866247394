package rewrite

import (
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

// plans holds a func() Plan for each version, for all of the process's nodes.
var plans sync.Map

// PlanFor returns the plan for a file on this machine, scanning it if it is new.
func PlanFor(name string) Plan {
	var st unix.Stat_t
	if unix.Stat(name, &st) != nil || st.Mode&unix.S_IFMT != unix.S_IFREG {
		return Plan{}
	}
	key := version{st.Dev, st.Ino, st.Size, st.Ctim}
	plan, known := plans.Load(key)
	if !known {
		file, err := os.Open(name)
		if err != nil {
			return Plan{Doubtful: true}
		}
		defer file.Close()
		plan, _ = plans.LoadOrStore(key, sync.OnceValue(func() Plan { return Scan(file, !CounterFaults()) }))
	}
	return plan.(func() Plan)()
}
