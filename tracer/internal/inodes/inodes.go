// Package inodes holds what a guest is told about files in place of what the
// host would say: virtual times for those that it creates or changes, and
// repeatable numbers for those that it creates. All other files keep their own
// times and numbers, on which build caches and git's index depend.
package inodes

import (
	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
)

// An ID is a file's identity on the host.
type ID struct{ Device, Inode uint64 }

// Of returns the identity in a stat result.
func Of(st *unix.Stat_t) ID { return ID{st.Dev, st.Ino} }

// A Stamp is one of a file's times, or a set of them.
type Stamp uint8

// The times, in the order of [Attributes.Times].
const (
	Access Stamp = 1 << iota
	Modify
	Change
	Birth

	// Write is what a change to the content sets.
	Write = Modify | Change
	all   = Access | Write | Birth
)

const modifyIndex, changeIndex = 1, 2

// Attributes is the part of a stat result that is replaced.
type Attributes struct {
	ID
	Mode  uint32
	Times [4]unix.Timespec
}

// Virtual numbers lie above any that a file system or the kernel gives out, and fit a float64.
const (
	firstInode = 1 << 48
	firstMinor = 1 << 16
)

type entry struct {
	number  uint64 // 0 if it keeps its own
	created bool
	virtual Stamp
	times   [4]clock.Time
	// The host's times at the first look after our latest stamp. If they differ
	// later, the file was changed in a way that we do not trap.
	seen           bool
	modify, change unix.Timespec
}

// A Table is the virtual attributes of one node's files.
type Table struct {
	wall     *clock.Timeline
	start    clock.Time // virtual
	began    int64      // real
	entries  map[ID]*entry
	devices  map[uint64]uint64
	numbered uint64
}

// NewTable returns an empty table for a run that began at the given real time, in nanoseconds.
func NewTable(wall *clock.Timeline, began int64) *Table {
	return &Table{wall: wall, start: wall.Now(), began: began, entries: map[ID]*entry{}, devices: map[uint64]uint64{}}
}

// AddTransient names a device whose number and inode numbers differ from run to
// run: the container's /proc, or the one that pipes are on. Nothing on it is kept as it is.
func (t *Table) AddTransient(device uint64) {
	if !t.Transient(device) {
		t.devices[device] = unix.Mkdev(0, firstMinor+uint32(len(t.devices)))
	}
}

// Transient reports whether a device was given to AddTransient.
func (t *Table) Transient(device uint64) bool { return t.devices[device] != 0 }

func (t *Table) entry(id ID) *entry {
	e := t.entries[id]
	if e == nil {
		e = &entry{}
		t.entries[id] = e
	}
	return e
}

// Create notes that the guest has just made a file. It may reuse a removed one's identity.
func (t *Table) Create(id ID) {
	t.numbered++
	t.entries[id] = &entry{number: firstInode + t.numbered, created: true}
	t.Stamp(id, all)
}

// Created reports whether the guest made the file.
func (t *Table) Created(id ID) bool { return t.entries[id] != nil && t.entries[id].created }

// Stamp sets some of a file's times to now.
func (t *Table) Stamp(id ID, which Stamp) { t.entry(id).stamp(which, t.wall.Now()) }

func (e *entry) stamp(which Stamp, now clock.Time) {
	e.virtual, e.seen = e.virtual|which, false
	for i := range e.times {
		if which&(1<<i) != 0 {
			e.times[i] = now
		}
	}
}

// Unstamp says that the guest has set some of a file's times to values of its own, which the host keeps.
func (t *Table) Unstamp(id ID, which Stamp) { t.entry(id).virtual &^= which }

// Identity returns the device and inode numbers that the guest knows a file by.
func (t *Table) Identity(id ID) ID {
	seen := id
	if t.Transient(id.Device) {
		seen.Device = t.devices[id.Device]
		if e := t.entry(id); e.number == 0 {
			t.numbered++
			e.number = firstInode + t.numbered
		}
	}
	if e := t.entries[id]; e != nil && e.number != 0 {
		seen.Inode = e.number
	}
	return seen
}

// Device returns the number that the guest knows a device by.
func (t *Table) Device(device uint64) uint64 {
	if t.Transient(device) {
		return t.devices[device]
	}
	return device
}

// Untouched reports whether View would leave the attributes as they are.
func (t *Table) Untouched(a *Attributes) bool {
	return t.entries[a.ID] == nil && !t.Transient(a.Device) && !Volatile(a.Mode) && !t.recent(a.Times[changeIndex])
}

func (t *Table) recent(real unix.Timespec) bool { return real.Nano() > t.began }

// Volatile reports whether the host changes such a file's times all the while:
// a terminal or another device, a pipe, a socket, or a folder for everyone like /tmp.
func Volatile(mode uint32) bool {
	switch mode & unix.S_IFMT {
	case unix.S_IFDIR:
		return mode&(unix.S_ISVTX|unix.S_IWOTH) == unix.S_ISVTX|unix.S_IWOTH
	case unix.S_IFREG, unix.S_IFLNK:
		return false
	}
	return true
}

// View turns what the host says of a file into what the guest is told. timeless
// says that the host's times mean nothing. It reports whether the file has
// changed since the run began without the guest's being seen to touch it.
func (t *Table) View(a *Attributes, timeless bool) (foreign bool) {
	e := t.entries[a.ID]
	modify, change := a.Times[modifyIndex], a.Times[changeIndex]
	switch {
	case timeless || Volatile(a.Mode):
		for i := range a.Times {
			if e == nil || e.virtual&Change == 0 || t.recent(a.Times[i]) && a.Times[i].Nano() <= change.Nano() {
				a.Times[i] = unix.NsecToTimespec(int64(t.start))
			}
		}
	case e != nil && e.virtual != 0:
		if e.seen && modify != e.modify {
			e.stamp(Write, t.wall.Now())
		} else if e.seen && change != e.change {
			e.stamp(Change, t.wall.Now())
		}
	case t.recent(change):
		e, foreign = t.entry(a.ID), true
		if e.stamp(Change, t.wall.Now()); t.recent(modify) && modify.Nano() <= change.Nano() {
			e.stamp(Write, t.wall.Now())
		}
	}
	if e != nil {
		e.seen, e.modify, e.change = true, modify, change
		for i, virtual := range e.times {
			if e.virtual&(1<<i) != 0 {
				a.Times[i] = unix.NsecToTimespec(int64(virtual))
			}
		}
	}
	a.ID = t.Identity(a.ID)
	return foreign
}
