package trace

import (
	"bufio"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"time"
)

// ErrCutShort is how a trace ends whose run was killed, or whose disk was full.
var ErrCutShort = errors.New("the trace is cut short")

// Limits on what a damaged file can make us allocate.
const (
	maxHeader = 16 << 20
	maxData   = 1 << 20
	maxArgs   = 6
)

// A Reader reads a trace one event at a time.
type Reader struct {
	Header Header

	in     *bufio.Reader
	last   time.Duration
	count  int64
	ended  bool
	broken error
}

// NewReader reads the header.
func NewReader(file io.Reader) (*Reader, error) {
	r := &Reader{in: bufio.NewReaderSize(file, 64<<10)}
	start := make([]byte, len(magic))
	n, err := io.ReadFull(r.in, start)
	if n == 0 && errors.Is(err, io.EOF) {
		return nil, errors.New("the file is empty")
	} else if err != nil && !errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, err
	} else if string(start[:n]) != magic[:n] {
		return nil, errors.New("not a vtsandbox trace; make one with: vtsandbox exec --trace FILE")
	}
	var line []byte
	for err = bufio.ErrBufferFull; errors.Is(err, bufio.ErrBufferFull) && len(line) < maxHeader; {
		var piece []byte
		piece, err = r.in.ReadSlice('\n')
		line = append(line, piece...)
	}
	if errors.Is(err, io.EOF) {
		r.broken = ErrCutShort
		return r, nil
	}
	// The version comes first, since another one's header may be laid out differently.
	var versioned struct{ Version int }
	if json.Unmarshal(line, &versioned) == nil && versioned.Version > Version {
		return nil, fmt.Errorf("the trace has format version %d, and this vtsandbox reads up to %d; use a newer one", versioned.Version, Version)
	}
	if err := json.Unmarshal(line, &r.Header); err != nil {
		return nil, fmt.Errorf("the trace's header is damaged: %w", err)
	}
	return r, nil
}

// Next returns the next event, or io.EOF after the [End], or [ErrCutShort].
func (r *Reader) Next() (*Event, error) {
	if r.ended {
		return nil, io.EOF
	} else if r.broken != nil {
		return nil, r.broken
	}
	e, err := r.decode()
	switch {
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		r.broken = ErrCutShort
	case err != nil:
		r.broken = fmt.Errorf("the trace is damaged after %d events: %w", r.count, err)
	default:
		r.count, r.ended = r.count+1, e.Kind == End
		if e.Kind < Result {
			r.last = e.Time
		}
		return e, nil
	}
	return nil, r.broken
}

func (r *Reader) decode() (*Event, error) {
	kind, err := r.in.ReadByte()
	unsigned := func(most uint64) (value uint64) {
		if err == nil {
			if value, err = binary.ReadUvarint(r.in); err == nil && value > most {
				value, err = 0, errors.New("a number is out of range")
			}
		}
		return value
	}
	signed := func() (value int64) {
		if err == nil {
			value, err = binary.ReadVarint(r.in)
		}
		return value
	}
	if err == nil && kind == 0 {
		return nil, io.ErrUnexpectedEOF // a crash can leave zeros at the end of a file
	}
	e := &Event{Kind: Kind(kind)}
	e.Time = r.last + time.Duration(unsigned(uint64(math.MaxInt64-r.last)))
	e.Thread = int(unsigned(math.MaxInt32))
	e.Code = int32(signed())
	e.Value = signed()
	for range unsigned(maxArgs) {
		e.Args = append(e.Args, uint64(signed()))
	}
	if size := unsigned(maxData); size > 0 {
		e.Data = make([]byte, size)
		_, err = io.ReadFull(r.in, e.Data)
	}
	return e, err
}
