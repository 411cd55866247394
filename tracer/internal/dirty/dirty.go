// Package dirty finds the pages of a file that a guest has written through a mapping.
//
// Which pages Linux holds dirty depends on the host's writeback. So they are taken to be those whose content has changed.
package dirty

import (
	"hash/crc32"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// Pages has the checksums of a file's pages that are not all zeros, by offset, as last seen.
type Pages map[int64]uint32

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Find brings the sums of a range of the file up to date, and calls changed with the offset of each page
// whose sum it replaces. The buffer is scratch space of whole pages.
func (sums Pages) Find(path string, from, to int64, buffer []byte, changed func(offset int64)) {
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return
	}
	defer unix.Close(fd)
	zeros := crc32.Checksum(make([]byte, tracee.PageSize), castagnoli)
	for at := from; at < to; {
		if at, err = unix.Seek(fd, at, unix.SEEK_DATA); err != nil { // also at the file's end
			return
		}
		at &^= tracee.PageSize - 1
		clear(buffer)
		n, _ := unix.Pread(fd, buffer, at)
		for page := range slices.Chunk(buffer[:(max(n, 1)+tracee.PageSize-1)&^(tracee.PageSize-1)], tracee.PageSize) {
			if sum := crc32.Checksum(page, castagnoli) ^ zeros; at < to && sum != sums[at] {
				sums[at] = sum
				changed(at)
			}
			at += tracee.PageSize
		}
	}
}
