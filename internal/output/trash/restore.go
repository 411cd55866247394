package trash

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"
)

// A Restoration is what became of a run's files. Those that were not put back are still kept.
type Restoration struct {
	Restored int
	// Exchanged counts those of them whose place in the trash another file has taken.
	Exchanged int
	// Taken lists the files at whose path there is now another.
	Taken []Conflict
	// Failed has an error for each of the rest.
	Failed []error
}

// A Conflict says where a file belongs, and where it is kept.
type Conflict struct{ Path, Kept string }

// claim keeps others from the run's folder until release is called.
func (r *Run) claim() (release func(), err error) {
	index, err := os.OpenFile(filepath.Join(r.folder, indexName), os.O_RDWR, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return func() {}, nil
	} else if err != nil {
		return nil, err
	}
	if errors.Is(unix.Flock(int(index.Fd()), unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK) {
		index.Close()
		return nil, fmt.Errorf("the run %s is still going, or is being restored; try again when it has ended", r.ID)
	}
	return func() { index.Close() }, nil
}

// Restore puts the files back. With replace, each that finds another file at its path changes places with that.
func (r *Run) Restore(replace bool) (result Restoration, err error) {
	release, err := r.claim()
	if err != nil {
		return result, err
	}
	defer release()
	entries := slices.Clone(r.Entries)
	slices.SortStableFunc(entries, func(a, b Entry) int { return cmp.Compare(a.Path, b.Path) }) // a folder before what is in it
	var folders []func()
	for _, e := range entries {
		path := string(e.Path)
		switch info, made, err := e.restore(); {
		case errors.Is(err, fs.ErrExist) && replace:
			if err := e.exchange(info); err != nil {
				result.Failed = append(result.Failed, fmt.Errorf("%q: %w", path, err))
			} else {
				result.Restored, result.Exchanged = result.Restored+1, result.Exchanged+1
			}
		case errors.Is(err, fs.ErrExist):
			result.Taken = append(result.Taken, Conflict{path, e.kept})
		case err != nil:
			result.Failed = append(result.Failed, fmt.Errorf("%q: %w", path, err))
		default:
			result.Restored++
			if made && info.IsDir() { // it may be closed to writing, so its mode comes last
				folders = append(folders, func() { copyAttributes(e.kept, path, info); _ = os.Remove(e.kept) })
			} else {
				_ = os.Remove(e.kept)
			}
		}
	}
	for _, finish := range slices.Backward(folders) {
		finish()
	}
	if result.Restored-result.Exchanged == len(entries) {
		err = os.RemoveAll(r.folder)
	}
	return result, err
}

// restore reports whether it has made the file, which may have been there already.
func (e Entry) restore() (info fs.FileInfo, made bool, err error) {
	path := string(e.Path)
	if info, err = os.Lstat(e.kept); err != nil {
		return nil, false, err
	}
	if there, err := os.Lstat(path); err == nil && (os.SameFile(info, there) || info.IsDir() && there.IsDir()) {
		return info, false, nil
	} else if err == nil {
		return info, false, fs.ErrExist
	}
	if err = os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return info, false, err
	}
	if info.IsDir() {
		err = os.Mkdir(path, 0o700)
	} else {
		err = linkOrDuplicate(e.kept, path, info)
	}
	return info, err == nil, err
}

func linkOrDuplicate(from, to string, info fs.FileInfo) error {
	if unix.Link(from, to) == nil {
		return nil
	}
	return duplicate(from, to, info)
}

// exchange gives each file a second name before it takes away its first.
func (e Entry) exchange(old fs.FileInfo) error {
	path := string(e.Path)
	present, err := os.Lstat(path)
	if err == nil && (present.IsDir() || old.IsDir()) {
		err = errors.New("a folder cannot change places with a file")
	}
	if err != nil {
		return err
	}
	incoming, outgoing := filepath.Join(filepath.Dir(path), ".vtsandbox-restoring"), e.kept+".new"
	if err := linkOrDuplicate(e.kept, incoming, old); err != nil {
		return err
	}
	defer func() { _ = os.Remove(incoming) }()
	if err := linkOrDuplicate(path, outgoing, present); err != nil {
		return err
	}
	if err := os.Rename(incoming, path); err != nil {
		return errors.Join(err, os.Remove(outgoing))
	}
	return os.Rename(outgoing, e.kept)
}

// Discard removes the run's files for good.
func (r *Run) Discard() error {
	release, err := r.claim()
	if err != nil {
		return err
	}
	defer release()
	return os.RemoveAll(r.folder)
}
