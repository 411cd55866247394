// Package vdso lets guests read virtual time without a system call. Every
// process of a node maps one shared file: a small ELF library that stands in
// for the kernel's vDSO, and a page that holds the time.
package vdso

// #include "layout.h"
import "C"

import (
	"encoding/binary"
	"fmt"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
)

const pageSize = C.VTS_PAGE_SIZE

// The offsets in the shared file of the clock page and of the extension.
const (
	ClockOffset     = pageSize
	ExtensionOffset = 2 * pageSize
)

const fileName = "vtsandbox-vdso"

// Path is how a process's mappings name the shared file.
const Path = "/memfd:" + fileName + " (deleted)"

// An Extension is more of the shared file, for another use, and how each process maps it.
type Extension struct {
	Size     int
	Mappings []Mapping
}

// A Mapping is the arguments of mmap(2). One that fails is left out.
type Mapping struct{ Address, Size, Protection, Flags, Offset uint64 }

// A Page is the supervisor's side of the shared file.
type Page struct {
	fd     int
	memory []byte

	now, limit clock.Time // as last published or taken
	cost       time.Duration
}

// NewPage creates the shared file.
func NewPage(extension Extension) (*Page, error) {
	fd, err := unix.MemfdCreate(fileName, unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return nil, fmt.Errorf("create the clock page: %w", err)
	}
	memory, err := mapSealed(fd, ExtensionOffset+extension.Size)
	if err != nil {
		unix.Close(fd)
		return nil, fmt.Errorf("map the clock page: %w", err)
	}
	copy(memory, image())
	if _, err := binary.Encode(memory[C.VTS_MAPPINGS_OFFSET:pageSize-C.VTS_MAPPING_SIZE], binary.NativeEndian, extension.Mappings); err != nil {
		panic(err)
	}
	return &Page{fd: fd, memory: memory}, nil
}

// mapSealed fixes the size, since a guest that shrank the file would crash us.
func mapSealed(fd, size int) ([]byte, error) {
	if err := unix.Ftruncate(fd, int64(size)); err != nil {
		return nil, err
	}
	if _, err := unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, unix.F_SEAL_SHRINK|unix.F_SEAL_GROW|unix.F_SEAL_SEAL); err != nil {
		return nil, err
	}
	return unix.Mmap(fd, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
}

// FD returns the descriptor that the boot stub asks for.
func (p *Page) FD() int { return p.fd }

// Extension returns that part of the file.
func (p *Page) Extension() []byte { return p.memory[ExtensionOffset:] }

// Identity returns the file's device and inode, as a process's mappings show them.
func (p *Page) Identity() (device, inode uint64) {
	var st unix.Stat_t
	_ = unix.Fstat(p.fd, &st)
	return st.Dev, st.Ino
}

func (p *Page) field(offset int) *int64 { return (*int64)(unsafe.Pointer(&p.memory[pageSize+offset])) }

// A Source is a count from which reads take the time that has passed since Publish.
type Source struct {
	// From is a clock id of the host's, or FromCount. With 0, only reads take time.
	From int64
	// Base is what it reads now.
	Base uint64
	Rate clock.Rate
}

// FromCount is the count of the emulator's plugin.
const FromCount = C.VTS_FROM_COUNT

// Count returns that count.
func (p *Page) Count() uint64 { return uint64(atomic.LoadInt64(p.field(C.VTS_COUNT))) }

// LimitCount has the plugin call when its count reaches limit.
func (p *Page) LimitCount(limit uint64) { *p.field(C.VTS_COUNT_LIMIT) = int64(limit) }

// Publish lets the next thread to run read c, at the given cost a read, until
// it has used the allowance. No guest may be running.
func (p *Page) Publish(c *clock.Clock, cost, allowance time.Duration, source Source) {
	*p.field(C.VTS_SERIAL)++
	*p.field(C.VTS_SOURCE), *p.field(C.VTS_BASE), *p.field(C.VTS_RATE) = source.From, int64(source.Base), int64(source.Rate)
	p.now, p.cost = c.Monotonic.Now(), cost
	p.limit = p.now.Add(allowance)
	*p.field(C.VTS_NOW) = int64(p.now)
	*p.field(C.VTS_COST) = int64(cost)
	*p.field(C.VTS_LIMIT) = int64(p.limit)
	*p.field(C.VTS_WALL) = int64(c.Wall.Now() - p.now)
}

// Follow notes what the fast path has published after one of its calls.
func (p *Page) Follow(now, limit clock.Time, cost time.Duration) {
	p.now, p.limit, p.cost = now, limit, cost
}

// Now returns the time on the page.
func (p *Page) Now() clock.Time { return clock.Time(atomic.LoadInt64(p.field(C.VTS_NOW))) }

// Used returns the time that reads have used since the last Publish or Take.
func (p *Page) Used() time.Duration { return p.usedUntil(p.Now()) }

// usedUntil does not trust a time from the page beyond its limits, since guests can write there.
func (p *Page) usedUntil(now clock.Time) time.Duration {
	return max(p.now, min(now, p.limit)).Sub(p.now)
}

// Reads returns the number of those.
func (p *Page) Reads() int64 { return int64(p.Used() / max(p.cost, 1)) }

// Take is Used and Reads, up to a time that the page has had, and starts the count again.
func (p *Page) Take(until clock.Time) (used time.Duration, reads int64) {
	if used = p.usedUntil(until); used == 0 {
		return 0, 0
	}
	p.now = p.now.Add(used)
	return used, int64(used / max(p.cost, 1))
}

// TakeWallRead reports whether the wall clock has been read since the last call.
func (p *Page) TakeWallRead() bool {
	flag := p.field(C.VTS_WALL_READ)
	read := *flag != 0
	*flag = 0
	return read
}

// Close releases the file.
func (p *Page) Close() {
	_ = unix.Munmap(p.memory)
	unix.Close(p.fd)
}
