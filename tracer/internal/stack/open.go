package stack

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// openModule returns the module of a mapped file, or nil.
func openModule(t tracee.TID, mapping tracee.Mapping) *module {
	name := mapping.Path
	if root, _ := os.Readlink(t.Path("root")); strings.HasPrefix(name, root+"/") { // after chroot(2), which /proc/TID/maps ignores
		name = name[len(root):]
	}
	var fd int
	if program, _ := os.Readlink(t.Path("exe")); program == mapping.Path {
		fd, _ = unix.Open(t.Path("exe"), unix.O_PATH|unix.O_CLOEXEC, 0)
	} else {
		fd = findUnderRoot(t, name)
	}
	var st unix.Stat_t
	if unix.Fstat(fd, &st) != nil {
		return copyModule(t, mapping)
	}
	defer unix.Close(fd)
	return cached(versionOf(&st), func() *module {
		im := openImage(fd, newAllowance())
		if im == nil {
			return nil
		}
		return newModule(im, findDebugFile(t, name, im))
	})
}

// copyModule reads a tiny library that has no name to be opened by, such as our vDSO, from the guest's memory.
func copyModule(t tracee.TID, mapping tracee.Mapping) *module {
	const most = 64 << 10
	if mapping.Offset != 0 || mapping.End-mapping.Start > most {
		return nil
	}
	data := make([]byte, mapping.End-mapping.Start)
	data = data[:t.Read(mapping.Start, data)]
	return cached(version{content: sha256.Sum256(data)}, func() *module {
		im := readImage(bytes.NewReader(data), uint64(len(data)), newAllowance())
		if im == nil {
			return nil
		}
		return newModule(im, nil)
	})
}

// findUnderRoot returns an O_PATH descriptor, or -1. No link leads out of the guest's root.
func findUnderRoot(t tracee.TID, name string) int {
	root, err := unix.Open(t.Path("root"), unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1
	}
	defer unix.Close(root)
	how := unix.OpenHow{Flags: unix.O_PATH | unix.O_CLOEXEC, Resolve: unix.RESOLVE_IN_ROOT | unix.RESOLVE_NO_MAGICLINKS}
	for range 8 {
		fd, err := unix.Openat2(root, name, &how)
		if err == nil {
			return fd
		}
		if err != unix.EAGAIN && err != unix.EINTR { // a rename or a mount elsewhere can get in the way of ".."
			break
		}
	}
	return -1
}

// openImage reads the file behind an O_PATH descriptor. It opens no FIFO or device, and waits for no lease.
func openImage(fd int, memory *allowance) *image {
	var st unix.Stat_t
	if unix.Fstat(fd, &st) != nil || st.Mode&unix.S_IFMT != unix.S_IFREG || st.Size == 0 {
		return nil
	}
	const flags = unix.O_RDONLY | unix.O_CLOEXEC | unix.O_NONBLOCK
	name := fmt.Sprint("/proc/self/fd/", fd)
	opened, err := unix.Open(name, flags|unix.O_NOATIME, 0)
	if err == unix.EPERM {
		opened, err = unix.Open(name, flags, 0)
	}
	if err != nil {
		return nil
	}
	file := os.NewFile(uintptr(opened), name)
	im := readImage(unchangedFile{file, versionOf(&st)}, uint64(st.Size), memory)
	if im == nil {
		file.Close()
	}
	return im
}

// An unchangedFile ends once it has been written to, so that one program is not named from the tables of another.
type unchangedFile struct {
	*os.File
	version version
}

func (f unchangedFile) ReadAt(p []byte, offset int64) (int, error) {
	n, err := f.File.ReadAt(p, offset)
	now, failure := f.Stat()
	if failure != nil || now.Size() != f.version.size || now.ModTime().UnixNano() != f.version.modified.Nano() {
		return 0, io.EOF
	}
	return n, err
}

// findDebugFile looks where gdb does, by build id and then by .gnu_debuglink. It returns nil if none is needed or found.
func findDebugFile(t tracee.TID, name string, im *image) *image {
	const folder = "/usr/lib/debug"
	if im.hasDWARF() {
		return nil
	}
	var candidates []string
	id := buildID(im)
	if len(id) > 1 {
		candidates = append(candidates, fmt.Sprintf("%s/.build-id/%x/%x.debug", folder, id[:1], id[1:]))
	}
	link := im.content(".gnu_debuglink") // a name, padding and a checksum
	if base, dir := stringAt(link, 0), path.Dir(name); base != "" && len(link) >= 8 {
		candidates = append(candidates, path.Join(dir, base), path.Join(dir, ".debug", base), path.Join(folder, dir, base))
	}
	for _, candidate := range candidates {
		fd := findUnderRoot(t, candidate)
		if fd < 0 {
			continue
		}
		debug := openImage(fd, im.memory)
		unix.Close(fd)
		if debug == nil || !debug.hasDWARF() && debug.section(".symtab") == nil {
			continue
		}
		if len(id) > 1 && bytes.Equal(id, buildID(debug)) || len(id) <= 1 && hasChecksum(debug, le.Uint32(link[len(link)-4:])) {
			return debug
		}
	}
	return nil
}

func buildID(im *image) []byte {
	const noteHeader, longest = 16, 64
	note := im.content(".note.gnu.build-id")
	if len(note) < noteHeader || len(note) > noteHeader+longest {
		return nil
	}
	return note[noteHeader:]
}

func hasChecksum(im *image, want uint32) bool {
	if im.size > maxModuleBytes {
		return false
	}
	sum := crc32.NewIEEE()
	_, err := io.Copy(sum, io.NewSectionReader(im.file, 0, int64(im.size)))
	return err == nil && sum.Sum32() == want
}
