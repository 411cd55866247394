package inodes

import (
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
)

const began, virtualStart = 100, 5_000_000_000 // in seconds

var file = ID{Device: 8, Inode: 42}

func newTable() (*Table, *clock.Timeline) {
	wall := &clock.Timeline{}
	wall.Set(virtualStart * 1e9)
	return NewTable(wall, began*1e9), wall
}

// look views a regular file that the host last wrote at the given second.
func look(table *Table, id ID, written int64) (a Attributes, foreign bool) {
	at := unix.Timespec{Sec: written}
	a = Attributes{ID: id, Mode: unix.S_IFREG, Times: [4]unix.Timespec{at, at, at, at}}
	return a, table.View(&a)
}

func modified(table *Table, written int64) int64 {
	a, _ := look(table, file, written)
	return a.Times[modifyIndex].Sec
}

func TestAnOldFileKeepsItsTimesAndNumber(t *testing.T) {
	table, _ := newTable()
	if a, foreign := look(table, file, 50); foreign || a.ID != file || a.Times[modifyIndex].Sec != 50 {
		t.Fatalf("got %+v, foreign %v", a, foreign)
	}
}

func TestAWriteShowsItsVirtualTimeUntilTheGuestSetsAnother(t *testing.T) {
	table, wall := newTable()
	table.Stamp(file, Write)
	wall.Advance(60e9)
	if got := modified(table, 101); got != virtualStart {
		t.Errorf("modified at %d", got)
	}
	table.Stamp(file, Change)
	table.Give(&Attributes{ID: file, Times: [4]unix.Timespec{modifyIndex: {Sec: 7}}}, Modify, time.Now())
	if got := modified(table, 7); got != 7 {
		t.Errorf("after utimes, modified at %d", got)
	}
}

func TestAnUnseenChangeIsStampedWhenItIsFound(t *testing.T) {
	table, wall := newTable()
	if _, foreign := look(table, file, 101); !foreign {
		t.Error("a change from outside was not reported")
	}
	wall.Advance(60e9)
	if same, later := modified(table, 101), modified(table, 102); same != virtualStart || later != virtualStart+60 {
		t.Errorf("modified at %d, then at %d", same, later)
	}
}

func TestNumbersDependOnlyOnTheOrderOfCreation(t *testing.T) {
	first, _ := newTable()
	second, _ := newTable()
	first.Create(ID{8, 1})
	second.Create(ID{8, 2})
	first.AddDevice(30, Kernel)
	second.AddDevice(31, Kernel)
	if first.Identity(ID{8, 1}) != second.Identity(ID{8, 2}) || first.Identity(ID{30, 5}) != second.Identity(ID{31, 6}) {
		t.Error("two runs number their files differently")
	}
	before := first.Identity(ID{8, 1})
	if first.Create(ID{8, 1}); first.Identity(ID{8, 1}) == before {
		t.Error("a new file got the number of the removed one whose inode it reuses")
	}
}
