package tracee

import (
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A Mapping is a line of /proc/TID/maps.
type Mapping struct {
	Start, End         Addr
	Executable, Shared bool
	Writable           bool
	Offset             uint64
	Device, Inode      uint64
	Path               string // set by Mappings only
}

// Mappings lists the thread's address space.
func (t TID) Mappings() []Mapping {
	var all []Mapping
	for line := range strings.Lines(string(t.ReadFile("maps"))) {
		rest, valid := line, true
		field := func(end string) (text string) {
			text, rest, _ = strings.Cut(rest, end)
			return text
		}
		number := func(end string, base int) uint64 {
			value, err := strconv.ParseUint(field(end), base, 64)
			valid = valid && err == nil
			return value
		}
		m := Mapping{Start: Addr(number("-", 16)), End: Addr(number(" ", 16))}
		access := field(" ")
		m.Offset, m.Device, m.Inode = number(" ", 16), unix.Mkdev(uint32(number(":", 16)), uint32(number(" ", 16))), number(" ", 10)
		if !valid || len(access) < 4 {
			continue
		}
		m.Writable, m.Executable, m.Shared = access[1] == 'w', access[2] == 'x', access[3] == 's'
		if slash := strings.IndexByte(line, '/'); slash >= 0 {
			m.Path = strings.TrimSuffix(line[slash:], "\n")
		}
		all = append(all, m)
	}
	return all
}

// procmapQuery is struct procmap_query of linux/fs.h.
type procmapQuery struct {
	size, flags, addr                    uint64
	start, end, access, pageSize, offset uint64
	inode                                uint64
	major, minor, nameSize, buildIDSize  uint32
	_, _                                 uint64
}

// MappingAt returns the mapping that holds an address.
func (t TID) MappingAt(at Addr) (Mapping, bool) {
	const procmapQueryRequest, writable, executable, shared = 0xc0686611, 2, 4, 8
	fd, err := unix.Open(t.Path("maps"), unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return Mapping{}, false
	}
	defer unix.Close(fd)
	q := procmapQuery{size: uint64(unsafe.Sizeof(procmapQuery{})), addr: uint64(at)}
	_, _, errno := unix.RawSyscall(unix.SYS_IOCTL, uintptr(fd), procmapQueryRequest, uintptr(unsafe.Pointer(&q)))
	if errno != unix.ENOTTY {
		return Mapping{
			Start: Addr(q.start), End: Addr(q.end), Executable: q.access&executable != 0, Shared: q.access&shared != 0,
			Writable: q.access&writable != 0, Offset: q.offset, Device: unix.Mkdev(q.major, q.minor), Inode: q.inode,
		}, errno == 0
	}
	for _, m := range t.Mappings() { // before Linux 6.11
		if m.Start <= at && at < m.End {
			return m, true
		}
	}
	return Mapping{}, false
}
