package results

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// A Folder is the absolute path of an experiment's output.
type Folder string

// The names in it, and in each node's folder.
const (
	ReportName = "report.json"
	PageName   = "report.html"
	TraceName  = "trace"
	FilesName  = "files"
	PcapName   = "eth0.pcap"
	nodesName  = "nodes"
	// The reserve takes up room until the end, so that the report can be written when the disk is full.
	reserveName = ".reserve"
)

// NodePath returns the path of a node's file, from the folder.
func NodePath(node, name string) string { return filepath.Join(nodesName, node, name) }

// Path returns the absolute form of a path that is relative to the folder.
func (f Folder) Path(name string) string { return filepath.Join(string(f), name) }

// ErrTaken says that a folder holds an earlier result.
var ErrTaken = errors.New("it holds an earlier result")

// Create makes a folder ready for a run, and saves its first report. If replace is
// set, an earlier result is removed, and nothing else that the folder holds.
func Create(path string, replace bool, first *Report) (Folder, error) {
	err := os.MkdirAll(path, 0o777)
	if err == nil {
		path, err = filepath.Abs(path)
	}
	if err == nil {
		path, err = filepath.EvalSymlinks(path)
	}
	f := Folder(path)
	if err == nil {
		err = f.clear(replace)
	}
	if err == nil {
		if err = os.Mkdir(f.Path(nodesName), 0o777); errors.Is(err, fs.ErrExist) {
			err = ErrTaken // by a run that has started meanwhile
		}
	}
	if err != nil {
		return "", err
	}
	if reserve, err := f.Append(reserveName); err == nil {
		_ = unix.Fallocate(int(reserve.Fd()), 0, 0, int64(256<<10+len(first.Nodes)<<11+len(first.Links)<<13)) // the run can do without the reserve
		reserve.Close()
	}
	return f, f.Save(first)
}

func (f Folder) clear(replace bool) error {
	for _, name := range []string{nodesName, PageName, reserveName, ReportName} {
		if _, err := os.Lstat(f.Path(name)); err != nil {
			continue
		} else if _, err := f.Load(); err != nil {
			return fmt.Errorf("it has a %q that is not from an earlier run; name another folder", name)
		} else if !replace {
			return ErrTaken
		} else if err := Remove(f.Path(name)); err != nil {
			return err
		}
	}
	return nil
}

// AndEarlierIn returns the paths of this output folder and of earlier ones with a default name, where they lie in an experiment's
// folder. The nodes must not see them, or each run would change the next.
func (f Folder) AndEarlierIn(dir string) (paths []string) {
	own, err := filepath.Rel(dir, string(f))
	if own == "." {
		paths = []string{nodesName, ReportName, PageName, reserveName, "." + ReportName}
	} else if err == nil && filepath.IsLocal(own) {
		paths = []string{own}
	}
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		name := entry.Name()
		if !entry.IsDir() || filepath.Ext(name) != ".out" || strings.HasPrefix(own+"/", name+"/") {
			continue
		}
		_, noReport := os.Lstat(filepath.Join(dir, name, ReportName))
		if _, noNodes := os.Lstat(filepath.Join(dir, name, nodesName)); noReport == nil && noNodes == nil {
			paths = append(paths, name)
		}
	}
	return paths
}

// Remove is [os.RemoveAll], also for folders that their owner may not read.
func Remove(path string) error {
	if os.RemoveAll(path) == nil {
		return nil
	}
	_ = filepath.WalkDir(path, func(path string, entry fs.DirEntry, _ error) error {
		if entry != nil && entry.IsDir() {
			_ = os.Chmod(path, 0o700)
		}
		return nil
	})
	return os.RemoveAll(path)
}

// Append opens a file for appending, and creates it and its folder if need be.
func (f Folder) Append(name string) (*os.File, error) {
	if err := os.MkdirAll(filepath.Dir(f.Path(name)), 0o777); err != nil {
		return nil, err
	}
	return os.OpenFile(f.Path(name), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o666)
}

// replace writes a file atomically.
func (f Folder) replace(name string, write func(io.Writer) error) error {
	draft := f.Path("." + name)
	file, err := os.Create(draft)
	if err != nil {
		return err
	}
	if err = errors.Join(write(file), file.Close()); err != nil {
		_ = os.Remove(draft)
		return err
	}
	return os.Rename(draft, f.Path(name))
}

// Save writes report.json.
func (f Folder) Save(r *Report) error { return f.replace(ReportName, r.writeJSON) }

// Finish writes both reports. If the disk is full, it marks the run as failed, since its guests may have found it so too.
func (f Folder) Finish(r *Report) error {
	write := func() error { return errors.Join(f.Save(r), f.replace(PageName, r.WritePage)) }
	err := write()
	_ = os.Remove(f.Path(reserveName))
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		r.Fail("the disk that holds the output folder is full")
		err = write()
	}
	if err != nil {
		return fmt.Errorf("write the report: %w", err)
	}
	return nil
}

// Load reads report.json.
func (f Folder) Load() (*Report, error) {
	data, err := os.ReadFile(f.Path(ReportName))
	if err != nil {
		return nil, err
	}
	r := &Report{}
	switch err := json.Unmarshal(data, r); {
	case r.Version > Version:
		return nil, fmt.Errorf("%s has format version %d, and this vtsandbox reads up to %d; use a newer one", f.Path(ReportName), r.Version, Version)
	case err != nil || r.Version < 1 || r.Nodes == nil:
		return nil, fmt.Errorf("%s is not the report of an experiment", f.Path(ReportName))
	}
	return r, nil
}
