package trace

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"hash"
	"time"
)

const flushAt = 32 << 10

// A Recorder folds a run's events into its digest, in constant memory.
type Recorder struct {
	sum     hash.Hash
	pending []byte
	last    time.Duration
}

// NewRecorder returns a recorder that has seen nothing.
func NewRecorder() *Recorder { return &Recorder{sum: sha256.New()} }

// Record adds an event. It keeps no reference to it.
func (r *Recorder) Record(e *Event) {
	b := append(r.pending, byte(e.Kind))
	b = binary.AppendUvarint(b, uint64(e.Time-r.last))
	b = binary.AppendUvarint(b, uint64(e.Thread))
	b = binary.AppendVarint(b, int64(e.Code))
	b = binary.AppendVarint(b, e.Value)
	b = append(b, byte(len(e.Args)))
	for _, arg := range e.Args {
		b = binary.AppendVarint(b, int64(arg))
	}
	b = binary.AppendUvarint(b, uint64(len(e.Data)))
	r.pending, r.last = append(b, e.Data...), e.Time
	if len(r.pending) >= flushAt {
		r.flush()
	}
}

func (r *Recorder) flush() {
	r.sum.Write(r.pending)
	r.pending = r.pending[:0]
}

// Digest returns the SHA-256 of the events so far, in hexadecimal.
func (r *Recorder) Digest() string {
	r.flush()
	return hex.EncodeToString(r.sum.Sum(nil))
}
