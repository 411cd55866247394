// Package mirror copies files between machines, as a series of pieces.
package mirror

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// A Piece is a folder, a link, a FIFO or some of a file.
type Piece struct {
	Path string
	Mode fs.FileMode
	// Data is a symbolic link's target, or the bytes at Offset.
	Data   []byte
	Offset int64
	// Same is an earlier path to which it is a hard link.
	Same string
	// Time is set on a path's last piece, and only then do the permissions apply. A file ends with that piece.
	Time time.Time
}

// A Source sends what a folder holds. Paths are from that folder.
type Source struct {
	Root string
	Send func(*Piece) error
	// Inexact hears of each path whose copy will differ, with words such as "is a socket".
	Inexact func(path, why string)
	// Skip has paths to leave out.
	Skip []string
	// Own lets it open up what is closed to it. Else that arrives empty, and closed to all.
	Own bool

	sent   map[string]int64
	copied map[[2]uint64]string // the files that have several names
}

// Copy sends a path, with all that is in it.
func (s *Source) Copy(path string) error {
	whole := filepath.Join(s.Root, path)
	info, err := os.Lstat(whole)
	if errors.Is(err, fs.ErrNotExist) || slices.Contains(s.Skip, path) {
		return nil
	} else if err != nil {
		return err
	} else if same := s.earlierName(path, info); same != "" {
		return s.Send(&Piece{Path: path, Same: same})
	}
	last := &Piece{Path: path, Mode: s.modeOf(path, info), Time: info.ModTime()}
	if s.Own && info.Mode()&fs.ModeSymlink == 0 {
		_ = os.Chmod(whole, 0o700)
	}
	switch info.Mode().Type() {
	case fs.ModeDir:
		err = s.copyEntries(path)
	case fs.ModeSymlink:
		var target string
		target, err = os.Readlink(whole)
		last.Data = []byte(target)
	case 0:
		last.Offset, err = s.sendData(path, 0, info.Size())
	case fs.ModeNamedPipe:
	default:
		s.Inexact(path, "is a socket or a device, and is left out")
		return nil
	}
	if errors.Is(err, fs.ErrPermission) {
		s.Inexact(path, "cannot be read")
		last.Mode, err = last.Mode.Type(), nil
	}
	if err != nil {
		return err
	}
	return s.Send(last)
}

func (s *Source) earlierName(path string, info fs.FileInfo) string {
	st := info.Sys().(*syscall.Stat_t)
	if !info.Mode().IsRegular() || st.Nlink < 2 {
		return ""
	} else if s.copied == nil {
		s.copied = map[[2]uint64]string{}
	}
	earlier := s.copied[[2]uint64{st.Dev, st.Ino}]
	s.copied[[2]uint64{st.Dev, st.Ino}] = cmp.Or(earlier, path)
	return earlier
}

// modeOf allows for the copy's being its receiver's own.
func (s *Source) modeOf(path string, info fs.FileInfo) fs.FileMode {
	mode := info.Mode()
	if user := os.Geteuid(); int(info.Sys().(*syscall.Stat_t).Uid) != user && user != 0 && path != "." {
		s.Inexact(path, "is another user's")
		mode &^= 0o200
	}
	if !mode.IsDir() && mode&setID != 0 {
		s.Inexact(path, "loses its set-id bit")
	}
	return mode
}

const setID = fs.ModeSetuid | fs.ModeSetgid

func (s *Source) copyEntries(path string) error {
	entries, err := os.ReadDir(filepath.Join(s.Root, path))
	for i := 0; err == nil && i < len(entries); i++ {
		err = s.Copy(filepath.Join(path, entries[i].Name()))
	}
	return err
}

// sendData leaves out holes, and returns where it has stopped.
func (s *Source) sendData(path string, from, to int64) (int64, error) {
	const pieceSize = 1 << 20
	file, err := os.Open(filepath.Join(s.Root, path))
	if err != nil {
		return from, err
	}
	defer file.Close()
	for buffer := make([]byte, min(to-from, pieceSize)); from < to; {
		if next, err := file.Seek(from, unix.SEEK_DATA); errors.Is(err, unix.ENXIO) || next >= to {
			return to, nil
		} else if err == nil {
			from = next
		}
		n, err := file.ReadAt(buffer[:min(to-from, pieceSize)], from)
		if n == 0 && errors.Is(err, io.EOF) {
			break
		} else if n > 0 {
			err = s.Send(&Piece{Path: path, Data: buffer[:n], Offset: from})
		}
		from += int64(n)
		if err != nil {
			return from, err
		}
	}
	return from, nil
}

// Follow sends what has been appended to the files of a folder since it was last called. It leaves out the folders in it.
func (s *Source) Follow(folder string) error {
	if s.sent == nil {
		s.sent = map[string]int64{}
	}
	entries, err := os.ReadDir(filepath.Join(s.Root, folder))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, entry := range entries {
		path := filepath.Join(folder, entry.Name())
		info, _ := entry.Info()
		if err != nil || info == nil || !info.Mode().IsRegular() {
			continue
		}
		if sent, known := s.sent[path]; info.Size() > sent {
			s.sent[path], err = s.sendData(path, sent, info.Size())
		} else if !known {
			s.sent[path], err = 0, s.Send(&Piece{Path: path})
		}
	}
	return err
}
