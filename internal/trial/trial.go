// Package trial runs a command under conditions that can be had again: its input
// from a file, its output into pipes, and its working folder thrown away afterwards.
package trial

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"hash"
	"io"
	"os"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/sandbox"
)

// An Input is standard input that can be given to any number of runs.
type Input struct{ file *os.File }

// ReadInput reads r to its end.
func ReadInput(r io.Reader) (*Input, error) {
	fd, err := unix.MemfdCreate("input", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("store the standard input: %w", err)
	}
	in := &Input{os.NewFile(uintptr(fd), "input")}
	const most = 4 << 30
	if n, err := io.Copy(in.file, io.LimitReader(r, most)); err != nil {
		return nil, fmt.Errorf("read the standard input: %w", err)
	} else if n == most {
		return nil, fmt.Errorf("the standard input is 4 GiB or more; have the program open it as a file")
	}
	return in, nil
}

// Empty reports whether there was no input.
func (in *Input) Empty() bool {
	info, err := in.file.Stat()
	return err == nil && info.Size() == 0
}

// Open returns the input, read-only and with an offset of its own.
func (in *Input) Open() (*os.File, error) { return os.Open(fmt.Sprint("/proc/self/fd/", in.file.Fd())) }

// How much of a stream is kept, from its start and from its end.
const headSize, tailSize = 1 << 20, 16 << 10

// A Stream is a run's output, in bounded memory.
type Stream struct {
	Head, Tail []byte
	sum        hash.Hash
}

func (s *Stream) Write(data []byte) (int, error) {
	s.sum.Write(data)
	s.Head = append(s.Head, data[:min(len(data), headSize-len(s.Head))]...)
	if s.Tail = append(s.Tail, data...); len(s.Tail) > tailSize {
		s.Tail = s.Tail[:copy(s.Tail, s.Tail[len(s.Tail)-tailSize:])]
	}
	return len(data), nil
}

// Sum returns the SHA-256 of all of it.
func (s *Stream) Sum() string { return hex.EncodeToString(s.sum.Sum(nil)) }

// A Trial is a run that has ended.
type Trial struct {
	*sandbox.Result
	Stdout, Stderr *Stream
}

// A VoidError says that a run tells nothing: its command could not be run, say.
type VoidError struct{ *sandbox.Result }

func (e VoidError) Error() string { return e.Problem }

// Run runs the command with the given input, and captures its output.
func Run(ctx context.Context, c sandbox.Command, input *Input) (Trial, error) {
	t := Trial{Stdout: &Stream{sum: sha256.New()}, Stderr: &Stream{sum: sha256.New()}}
	stdin, err := input.Open()
	if err != nil {
		return t, err
	}
	defer stdin.Close()
	c.Stdin, c.Stdout, c.Stderr = stdin, t.Stdout, t.Stderr
	if t.Result, err = c.Run(ctx); err == nil && (t.Ending == sandbox.NotFound || t.Ending == sandbox.NotExecutable) {
		err = VoidError{t.Result}
	}
	return t, err
}
