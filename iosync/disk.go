package iosync

import (
	"cmp"
	"syscall"
	"time"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/iosync/internal/blocks"
)

// A Disk models one node's block device and page cache. [Disk.Plan] works out what an operation needs from the device, and
// [Disk.Serve] when the device has done that. Times count from the start of the run.
type Disk struct {
	spec  Spec
	files map[File]*cached
	dirty int64

	// slots has, in order, when each request that the device can work on at once will be done.
	// Their latencies overlap, and their data takes turns until transferred.
	slots       []time.Duration
	transferred time.Duration

	slowness float64
	failure  syscall.Errno
	usage    usage
}

// A File identifies a file by any pair of numbers that is unique to it, such as its device and inode.
type File struct{ Device, Inode uint64 }

type cached struct {
	held, dirty blocks.Set
	// next is the offset at which a sequential read would go on.
	next int64
}

// New returns an idle disk, of which nothing is cached.
func New(spec Spec) *Disk {
	return &Disk{spec: spec, files: map[File]*cached{}, slots: make([]time.Duration, max(spec.depth, 1)), slowness: 1}
}

// An Operation is what a program does to a file.
type Operation struct {
	Kind           Kind
	File           File
	Offset, Length int64
	// Size is the file's, before the operation.
	Size int64
	// Direct bypasses the cache, and Sync flushes a write at once.
	Direct, Sync bool
}

// A Kind says what an [Operation] is.
type Kind uint8

// A Length of 0 has Flush and Evict apply to the rest of the file.
const (
	Read Kind = iota
	Write
	Flush
	FlushAll
	Evict    // from the cache, unless it is dirty
	Truncate // to Offset; also for a file that is removed
	Allocate
	Dirty // through a mapping, which no limit holds up
)

// A Request is what an operation needs of the device.
type Request struct {
	Kind Kind // Read, Write or Flush
	// Needed is false if the cache serves it.
	Needed bool
	Bytes  int64
	// Failure is the error with which it ends, or 0.
	Failure syscall.Errno
}

const wholeFile = 1 << 62

// Plan applies an operation to the cache.
func (d *Disk) Plan(op Operation) Request {
	if d.failure == syscall.ENOSPC && (op.Kind == Write || op.Kind == Allocate) && op.Offset+op.Length > op.Size {
		return Request{Kind: Write, Failure: syscall.ENOSPC}
	}
	f := d.files[op.File]
	if f == nil {
		f = &cached{}
	}
	r := d.apply(op, f)
	d.files[op.File] = f
	if f.held.Bytes() == 0 {
		delete(d.files, op.File)
	}
	if r.Needed && d.failure == syscall.EIO {
		r.Failure = syscall.EIO
	}
	return r
}

func (d *Disk) apply(op Operation, f *cached) Request {
	rest := cmp.Or(op.Length, wholeFile)
	switch op.Kind {
	case Read:
		return d.read(op, f)
	case Write:
		return d.write(op, f)
	case Flush:
		return d.flush(f.dirty.Remove(op.Offset, rest))
	case FlushAll:
		return d.flushAll()
	case Dirty:
		f.held.Add(op.Offset, op.Length)
		d.dirty += f.dirty.Add(op.Offset, op.Length)
	case Evict:
		if f.dirty.Bytes() == 0 {
			f.held.Remove(op.Offset, rest)
		}
	case Truncate:
		kept := (op.Offset + blocks.Size - 1) / blocks.Size * blocks.Size
		f.held.Remove(kept, wholeFile)
		d.dirty -= f.dirty.Remove(kept, wholeFile)
	}
	return Request{}
}

func (d *Disk) read(op Operation, f *cached) Request {
	length := min(op.Length, op.Size-op.Offset)
	if op.Direct || length <= 0 {
		return Request{Kind: Read, Needed: length > 0, Bytes: max(length, 0)}
	}
	missing := f.held.Add(op.Offset, length)
	if missing > 0 && d.failure == syscall.EIO {
		f.held.Remove(op.Offset, length)
	} else if missing > 0 && op.Offset == f.next {
		missing += f.held.Add(op.Offset, min(d.spec.readahead, op.Size-op.Offset))
	}
	f.next = op.Offset + length
	return Request{Kind: Read, Needed: missing > 0, Bytes: missing}
}

func (d *Disk) write(op Operation, f *cached) Request {
	if op.Direct {
		f.held.Remove(op.Offset, op.Length)
	} else {
		f.held.Add(op.Offset, op.Length)
	}
	if op.Direct || op.Sync {
		d.dirty -= f.dirty.Remove(op.Offset, op.Length)
		return Request{Kind: Write, Needed: op.Length > 0, Bytes: op.Length}
	}
	d.dirty += f.dirty.Add(op.Offset, op.Length)
	if d.dirty > d.spec.dirtyLimit && !d.spec.Free() {
		return d.flushAll()
	}
	return Request{Kind: Write}
}

func (d *Disk) flush(bytes int64) Request {
	d.dirty -= bytes
	return Request{Kind: Flush, Needed: true, Bytes: bytes}
}

func (d *Disk) flushAll() Request {
	for _, f := range d.files {
		f.dirty = blocks.Set{}
	}
	return d.flush(d.dirty)
}

// Serve queues a request, and returns when it is done.
func (d *Disk) Serve(now time.Duration, r Request) time.Duration {
	s := d.spec.write
	if r.Kind == Read {
		s = d.spec.read
	}
	var transfer float64
	if s.rate > 0 && r.Failure == 0 {
		transfer = float64(r.Bytes) / s.rate * float64(time.Second)
	}
	return d.queue(now, r, float64(s.latency), transfer)
}

// ServeMeasured is Serve for a request whose duration has been measured.
func (d *Disk) ServeMeasured(now time.Duration, r Request, takes time.Duration) time.Duration {
	if !r.Needed {
		d.usage.waited(now, now+takes)
		return now + takes
	}
	return d.queue(now, r, 0, float64(takes))
}

func (d *Disk) queue(now time.Duration, r Request, latency, transfer float64) time.Duration {
	if r.Failure != 0 {
		d.usage.failures++
	}
	if !r.Needed {
		return now
	}
	after := func(start time.Duration, nanoseconds float64) time.Duration {
		return time.Duration(clock.Time(start).Add(time.Duration(min(nanoseconds*d.slowness+0.5, 1<<62))))
	}
	ready := max(after(max(now, d.slots[0]), latency), d.transferred)
	d.transferred = after(ready, transfer)
	d.slots = append(d.slots[1:], d.transferred)
	d.usage.served(r, now, ready, d.transferred)
	return d.transferred
}

// Slow has later requests take so many times as long as they should.
func (d *Disk) Slow(factor float64) { d.slowness = factor }

// Stall keeps later requests from starting before the given time.
func (d *Disk) Stall(until time.Duration) {
	for i := range d.slots {
		d.slots[i] = max(d.slots[i], until)
	}
}

// Fail has later operations fail: with EIO, all that need the device; with ENOSPC, all that make a file longer; with 0, none.
func (d *Disk) Fail(errno syscall.Errno) { d.failure = errno }
