// Package files knows what a guest's descriptors refer to, and when they are ready.
//
// For a file that can make a call wait, we hold a copy of the descriptor and ask
// the kernel about that. A copy keeps a pipe open and a lock held, so it must be
// dropped before the guest closes its own.
package files

import (
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
)

// Kind is how a file behaves.
type Kind uint8

// The kinds up to Random never make a call wait, and we hold no copy of them.
const (
	Disk     Kind = iota // a regular file, a folder or a block device
	Null                 // /dev/null, /dev/zero or /dev/full
	PathOnly             // opened with O_PATH
	Random               // /dev/random or /dev/urandom
	Pseudo               // in /proc, /sys or another file system that the kernel makes up
	Pipe
	Socket
	Terminal
	Device // any other character device
	Epoll
	Signals // a signalfd
	Object  // any other anonymous inode: an eventfd, inotify, a pidfd
)

// A File is an open file of the guest's.
type File struct {
	Kind Kind
	// FD is our copy, or -1.
	FD int
	// Probe is the descriptor that polls ready when the file is: FD, except for a signalfd.
	Probe int

	ID       inodes.ID
	Mode     uint32
	Rdev     uint64
	Readable bool
	Writable bool
	// Name is the path of a Pseudo file, and the type of an Object.
	Name string
	// Family and Type describe a Socket.
	Family, Type int
	// Events, if set, says what the file is ready for in place of the kernel. Whoever sets it must call Notify.
	Events func() int16
	// Released, if set, is called when the file is forgotten, just before any copy of ours is closed.
	Released func()
	// Data belongs to the user of the package.
	Data any

	set        *Set
	references int
	watches    []*Watch
	registered bool
}

// classify takes ownership of fd, a copy of a guest's descriptor.
func (s *Set) classify(fd int) (*File, error) {
	var st unix.Stat_t
	flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
	if err != nil {
		unix.Close(fd)
		return nil, err
	}
	if unix.Fstat(fd, &st) != nil {
		st.Mode = unix.S_IFREG // stale, or on a broken file system: the guest's own call will say so
	}
	f := &File{FD: fd, Probe: fd, ID: inodes.Of(&st), Mode: st.Mode, Rdev: st.Rdev, set: s}
	f.Readable, f.Writable = access(flags)
	switch format := st.Mode & unix.S_IFMT; {
	case flags&unix.O_PATH != 0:
		f.Kind, f.Readable, f.Writable = PathOnly, false, false
	case format == unix.S_IFIFO:
		f.Kind = Pipe
	case format == unix.S_IFSOCK:
		f.Kind = Socket
		f.Family, f.Type = f.Option(unix.SO_DOMAIN), f.Option(unix.SO_TYPE)
	case format == unix.S_IFCHR:
		f.Kind = deviceKind(fd, st.Rdev)
	case format == 0 || s.madeUp(fd, st.Dev):
		f.Name, _ = os.Readlink(OwnPath(fd))
		f.Kind = namedKind(f.Name)
	}
	switch {
	case f.Kind <= Random:
		unix.Close(fd)
		f.FD, f.Probe = -1, -1
	case f.Kind == Signals:
		if f.Probe, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err != nil {
			unix.Close(fd)
			return nil, err
		}
	}
	return f, nil
}

func access(openFlags int) (readable, writable bool) {
	mode := openFlags & unix.O_ACCMODE
	return mode == unix.O_RDONLY || mode == unix.O_RDWR, mode == unix.O_WRONLY || mode == unix.O_RDWR
}

// OwnPath names one of our descriptors in /proc.
func OwnPath(fd int) string { return "/proc/self/fd/" + strconv.Itoa(fd) }

func deviceKind(fd int, rdev uint64) Kind {
	const memoryDevices = 1
	if unix.Major(rdev) == memoryDevices {
		switch unix.Minor(rdev) {
		case 3, 5, 7:
			return Null
		case 8, 9:
			return Random
		}
	}
	if _, err := unix.IoctlGetTermios(fd, unix.TCGETS); err == nil {
		return Terminal
	}
	return Device
}

func namedKind(name string) Kind {
	switch {
	case name == "anon_inode:[eventpoll]":
		return Epoll
	case name == "anon_inode:[signalfd]":
		return Signals
	case name != "" && name[0] == '/':
		return Pseudo
	}
	return Object
}

// MqueueMagic is the statfs type of POSIX message queues.
const MqueueMagic = 0x19800202

// ForgetDevice says that a device number now belongs to another file system.
func (s *Set) ForgetDevice(device uint64) { delete(s.pseudo, device) }

// Devices tells, for each device with the major number 0 that a file has been on, whether the kernel makes its files up.
func (s *Set) Devices() map[uint64]bool { return s.pseudo }

func (s *Set) madeUp(fd int, device uint64) bool {
	const pidfsMagic = 0x50494446
	known, asked := s.pseudo[device]
	if !asked && unix.Major(device) == 0 {
		var fs unix.Statfs_t
		_ = unix.Fstatfs(fd, &fs)
		switch fs.Type {
		case unix.PROC_SUPER_MAGIC, unix.SYSFS_MAGIC, unix.CGROUP_SUPER_MAGIC, unix.CGROUP2_SUPER_MAGIC,
			unix.ANON_INODE_FS_MAGIC, MqueueMagic, pidfsMagic:
			known = true
		}
		s.pseudo[device] = known
	}
	return known
}

// Is reports whether the file has the given format, such as S_IFREG.
func (f *File) Is(format uint32) bool { return f.Mode&unix.S_IFMT == format }

// Option returns an integer option of a socket, or 0.
func (f *File) Option(name int) int {
	value, _ := unix.GetsockoptInt(f.FD, unix.SOL_SOCKET, name)
	return value
}

// Blocking reports whether O_NONBLOCK is clear.
func (f *File) Blocking() bool {
	flags, _, _ := unix.RawSyscall(unix.SYS_FCNTL, uintptr(f.FD), unix.F_GETFL, 0)
	return flags&unix.O_NONBLOCK == 0
}

// Info returns the file's fdinfo.
func (f *File) Info() []byte {
	info, _ := os.ReadFile("/proc/self/fdinfo/" + strconv.Itoa(f.FD))
	return info
}

// Open reports whether we still hold a copy.
func (f *File) Open() bool { return f.FD >= 0 }

// Shared reports whether more than one table or call has the file.
func (f *File) Shared() bool { return f.references > 1 }

// Hold keeps the file open, and known, until the returned function is called.
func (f *File) Hold() (release func()) {
	f.references++
	return f.release
}

func (f *File) release() {
	if f.references--; f.references > 0 {
		return
	}
	if f.Open() {
		f.set.forget(f)
	}
	if released := f.Released; released != nil {
		f.Released = nil
		released()
	}
	if !f.Open() {
		return
	}
	if f.Kind == Socket && f.Family != unix.AF_UNIX && f.Events == nil {
		// A lingering close would wait in real time, and ours may be the last.
		if linger, err := unix.GetsockoptLinger(f.FD, unix.SOL_SOCKET, unix.SO_LINGER); err == nil && linger.Onoff != 0 && linger.Linger != 0 {
			_ = unix.SetsockoptLinger(f.FD, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{})
		}
	}
	if f.Probe != f.FD {
		unix.Close(f.Probe)
	}
	unix.Close(f.FD)
	f.FD, f.Probe = -1, -1
}
