package syscalls

import (
	"maps"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/output/trash"
	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
)

// hostChanges holds the paths of the host's files that the run has changed, where another
// run would meet them. The value says that the run made the file.
type hostChanges map[string]bool

// noteHostChange is given a link of ours that leads to the file, or with a name, to its folder.
func (s *State) noteHostChange(id inodes.ID, link, name string) {
	const most = 1000
	if s.hostChanges == nil || s.inodes.Origin(id.Device) != inodes.Host || s.external.inherited[id] {
		return
	}
	changed, err := os.Readlink(link)
	if changed = path.Join(changed, name); err != nil || isWithin(changed, s.workingFolder) {
		return
	}
	if _, known := s.hostChanges[changed]; !known && len(s.hostChanges) >= most {
		maps.DeleteFunc(s.hostChanges, s.leftNoTrace)
	}
	if _, known := s.hostChanges[changed]; !known && len(s.hostChanges) < most {
		s.hostChanges[changed] = s.inodes.Created(id)
	}
}

func (c call) noteHostChangeAt(p place, st *unix.Stat_t) {
	if c.hostChanges == nil || c.inodes.Origin(st.Dev) != inodes.Host {
		return
	}
	if folder, err := c.open(p.parent(), true); err == nil {
		c.noteHostChange(inodes.Of(st), files.OwnPath(folder), path.Base(p.path))
		unix.Close(folder)
	}
}

func (s *State) leftNoTrace(changed string, made bool) bool {
	_, err := os.Lstat(s.config.Root + changed)
	return made && err != nil
}

// HostChanges returns the first few paths at which the run has left the host's files changed, outside its working folder.
func (s *State) HostChanges() (paths []string) {
	const most = 10
	for _, changed := range slices.Sorted(maps.Keys(s.hostChanges)) {
		within := func(folder string) bool { return isWithin(changed, folder) }
		if len(paths) < most && !slices.ContainsFunc(paths, within) && !s.leftNoTrace(changed, s.hostChanges[changed]) {
			paths = append(paths, changed)
		}
	}
	return paths
}

// TouchedHost reports whether the run has changed any of the host's files that it did not inherit, if only for a while.
func (s *State) TouchedHost() bool { return s.inodes.ChangedHost(s.external.inherited) }

const sharedMemory = "/dev/shm"

// RemoveSharedMemory removes what the run has made in the host's /dev/shm under new names. Programs that are killed cannot,
// and it would hold memory, and its names, until the machine restarts. A file with content may be more than that, so it goes to the trash.
func (s *State) RemoveSharedMemory() {
	if s.node.Synchronizer == nil {
		s.removeCreatedIn(sharedMemory, s.sharedMemory)
	}
}

func (s *State) removeCreatedIn(folder string, spared []os.DirEntry) {
	if isWithin(folder, s.workingFolder) && isWithin(s.workingFolder, sharedMemory) {
		return
	}
	entries, _ := os.ReadDir(folder)
	for _, entry := range entries {
		var st unix.Stat_t
		name := path.Join(folder, entry.Name())
		if unix.Lstat(name, &st) != nil || !s.inodes.Created(inodes.Of(&st)) || s.external.inherited[inodes.Of(&st)] ||
			slices.ContainsFunc(spared, func(old os.DirEntry) bool { return old.Name() == entry.Name() }) {
			continue
		}
		if entry.IsDir() {
			s.removeCreatedIn(name, nil)
		}
		if !entry.Type().IsRegular() || st.Blocks == 0 || s.config.Trash == nil || folder == sharedMemory && strings.HasPrefix(entry.Name(), "sem.") {
			_ = os.Remove(name)
		} else if _, settle, err := s.config.Trash.Keep(name, trash.LeftOver); err == nil {
			settle(os.Remove(name) == nil)
		}
	}
}
