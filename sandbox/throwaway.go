package sandbox

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"
	"io/fs"
	"os"
	"path"
	"syscall"

	"golang.org/x/sys/unix"
)

// changedFiles describes what an overlay's upper folder holds, as Result.Files.
func changedFiles(ctx context.Context, upper *os.File) (map[string]string, error) {
	if _, err := upper.Readdirnames(1); errors.Is(err, io.EOF) {
		return map[string]string{}, nil
	}
	_ = upper.Chmod(0o700) // see describeFile
	root, err := os.OpenRoot(fmt.Sprint("/proc/self/fd/", upper.Fd()))
	if err != nil {
		return nil, fmt.Errorf("read the files that the run wrote: %w", err)
	}
	defer func() { _ = root.Close() }()
	files := map[string]string{}
	if err := describeFolder(ctx, root, ".", files); err != nil {
		return nil, fmt.Errorf("read the files that the run wrote: %w", err)
	}
	return files, nil
}

// describeFolder does not use io/fs, which refuses names that are not UTF-8.
func describeFolder(ctx context.Context, root *os.Root, folder string, files map[string]string) error {
	dir, err := root.Open(folder)
	if err != nil {
		return err
	}
	names, err := dir.Readdirnames(0)
	dir.Close()
	for _, name := range names {
		if err == nil {
			name = path.Join(folder, name)
			files[name], err = describeFile(ctx, root, name, files)
		}
	}
	return err
}

// describeFile opens up what the program left closed, since all of it is about to be thrown away.
func describeFile(ctx context.Context, root *os.Root, name string, files map[string]string) (string, error) {
	info, err := root.Lstat(name)
	if err != nil {
		return "", err
	}
	mode, sum := info.Mode(), sha256.New()
	switch {
	case mode&fs.ModeCharDevice != 0 && info.Sys().(*syscall.Stat_t).Rdev == 0: // a whiteout
		return "removed", nil
	case mode.IsDir():
		_ = root.Chmod(name, 0o700)
		return mode.String(), describeFolder(ctx, root, name, files)
	case mode&fs.ModeSymlink != 0:
		var target string
		target, err = root.Readlink(name)
		sum.Write([]byte(target))
	case mode.IsRegular():
		_ = root.Chmod(name, 0o600)
		var file *os.File
		if file, err = root.Open(name); err == nil {
			err = hashContent(ctx, sum, file, info.Size())
			file.Close()
		}
	}
	return fmt.Sprintf("%s %x", mode, sum.Sum(nil)), err
}

// hashContent hashes the size and the pages that are not all zeros, so that a sparse file takes no time.
func hashContent(ctx context.Context, sum hash.Hash, file *os.File, size int64) error {
	var page, zeros [4096]byte
	sum.Write(fmt.Appendln(nil, size))
	for offset := int64(0); ctx.Err() == nil; offset += int64(len(page)) {
		next, err := file.Seek(offset, unix.SEEK_DATA)
		if errors.Is(err, unix.ENXIO) {
			return nil
		} else if err != nil {
			return err
		}
		offset, page = next&^int64(len(page)-1), zeros
		if _, err := file.ReadAt(page[:], offset); err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		if page != zeros {
			sum.Write(fmt.Appendln(nil, offset))
			sum.Write(page[:])
		}
	}
	return context.Cause(ctx)
}
