package trace

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"hash"
	"io"
	"slices"
	"time"
)

const flushAt = 32 << 10

// A Recorder folds a run's events into its digest, and may write them to a file, in constant memory.
type Recorder struct {
	sum     hash.Hash
	pending []byte
	hashed  int // how much of pending is in sum, or is not to be
	last    time.Duration

	file io.Writer // nil for none
	err  error
}

// NewRecorder returns a recorder that has seen nothing.
func NewRecorder() *Recorder { return &Recorder{sum: sha256.New()} }

// SaveTo has the events written to file as well. It must come before the first.
func (r *Recorder) SaveTo(file io.Writer, header Header) error {
	header.Version = Version
	line, err := json.Marshal(header)
	if err == nil {
		_, err = io.WriteString(file, magic+string(line)+"\n")
	}
	r.file = file
	return err
}

// WantsResults reports whether events of kind [Result] are worth their cost.
func (r *Recorder) WantsResults() bool { return r.file != nil && r.err == nil }

// Record adds an event. It keeps no reference to it.
func (r *Recorder) Record(e *Event) {
	step, digested := e.Time-r.last, e.Kind < Result
	if digested {
		r.last = e.Time
	} else {
		r.hash()
	}
	const numbers = 7 // and the arguments
	b := slices.Grow(r.pending, (numbers+len(e.Args))*binary.MaxVarintLen64)
	at := len(b)
	b = b[:cap(b)]
	b[at] = byte(e.Kind)
	at = putUnsigned(b, at+1, uint64(step))
	at = putUnsigned(b, at, uint64(e.Thread))
	at = putSigned(b, at, int64(e.Code))
	at = putSigned(b, at, e.Value)
	b[at] = byte(len(e.Args))
	at++
	for _, arg := range e.Args {
		at = putSigned(b, at, int64(arg))
	}
	r.pending = b[:putUnsigned(b, at, uint64(len(e.Data)))]
	if len(e.Data) > 0 {
		r.pending = append(r.pending, e.Data...)
	}
	if !digested {
		r.hashed = len(r.pending)
	}
	if len(r.pending) >= flushAt {
		r.Flush()
	}
}

// putUnsigned and putSigned write the varints of encoding/binary at an offset, and return the next. They are small enough to be inlined.
func putUnsigned(b []byte, at int, x uint64) int {
	for ; x >= 0x80; x >>= 7 {
		b[at] = byte(x) | 0x80
		at++
	}
	b[at] = byte(x)
	return at + 1
}

func putSigned(b []byte, at int, x int64) int { return putUnsigned(b, at, uint64(x<<1^x>>63)) }

func (r *Recorder) hash() {
	r.sum.Write(r.pending[r.hashed:])
	r.hashed = len(r.pending)
}

// Flush writes out what has been recorded, so that it survives our being killed.
// After a write has failed, the file stays as it is: a trace that was cut short.
func (r *Recorder) Flush() {
	r.hash()
	if r.WantsResults() && len(r.pending) > 0 {
		_, r.err = r.file.Write(r.pending)
	}
	r.pending, r.hashed = r.pending[:0], 0
}

// Digest returns the SHA-256 of the events so far, in hexadecimal.
func (r *Recorder) Digest() string {
	r.hash()
	return hex.EncodeToString(r.sum.Sum(nil))
}

// Annotate adds the explanation of a run that has ended at that time.
func (r *Recorder) Annotate(at time.Duration, marks []Mark) {
	for _, m := range marks {
		if data, _ := json.Marshal(m); len(data) <= maxData { // strings and numbers
			r.Record(&Event{Kind: Story, Time: at, Data: data})
		}
	}
}

// Finish ends the file, and returns the first error in writing it.
func (r *Recorder) Finish(at time.Duration, summary Summary) error {
	data, _ := json.Marshal(summary) // strings and a number
	r.Record(&Event{Kind: End, Time: at, Data: data})
	r.Flush()
	return r.err
}
