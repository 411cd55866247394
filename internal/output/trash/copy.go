package trash

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// duplicate stands in for a hard link, across file systems and for a folder, which it copies empty. The
// new name must be free, and a file gets it only once it is whole.
func duplicate(from, to string, info fs.FileInfo) error {
	var err error
	switch {
	case info.Mode().IsRegular():
		return duplicateFile(from, to, info)
	case info.IsDir():
		err = os.Mkdir(to, 0o700)
	case info.Mode()&fs.ModeSymlink != 0:
		var target string
		if target, err = os.Readlink(from); err == nil {
			err = os.Symlink(target, to)
		}
	default:
		err = fmt.Errorf("%s is a special file, which cannot be copied", from)
	}
	if err == nil {
		copyAttributes(from, to, info)
	}
	return err
}

func duplicateFile(from, to string, info fs.FileInfo) error {
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()
	partial, err := os.CreateTemp(filepath.Dir(to), ".vtsandbox-partial-")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(partial.Name()) }()
	_, err = io.Copy(partial, source)
	if err = cmp.Or(err, partial.Close()); err != nil {
		return err
	}
	copyAttributes(from, partial.Name(), info)
	err = unix.Renameat2(unix.AT_FDCWD, partial.Name(), unix.AT_FDCWD, to, unix.RENAME_NOREPLACE)
	if errors.Is(err, unix.EINVAL) { // a network file system
		return os.Link(partial.Name(), to)
	}
	return err
}

// copyAttributes does what this user and that file system allow.
func copyAttributes(from, to string, info fs.FileInfo) {
	const largest = 64 << 10 // XATTR_SIZE_MAX
	st, mode := info.Sys().(*syscall.Stat_t), info.Mode()
	if os.Lchown(to, int(st.Uid), int(st.Gid)) != nil {
		mode &^= fs.ModeSetuid | fs.ModeSetgid
	}
	buffer := make([]byte, largest)
	n, _ := unix.Llistxattr(from, buffer)
	for name := range strings.SplitSeq(string(buffer[:max(n, 0)]), "\x00") {
		if size, err := unix.Lgetxattr(from, name, buffer); err == nil {
			_ = unix.Lsetxattr(to, name, buffer[:size], 0)
		}
	}
	if mode&fs.ModeSymlink == 0 {
		_ = os.Chmod(to, mode)
	}
	_ = unix.UtimesNanoAt(unix.AT_FDCWD, to, []unix.Timespec{unix.Timespec(st.Atim), unix.Timespec(st.Mtim)}, unix.AT_SYMLINK_NOFOLLOW)
}
