package main

import (
	"bytes"
	"debug/elf"
	"errors"
	"fmt"
	"os"

	"github.com/urfave/cli/v2"
)

// An output is a file that a flag names. It is opened before the run, so that a
// bad path costs nothing, and an older file is kept until there is something to put in its place.
type output struct {
	file    *os.File
	created bool
	begun   bool
}

// createOutput returns nil if the flag is not set.
func createOutput(c *cli.Context, flag string) (*output, error) {
	if !c.IsSet(flag) {
		return nil, nil
	}
	o, path := &output{created: true}, c.String(flag)
	if path == "-" {
		return nil, fmt.Errorf("--%s needs a file; for a stream, name /dev/stderr or /dev/stdout", flag)
	}
	if path == "--" {
		return nil, fmt.Errorf("--%s needs a file name before the --", flag)
	}
	if isProgram(path) {
		return nil, fmt.Errorf("--%s takes the name of a file to write, and %q is a program, which would be overwritten", flag, path)
	}
	var err error
	if o.file, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666); errors.Is(err, os.ErrExist) {
		o.created = false
		o.file, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o666)
	}
	if err != nil {
		return nil, fmt.Errorf("--%s: %w", flag, err)
	}
	return o, nil
}

// isProgram reports whether path is a script or an ELF file, as when a flag's value is left out and the command takes its place.
func isProgram(path string) bool {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return false
	}
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	start := make([]byte, len(elf.ELFMAG))
	_, _ = file.Read(start)
	return string(start) == elf.ELFMAG || bytes.HasPrefix(start, []byte("#!"))
}

func (o *output) Write(data []byte) (int, error) {
	if !o.begun {
		o.begun = true
		if o.replaceable() {
			if err := o.file.Truncate(0); err != nil {
				return 0, err
			}
		}
	}
	return o.file.Write(data)
}

// replaceable is false for a device or a pipe, and for a file that the program's own output goes to.
func (o *output) replaceable() bool {
	info, err := o.file.Stat()
	for _, stream := range []*os.File{os.Stdout, os.Stderr} {
		if other, otherErr := stream.Stat(); err == nil && otherErr == nil && os.SameFile(info, other) {
			return false
		}
	}
	return err == nil && info.Mode().IsRegular()
}

func (o *output) commit() error { return o.file.Close() }

// abandon removes a new file to which nothing was written.
func (o *output) abandon() {
	if o == nil {
		return
	}
	o.file.Close()
	if o.created && !o.begun {
		_ = os.Remove(o.file.Name())
	}
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// inFolder reports whether an existing folder is top, or lies within it.
func inFolder(folder, top string) bool {
	for ; !sameFile(folder, top); folder += "/.." {
		if _, err := os.Stat(folder); err != nil || sameFile(folder, folder+"/..") {
			return false
		}
	}
	return true
}
