package container

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// hostMount is where the scaffold has the host's files if the command's root is another.
const hostMount = "/.host"

// A scaffold is the folder that libcontainer needs while a container starts: its
// state, and a root of links through which the second stage finds its libraries.
// It lasts some milliseconds. One left by a supervisor that was killed in that
// time is known by its lock's being free, and removed by the next start.
type scaffold struct {
	path, root string
	lock       *os.File
}

func newScaffold(spec Spec) (*scaffold, error) {
	var problems []error
	for _, parent := range []string{"/dev/shm", os.TempDir()} {
		s, err := buildScaffold(parent, spec)
		if err == nil {
			return s, nil
		}
		problems = append(problems, err)
	}
	return nil, fmt.Errorf("create a temporary folder (set TMPDIR to a writable one): %w", errors.Join(problems...))
}

func buildScaffold(parent string, spec Spec) (*scaffold, error) {
	parent, err := filepath.Abs(parent)
	if err == nil {
		parent, err = filepath.EvalSymlinks(parent)
	}
	if err != nil {
		return nil, err
	}
	prefix := "vtsandbox-" + strconv.Itoa(os.Geteuid()) + "-"
	sweep(parent, prefix)
	var s *scaffold
	for s == nil { // another start's sweep may take the folder before we have locked it
		path, err := os.MkdirTemp(parent, prefix)
		if err != nil {
			return nil, err
		}
		if s, err = claim(path); err != nil && !errors.Is(err, os.ErrNotExist) && !errors.Is(err, unix.EWOULDBLOCK) {
			_ = os.Remove(path)
			return nil, err
		}
	}
	if err := s.furnish(spec); err != nil {
		s.remove()
		return nil, err
	}
	return s, nil
}

// claim locks a scaffold of our own that nobody else is using.
func claim(path string) (*scaffold, error) {
	lock, err := os.OpenFile(path, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW, 0)
	if err != nil {
		return nil, err
	}
	var st unix.Stat_t
	if err = unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB); err == nil {
		err = unix.Lstat(path, &st)
	}
	if err == nil && int(st.Uid) != os.Geteuid() {
		err = os.ErrPermission
	}
	if err != nil {
		lock.Close()
		return nil, err
	}
	return &scaffold{path: path, root: filepath.Join(path, "root"), lock: lock}, nil
}

func sweep(parent, prefix string) {
	entries, _ := os.ReadDir(parent)
	for _, entry := range entries {
		suffix, ours := strings.CutPrefix(entry.Name(), prefix)
		if _, err := strconv.ParseUint(suffix, 10, 32); !ours || err != nil {
			continue
		}
		if s, err := claim(filepath.Join(parent, entry.Name())); err == nil {
			s.remove()
		}
	}
}

func (s *scaffold) furnish(spec Spec) error {
	host := rootMount
	if spec.Root != "" {
		host = hostMount
	}
	if err := os.Mkdir(s.root, 0o755); err != nil {
		return err
	}
	// The mounts are in the container's namespace only, so removing this never reaches into them.
	entries, err := os.ReadDir("/")
	for _, entry := range entries {
		if name := "/" + entry.Name(); err == nil && !slices.Contains([]string{"/proc", "/dev", rootMount, hostMount}, name) {
			err = os.Symlink(host+name, s.root+name)
		}
	}
	return err
}

func (s *scaffold) remove() {
	_ = os.RemoveAll(s.path)
	s.lock.Close()
}
