package engine

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/moby/sys/mountinfo"

	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/container"
)

// keepFiles leaves what the node has written to its working folder in the output folder, with nothing of the overlay's own.
func (n *node) keepFiles() error {
	upper := filepath.Join(n.folder(), container.UpperName)
	if err := results.Remove(filepath.Join(n.folder(), container.WorkName)); err != nil {
		return err
	}
	if !n.box.OnDisk {
		if err := errors.Join(results.Remove(upper), copyFolder(fmt.Sprintf("/proc/self/fd/%d/.", n.box.Upper.Fd()), upper)); err != nil {
			return fmt.Errorf("keep the working folder: %w", err)
		}
	}
	removeWhiteouts(upper)
	for _, hidden := range n.engine.Hidden {
		for hidden = filepath.Dir(hidden); hidden != "."; hidden = filepath.Dir(hidden) {
			_ = syscall.Rmdir(filepath.Join(upper, hidden)) // this and the next remove only empty folders
		}
	}
	_ = syscall.Rmdir(upper)
	return nil
}

// linksFolder is where linkIfMounted puts its links while the run lasts. Each worker has its own, since they may share the output
// folder.
func (e *engine) linksFolder() string {
	if e.shard != nil {
		return e.Out.Path(fmt.Sprint("nodes/.links", e.shard.Self))
	}
	return e.Out.Path("nodes/.links")
}

// linkIfMounted replaces the experiment's folder by a folder of symbolic links to its entries, if it has mounts in it. Linux refuses
// an overlay on such a folder, since that would uncover what the mounts hide.
func (e *engine) linkIfMounted(spec *container.Node) error {
	mounts, _ := mountinfo.GetMounts(func(m *mountinfo.Info) (skip, stop bool) {
		return e.Dir == "" || !strings.HasPrefix(m.Mountpoint, strings.TrimSuffix(e.Dir, "/")+"/"), false
	})
	if len(mounts) == 0 {
		return nil
	}
	e.Warn(fmt.Sprintf("the experiment's folder has a mount in it, at %s, so the nodes can read its files but not change them", mounts[0].Mountpoint))
	entries, err := os.ReadDir(e.Dir)
	spec.Linked, spec.Lower = e.Dir, e.linksFolder()
	err = cmp.Or(err, os.Mkdir(spec.Lower, 0o777))
	for _, entry := range entries {
		if err == nil && !slices.Contains(spec.Hidden, entry.Name()) {
			err = os.Symlink(filepath.Join(container.LinkedFolder, entry.Name()), filepath.Join(spec.Lower, entry.Name()))
		}
	}
	spec.Hidden = nil
	return err
}

// removeWhiteouts takes out the devices by which an overlay marks a removed file.
func removeWhiteouts(folder string) {
	_ = filepath.WalkDir(folder, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type()&fs.ModeCharDevice != 0 {
			_ = os.Remove(path)
		}
		return nil
	})
}

// copyFolder takes only folders, files and links, and opens up those that the guest left closed.
func copyFolder(from, to string) error {
	_ = os.Chmod(from, 0o700)
	entries, err := os.ReadDir(from)
	if err == nil {
		err = os.Mkdir(to, 0o777)
	}
	for _, entry := range entries {
		source, target := from+"/"+entry.Name(), filepath.Join(to, entry.Name())
		switch {
		case err != nil:
		case entry.IsDir():
			err = copyFolder(source, target)
		case entry.Type().IsRegular():
			err = copyFile(source, target)
		case entry.Type()&fs.ModeSymlink != 0:
			if source, err = os.Readlink(source); err == nil {
				err = os.Symlink(source, target)
			}
		}
	}
	return err
}

func copyFile(from, to string) error {
	info, err := os.Stat(from)
	if err != nil {
		return err
	}
	_ = os.Chmod(from, 0o600)
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()
	target, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, info.Mode().Perm())
	if err != nil {
		return err
	}
	_, err = io.Copy(target, source)
	return errors.Join(err, target.Close())
}
