package syscalls

import (
	"os"
	"path"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// A place is a path as a guest gave it, with the folder that it starts from.
type place struct {
	dir  int
	path string
}

// place reads the arguments with the given numbers; a dirArg of -1 stands for the working folder.
func (c call) place(dirArg, pathArg int) place {
	p := place{dir: unix.AT_FDCWD}
	if dirArg >= 0 {
		p.dir = c.Int(dirArg)
	}
	if pathArg >= 0 {
		p.path, _ = c.t.TID.ReadString(c.Addr(pathArg))
	}
	return p
}

// parent does not clean the path, since ".." after a symbolic link is not the folder before it.
func (p place) parent() place {
	folder, _ := path.Split(strings.TrimRight(p.path, "/"))
	return place{p.dir, folder + "."}
}

// start returns our link to the folder.
func (c call) start(p place) string {
	if p.dir == unix.AT_FDCWD {
		return c.t.TID.Path("cwd")
	}
	return c.t.TID.Path("fd/" + strconv.Itoa(p.dir))
}

// lookUp finds the file that the guest means.
func (c call) lookUp(p place, follow bool) (st unix.Stat_t, found bool) {
	if p.path == "" {
		return st, unix.Stat(c.start(p), &st) == nil
	}
	fd, err := c.open(p, follow)
	if err != nil {
		return st, false
	}
	defer unix.Close(fd)
	return st, unix.Fstat(fd, &st) == nil
}

// open returns an O_PATH descriptor of ours for the file that the guest means. Our own root and /proc/self
// are not the guest's, so a path that only it could follow is not found, but for those that start in the usual ways.
func (c call) open(p place, follow bool) (int, error) {
	p = p.pastOwnLinks(follow)
	start := c.start(p)
	if p.path == "" {
		return unix.Open(start, unix.O_PATH|unix.O_CLOEXEC, 0)
	}
	if !path.IsAbs(p.path) {
		if fd, err := openWithin(start, p.path, unix.RESOLVE_BENEATH, follow); err != unix.EXDEV && err != unix.EAGAIN {
			return fd, err
		}
		folder, _ := os.Readlink(start)
		if root, _ := os.Readlink(c.t.TID.Path("root")); isWithin(folder, root) {
			folder = strings.TrimPrefix(folder, root)
		}
		p.path = "/" + folder + "/" + p.path
	}
	return openWithin(c.t.TID.Path("root"), p.path, unix.RESOLVE_IN_ROOT, follow)
}

// pastOwnLinks rewrites a path that leads through the caller's own descriptors or folders in /proc.
func (p place) pastOwnLinks(follow bool) place {
	var link string
	for _, own := range [...][2]string{{"/proc/self/", ""}, {"/proc/thread-self/", ""}, {"/dev/fd/", "fd/"}} {
		if rest, found := strings.CutPrefix(p.path, own[0]); found {
			link = own[1] + rest
		}
	}
	link, isDescriptor := strings.CutPrefix(link, "fd/")
	name, rest, more := strings.Cut(link, "/")
	rest = strings.TrimLeft(rest, "/")
	switch fd, err := strconv.Atoi(name); {
	case !more && !follow:
	case isDescriptor && err == nil:
		return place{fd, rest}
	case !isDescriptor && name == "cwd":
		return place{unix.AT_FDCWD, rest}
	case !isDescriptor && name == "root":
		return place{unix.AT_FDCWD, "/" + rest}
	}
	return p
}

func openWithin(folder, name string, resolve uint64, follow bool) (int, error) {
	dir, err := unix.Open(folder, unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1, err
	}
	defer unix.Close(dir)
	how := unix.OpenHow{Flags: unix.O_PATH | unix.O_CLOEXEC, Resolve: resolve}
	if !follow {
		how.Flags |= unix.O_NOFOLLOW
	}
	fd, err := unix.Openat2(dir, name, &how)
	for tries := 0; err == unix.EAGAIN && tries < 100; tries++ { // a rename or mount somewhere on the host
		fd, err = unix.Openat2(dir, name, &how)
	}
	return fd, err
}
