package trace

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"hash"
	"io"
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
	b := append(r.pending, byte(e.Kind))
	b = binary.AppendUvarint(b, uint64(step))
	b = binary.AppendUvarint(b, uint64(e.Thread))
	b = binary.AppendVarint(b, int64(e.Code))
	b = binary.AppendVarint(b, e.Value)
	b = append(b, byte(len(e.Args)))
	for _, arg := range e.Args {
		b = binary.AppendVarint(b, int64(arg))
	}
	b = binary.AppendUvarint(b, uint64(len(e.Data)))
	r.pending = append(b, e.Data...)
	if !digested {
		r.hashed = len(r.pending)
	}
	if len(r.pending) >= flushAt {
		r.Flush()
	}
}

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
