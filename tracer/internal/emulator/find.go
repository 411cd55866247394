package emulator

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"
)

const (
	// bundled is the static QEMU that `make emulator` builds, and that the packages carry.
	bundled = "vtsandbox-qemu"
	// pathVariable names the only QEMU to consider.
	pathVariable = "VTSANDBOX_QEMU"
)

// Find returns the first QEMU that can count for guests in root, which is "" for the host's: the
// system's, else the bundled one, else the root's own. If finely is set, a thread can be stopped at
// any instruction and not only between blocks, which is slower. An error ends in "; " and a remedy.
//
// It starts a process the first time that it meets each QEMU.
func Find(root string, finely bool) (*Emulator, error) {
	if named := os.Getenv(pathVariable); named != "" {
		path, _ := filepath.Abs(named)
		found, err := candidate{path: path, needStatic: root != "", finely: finely}.check()
		if err != nil {
			return nil, fmt.Errorf("%w; unset %s, or name another QEMU in it", err, pathVariable)
		}
		return found, nil
	}

	folders := slices.DeleteFunc(filepath.SplitList(os.Getenv("PATH")), func(folder string) bool { return !filepath.IsAbs(folder) })
	var causes []string
	first := func(paths []string, absent string, c candidate) *Emulator {
		if len(paths) == 0 {
			causes = append(causes, absent)
		}
		for _, c.path = range paths {
			found, err := c.check()
			if err == nil {
				return found
			}
			causes = append(causes, err.Error())
		}
		return nil
	}
	onHost := candidate{needStatic: root != "", finely: finely}
	found := first(lookIn(folders, filepath.EvalSymlinks, program), program+" is not in the PATH", onHost)
	if found == nil {
		found = first(bundledPaths(folders), bundled+" is not installed", onHost)
	}
	if found == nil && root != "" {
		paths := lookIn(append(folders, "/usr/bin"), func(path string) (string, error) { return resolveIn(root, path) }, program)
		found = first(paths, "the root file system has no "+program, candidate{inRoot: true, finely: finely})
	}
	if found == nil {
		return nil, errors.New(strings.Join(causes, ", and ") + "; get " + bundled +
			": install vtsandbox's Debian package or tarball, or run `make emulator` in its source")
	}
	return found, nil
}

// lookIn returns the real path of each file that has one of the names in one of the folders, once.
func lookIn(folders []string, resolve func(string) (string, error), names ...string) (paths []string) {
	for _, folder := range folders {
		for _, name := range names {
			// Join would take ".." from the folder's name, which is wrong for a link such as /bin.
			if path, err := resolve(folder + "/" + name); err == nil && !slices.Contains(paths, path) {
				paths = append(paths, path)
			}
		}
	}
	return paths
}

// bundledPaths looks in the PATH too, for a program that uses vtsandbox as a library.
func bundledPaths(folders []string) []string {
	if self, err := ownPath(); err == nil {
		folders = append([]string{filepath.Dir(self)}, folders...)
	}
	return lookIn(folders, filepath.EvalSymlinks, bundled, "../libexec/vtsandbox/"+bundled)
}

// ownPath returns where this program is installed. A supervisor may run from a sealed copy, which has no name; its parent is the original.
func ownPath() (string, error) {
	path, err := os.Executable()
	if _, missing := os.Stat(path); err == nil && missing != nil {
		return os.Readlink(fmt.Sprintf("/proc/%d/exe", os.Getppid()))
	}
	return path, err
}

// resolveIn returns the host's path for one in a root file system, whose links must not lead out of it.
func resolveIn(root, path string) (string, error) {
	folder, err := unix.Open(root, unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return "", err
	}
	defer unix.Close(folder)
	how := unix.OpenHow{Flags: unix.O_PATH | unix.O_CLOEXEC, Resolve: unix.RESOLVE_IN_ROOT}
	fd, err := unix.Openat2(folder, path, &how)
	for errors.Is(err, unix.EAGAIN) { // a rename or a mount anywhere on the machine got in the way of a ".."
		fd, err = unix.Openat2(folder, path, &how)
	}
	if err != nil {
		return "", err
	}
	defer unix.Close(fd)
	return os.Readlink(fmt.Sprint("/proc/self/fd/", fd))
}

// A candidate is a file that may be a usable QEMU, with what is asked of it.
type candidate struct {
	path                       string
	inRoot, needStatic, finely bool
}

// verdicts spares each node of an experiment a trial of its own. A file that has been changed is tried again.
var verdicts sync.Map

func (c candidate) check() (*Emulator, error) {
	type key struct {
		candidate
		inode   uint64
		changed unix.Timespec
	}
	var file unix.Stat_t
	_ = unix.Stat(c.path, &file)
	verdict, _ := verdicts.LoadOrStore(key{c, file.Ino, file.Ctim}, sync.OnceValues(func() (plugin, error) {
		if c.inRoot {
			return inspect(c.path, c.finely)
		}
		return probe(c.path, c.finely, c.needStatic)
	}))
	p, err := verdict.(func() (plugin, error))()
	if err != nil {
		return nil, fmt.Errorf("%s %w", c.path, err)
	}
	return &Emulator{Path: c.path, plugin: p}, nil
}
