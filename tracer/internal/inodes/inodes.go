// Package inodes holds what a guest is told about files in place of what the
// host would say: virtual times for those that it creates or changes, and
// repeatable numbers for those that it creates. All other files keep their own
// times and numbers, on which build caches and git's index depend.
package inodes

import (
	"cmp"
	"maps"
	"time"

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

const accessIndex, modifyIndex, changeIndex = 0, 1, 2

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

// An Entry is what the table holds for one file.
type Entry struct {
	Number uint64 // 0 if it keeps its own
	// Emptied says that nothing is left of what it held before the run.
	Created, Emptied bool
	// Virtual is the times that are in Times, and Given those that the guest has set itself.
	Virtual, Given Stamp
	Times          [4]clock.Time
	// Modify and Change are the host's times at the first look after our latest stamp. If they
	// differ later, the file was changed in a way that we do not trap.
	Seen           bool
	Modify, Change unix.Timespec

	unmirrored bool // it is in mirror.changed
}

// A Table is the virtual attributes of one node's files.
type Table struct {
	wall              *clock.Timeline
	start             clock.Time // virtual
	began             int64      // real
	entries           map[ID]*Entry
	devices           map[uint64]device
	numbered, mounted uint64         // files and devices so far
	futureDates       map[int64]bool // the seconds that NoteDates has seen
	mirror            mirror
	// Copied says that the folder under the overlay may be a copy. That keeps only the time of modification, which then stands for all.
	Copied bool
}

// NewTable returns an empty table for a run that began at the given real time, in
// nanoseconds on the coarse clock that file systems use.
func NewTable(wall *clock.Timeline, began int64) *Table {
	return &Table{wall: wall, start: wall.Now(), began: began, entries: map[ID]*Entry{}, devices: map[uint64]device{}, futureDates: map[int64]bool{}}
}

// An Origin says how a device came to be.
type Origin uint8

// On all but the host's, the device's number and its inode numbers differ from run to run.
const (
	Host    Origin = iota
	Kernel         // the container's /proc, or the device that pipes are on: its times mean nothing
	Overlay        // over one of the host's folders
)

type device struct {
	origin Origin
	number uint64
}

// AddDevice names a device that is not the host's.
func (t *Table) AddDevice(number uint64, origin Origin) {
	if t.Origin(number) == Host {
		t.ReplaceDevice(number, origin)
	}
}

// ReplaceDevice is AddDevice for a new file system, whose number may have been another's.
func (t *Table) ReplaceDevice(number uint64, origin Origin) {
	maps.DeleteFunc(t.entries, func(id ID, _ *Entry) bool { return id.Device == number })
	t.devices[number] = device{origin, unix.Mkdev(0, firstMinor+uint32(t.mounted))}
	t.mounted++
	t.mirror = mirror{}
}

// Origin returns what AddDevice was told of a device.
func (t *Table) Origin(number uint64) Origin { return t.devices[number].origin }

func (t *Table) entry(id ID) *Entry {
	e := t.entries[id]
	if e == nil {
		e = &Entry{}
		t.entries[id] = e
	}
	t.mirror.note(id, e)
	return e
}

// Create notes that the guest has just made a file. It may reuse a removed one's identity.
func (t *Table) Create(id ID) {
	t.numbered++
	e := t.entry(id)
	*e = Entry{Number: firstInode + t.numbered, Created: true, Emptied: true, unmirrored: e.unmirrored}
	t.Stamp(id, all)
}

// Created reports whether the guest made the file.
func (t *Table) Created(id ID) bool { return t.entries[id] != nil && t.entries[id].Created }

// Preexisting reports whether it is one of the host's files that the guest did not make.
func (t *Table) Preexisting(id ID) bool { return t.Origin(id.Device) == Host && !t.Created(id) }

// WellAhead reports whether the clock is so far ahead of the real one that files look older than they are.
func (t *Table) WellAhead(real time.Time) bool {
	return t.wall.Now().Sub(clock.Time(real.UnixNano())) > 10*time.Minute
}

// Empty notes that the guest has truncated a file to nothing.
func (t *Table) Empty(id ID) {
	t.Stamp(id, Write)
	t.entries[id].Emptied = true
}

// Emptied reports whether all of the file's content comes from the guest.
func (t *Table) Emptied(id ID) bool { return t.entries[id] != nil && t.entries[id].Emptied }

// Stamp sets some of a file's times to now.
func (t *Table) Stamp(id ID, which Stamp) { t.entry(id).stamp(which, t.wall.Now()) }

func (e *Entry) stamp(which Stamp, now clock.Time) {
	e.Virtual, e.Given, e.Seen = e.Virtual|which, e.Given&^which, false
	for i := range e.Times {
		if which&(1<<i) != 0 {
			e.Times[i] = now
		}
	}
}

// Give says that the guest has set some of a file's times itself, to those now in a. Those that come from
// the virtual clock must not stay on the host's disk. It returns what to put there instead, as for utimensat(2).
func (t *Table) Give(a *Attributes, which Stamp, now time.Time) (real [2]unix.Timespec, replace bool) {
	e := t.entry(a.ID)
	e.Virtual, e.Given = e.Virtual&^which, e.Given|which
	for i, given := range a.Times[:len(real)] {
		if real[i].Nsec = unix.UTIME_OMIT; which&(1<<i) == 0 {
			continue
		}
		e.Times[i] = clock.Time(given.Nano())
		if instead, virtual := t.realDate(given, now); virtual && t.Origin(a.Device) != Kernel {
			real[i], replace, e.Virtual = unix.NsecToTimespec(instead), true, e.Virtual|1<<i
		}
	}
	return real, replace
}

// NoteDates is shown the attributes of a file that the guest examines, in case it copies a date that really lies in the future.
func (t *Table) NoteDates(a *Attributes) {
	const most = 1 << 16
	for _, date := range a.Times[:changeIndex] {
		if date.Nano() > t.began && t.entries[a.ID] == nil && len(t.futureDates) < most {
			t.futureDates[date.Sec] = true
		}
	}
}

// realDate returns the real time that lies as far from the run's start as a virtual one does, or now if that is earlier or the
// date is nearer to now. A date is taken for virtual if the clock has passed it, or if both it and the clock are in the future.
func (t *Table) realDate(date unix.Timespec, now time.Time) (real int64, virtual bool) {
	const rounding = 2 * time.Second // of an archive's dates
	if date.Sec < 0 || date.Sec >= int64(clock.Never)/1e9 {
		return 0, false
	}
	at, ahead := clock.Time(date.Nano()), date.Nano()-now.UnixNano()
	if ahead > 0 && t.futureDates[date.Sec] {
		return 0, false
	}
	if real = max(t.began+min(int64(at-t.start), now.UnixNano()-t.began), 0); ahead > 0 && ahead < int64(t.start-at) {
		real = now.UnixNano()
	}
	passed := at <= t.wall.Now() && at.Add(rounding) >= min(t.start, t.wall.Now())
	return real, ahead > 0 && t.WellAhead(now) || passed && (ahead > 0 || at.Sub(clock.Time(real)).Abs() > rounding)
}

// Read notes that the guest reads a file. As under relatime, only the first read after a change counts.
func (t *Table) Read(id ID) {
	if e := t.entries[id]; t.Changed(id) && e.Times[accessIndex] <= e.Times[changeIndex] {
		seen := e.Seen
		t.Stamp(id, Access)
		e.Seen = seen
	}
}

// Identity returns the device and inode numbers that the guest knows a file by.
func (t *Table) Identity(id ID) ID {
	seen := id
	if t.Origin(id.Device) != Host {
		seen.Device = t.Device(id.Device)
		if e := t.entry(id); e.Number == 0 {
			t.numbered++
			e.Number = firstInode + t.numbered
		}
	}
	if e := t.entries[id]; e != nil && e.Number != 0 {
		seen.Inode = e.Number
	}
	return seen
}

// Device returns the number that the guest knows a device by.
func (t *Table) Device(number uint64) uint64 { return cmp.Or(t.devices[number].number, number) }

// Untouched reports whether View would leave the attributes as they are, but for the time of a read.
func (t *Table) Untouched(a *Attributes) bool {
	return t.entries[a.ID] == nil && t.Origin(a.Device) == Host && !Volatile(a.Mode) && !t.recent(a.Times[changeIndex])
}

// WasRead reports whether the host has noted a read during the run. Under
// relatime it does that once a day, so in one run and not in the next.
func (t *Table) WasRead(a *Attributes) bool { return t.recent(a.Times[accessIndex]) }

// Changed reports whether the guest has created or changed the file.
func (t *Table) Changed(id ID) bool { return t.entries[id] != nil && t.entries[id].Virtual != 0 }

// ChangedHost reports whether the guest has created or changed any of the host's files but those to spare.
func (t *Table) ChangedHost(spared map[ID]bool) bool {
	for id, e := range t.entries {
		if e.Virtual|e.Given != 0 && t.Origin(id.Device) == Host && !spared[id] {
			return true
		}
	}
	return false
}

// ChangedOutside reports whether something else has changed one of the host's files since the run began, and the guest has not.
func (t *Table) ChangedOutside(a *Attributes) bool {
	return t.Origin(a.Device) == Host && !Volatile(a.Mode) && !t.Changed(a.ID) && t.recent(a.Times[changeIndex])
}

// recent reports whether the host's clock could have given a time during the run.
func (t *Table) recent(real unix.Timespec) bool {
	return real.Nano() >= t.began && real.Nano() <= time.Now().UnixNano()
}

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

// View turns what the host says of a file into what the guest is told. It
// reports whether something else has changed the file since the run began. Package fastpath does the same in the guest.
func (t *Table) View(a *Attributes) (foreign bool) {
	e, origin := t.entries[a.ID], t.Origin(a.Device)
	modify, change := a.Times[modifyIndex], a.Times[changeIndex]
	changed := t.Changed(a.ID)
	switch {
	case origin == Kernel || Volatile(a.Mode):
		if !changed {
			for i := range a.Times {
				a.Times[i] = unix.NsecToTimespec(int64(t.start))
			}
		}
	case changed && e.Seen && modify != e.Modify:
		e.stamp(Write, t.wall.Now())
	case changed && e.Seen && change != e.Change:
		e.stamp(Change, t.wall.Now())
	case !changed && t.recent(change):
		// An overlay copies a file and its folders when it is opened for writing.
		e, foreign = t.entry(a.ID), origin == Host
		if e.stamp(Change, t.wall.Now()); t.recent(modify) {
			e.stamp(Write, t.wall.Now())
		}
	}
	for i, real := range a.Times {
		if t.recent(real) && (e == nil || e.Given&(1<<i) == 0 || e.Times[i] != clock.Time(real.Nano())) { // by a read, say
			a.Times[i] = unix.NsecToTimespec(int64(t.start))
		}
	}
	if e != nil {
		t.mirror.note(a.ID, e)
		e.Seen, e.Modify, e.Change = true, modify, change
		for i, virtual := range e.Times {
			if e.Virtual&(1<<i) != 0 {
				a.Times[i] = unix.NsecToTimespec(int64(virtual))
			}
		}
	}
	for i := range a.Times {
		if t.Copied && origin == Overlay && (e == nil || (e.Virtual|e.Given)&(1<<i) == 0) {
			a.Times[i] = a.Times[modifyIndex]
		}
	}
	a.ID = t.Identity(a.ID)
	return foreign
}
