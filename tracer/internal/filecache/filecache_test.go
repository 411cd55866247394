package filecache

import (
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestAResultIsKeptOnlyForAVersionThatCannotChangeUnseen(t *testing.T) {
	var cache Cache[int]
	computed := 0
	get := func(st unix.Stat_t) int {
		return cache.Get(&st, func() int {
			computed++
			return computed
		})
	}
	old := unix.Stat_t{Ino: 1, Ctim: unix.Timespec{Sec: 1, Nsec: 1}}
	changed := old
	changed.Ctim.Nsec++
	if first := get(old); get(old) != first || get(changed) == first {
		t.Error("the results do not follow the file's date")
	}
	fresh := unix.Stat_t{Ctim: unix.Timespec{Sec: time.Now().Unix() + 2}}
	if first := get(fresh); get(fresh) == first {
		t.Error("a result is kept for a file of this moment")
	}
	for old.Ino = range 3 * most {
		get(old)
	}
	if len(cache.results) > most {
		t.Errorf("%d results are kept", len(cache.results))
	}
}
