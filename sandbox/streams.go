package sandbox

import (
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/sandbox/internal/container"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/terminal"
)

// streams is the files that a command starts with.
type streams struct {
	files   []container.File // the standard three first
	trace   *os.File         // nil for none
	opened  []*os.File
	copying sync.WaitGroup
	errors  [3]error // of copying the trace, the output and the error output
}

// openStreams turns the command's readers and writers into files. With mayRelay, our terminal is relayed to one of the container's own.
func openStreams(c *Command, mayRelay bool) (*streams, error) {
	s := &streams{}
	in, err := s.input(c.Stdin)
	out, outErr := s.output(1, c.Stdout)
	errOut, errErr := out, error(nil)
	if !sameWriter(c.Stdout, c.Stderr) {
		errOut, errErr = s.output(2, c.Stderr)
	}
	if err = errors.Join(err, outErr, errErr); err == nil && c.Trace != nil {
		s.trace, err = s.output(0, c.Trace)
	}
	if err != nil {
		return nil, errors.Join(err, s.close())
	}
	relayed := mayRelay && terminal.Ours(in, out)
	for number, f := range append([]*os.File{in, out, errOut}, c.ExtraFiles...) {
		if f != nil {
			s.files = append(s.files, container.File{Number: number, File: f, OnConsole: relayed && terminal.Same(f, in)})
		}
	}
	return s, nil
}

func sameWriter(a, b io.Writer) bool { return a != nil && reflect.ValueOf(a).Comparable() && a == b }

func (s *streams) own(f *os.File, err error) (*os.File, error) {
	if err == nil {
		s.opened = append(s.opened, f)
	}
	return f, err
}

// input puts a reader's data in a file, so that it comes the same way in every run.
func (s *streams) input(r io.Reader) (*os.File, error) {
	switch r := r.(type) {
	case nil:
		return s.own(os.Open(os.DevNull))
	case *os.File:
		return r, nil
	}
	fd, err := unix.MemfdCreate("input", unix.MFD_CLOEXEC)
	f, err := s.own(os.NewFile(uintptr(fd), "input"), err)
	if err == nil {
		_, err = io.Copy(f, r)
	}
	if err == nil {
		_, err = f.Seek(0, io.SeekStart)
	}
	if err != nil {
		return nil, fmt.Errorf("read the standard input: %w", err)
	}
	return f, nil
}

func (s *streams) output(number int, w io.Writer) (*os.File, error) {
	switch w := w.(type) {
	case nil:
		return s.own(os.OpenFile(os.DevNull, os.O_WRONLY, 0))
	case *os.File:
		return w, nil
	}
	var ends [2]int
	if err := unix.Pipe2(ends[:], unix.O_CLOEXEC); err != nil {
		return nil, os.NewSyscallError("pipe2", err)
	}
	_ = unix.SetNonblock(ends[0], true) // so that Go polls this end, and only this
	reader := os.NewFile(uintptr(ends[0]), "|0")
	s.copying.Go(func() {
		buffer := copyBuffers.Get().(*copyBuffer)
		defer copyBuffers.Put(buffer)
		_, s.errors[number] = io.CopyBuffer(w, struct{ io.Reader }{reader}, buffer[:]) // a file's WriteTo would make another
		reader.Close()
	})
	return s.own(os.NewFile(uintptr(ends[1]), "|1"), nil)
}

type copyBuffer [32 << 10]byte

var copyBuffers = sync.Pool{New: func() any { return new(copyBuffer) }}

// descriptors returns ours for the files that the command really gets.
func (s *streams) descriptors() []int {
	var fds []int
	for _, f := range s.files {
		if !f.OnConsole {
			fds = append(fds, int(f.File.Fd()))
		}
	}
	return fds
}

// close waits for the last of the output, after the command's processes have ended.
func (s *streams) close() error {
	for _, f := range s.opened {
		f.Close()
	}
	s.copying.Wait()
	return errors.Join(s.errors[:]...)
}
