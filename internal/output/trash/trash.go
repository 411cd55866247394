// Package trash keeps the host's files that a run removes while its clock is ahead, and puts them back.
//
// Each run that removes any has a folder in the user's store. In it, the file "index" has a header and
// then a line for each removal, and the file of line N is kept under the name N. A line whose file is
// missing stands for nothing, so a run or a restore can be killed at any point.
package trash

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// Version is that of the index.
const Version = 1

// MaxAge is how long files are kept.
const MaxAge = 14 * 24 * time.Hour

const (
	storeName = "vtsandbox-trash"
	indexName = "index"
	quietName = "quiet"
	idLayout  = "20060102-150405" // in UTC; a run's id starts so
)

// stores returns the places for the user's store, best first. Not every user has a home to write to.
func stores() (places []string) {
	if state := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(state) {
		places = append(places, filepath.Join(state, storeName))
	}
	if home := os.Getenv("HOME"); filepath.IsAbs(home) {
		places = append(places, filepath.Join(home, ".local/state", storeName))
	}
	return append(slices.Compact(places), fmt.Sprintf("/var/tmp/%s-%d", storeName, os.Geteuid()))
}

// checkStore refuses a folder that someone else could have filled.
func checkStore(path string) error {
	info, err := os.Lstat(path)
	if err == nil && (!info.IsDir() || int(info.Sys().(*syscall.Stat_t).Uid) != os.Geteuid() || info.Mode()&0o022 != 0) {
		return fmt.Errorf("%s is not a folder of this user's alone", path)
	}
	return err
}

// IsStore reports whether an entry of a folder is one of the user's stores, which a cleaner must not find.
func IsStore(name string, inode uint64) bool {
	return strings.HasPrefix(name, storeName) && slices.ContainsFunc(stores(), func(path string) bool {
		info, err := os.Lstat(path)
		return err == nil && info.Sys().(*syscall.Stat_t).Ino == inode
	})
}

type header struct {
	Version int       `json:"version"`
	Time    time.Time `json:"time"`
	Command string    `json:"command"`
}

// An Entry is a removed file, symbolic link or empty folder.
type Entry struct {
	Path Path `json:"path"`
	// Size is what it counts for against the limit.
	Size int64 `json:"size"`

	kept string
}

// A Path is any bytes, where a JSON string holds only UTF-8.
type Path string

// MarshalText implements [encoding.TextMarshaler].
func (p Path) MarshalText() ([]byte, error) {
	quoted := strconv.Quote(string(p))
	return []byte(quoted[1 : len(quoted)-1]), nil
}

// UnmarshalText implements [encoding.TextUnmarshaler].
func (p *Path) UnmarshalText(text []byte) error {
	path, err := strconv.Unquote(`"` + string(text) + `"`)
	if *p = Path(path); err == nil && !filepath.IsAbs(path) {
		return fmt.Errorf("the path %q is not absolute", path)
	}
	return err
}

// A Run is what is kept of one run's removals.
type Run struct {
	ID      string
	Time    time.Time
	Command string
	Entries []Entry
	// Quiet says that the run has only replaced files, and so has not told of them.
	Quiet bool

	folder string
}

// Size returns what the run counts for against the limit.
func (r *Run) Size() (size int64) {
	for _, e := range r.Entries {
		size += e.Size
	}
	return size
}

// folders returns those of all runs, in all of the user's stores.
func folders() (all []string) {
	for _, store := range stores() {
		if checkStore(store) == nil {
			entries, _ := os.ReadDir(store)
			for _, entry := range entries {
				all = append(all, filepath.Join(store, entry.Name()))
			}
		}
	}
	return all
}

// List returns the runs of which something is kept, the latest last. The error is for those that cannot be read.
func List() (runs []*Run, err error) {
	for _, folder := range folders() {
		run, problem := read(folder)
		if problem != nil {
			err = errors.Join(err, fmt.Errorf("read %s: %w", folder, problem))
		} else if len(run.Entries) > 0 {
			runs = append(runs, run)
		}
	}
	slices.SortFunc(runs, func(a, b *Run) int { return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(a.ID, b.ID)) })
	return runs, err
}

func read(folder string) (*Run, error) {
	run := &Run{ID: filepath.Base(folder), Quiet: exists(filepath.Join(folder, quietName)), folder: folder}
	index, err := os.Open(filepath.Join(folder, indexName))
	if errors.Is(err, fs.ErrNotExist) {
		return run, nil
	} else if err != nil {
		return nil, err
	}
	defer index.Close()
	lines := bufio.NewScanner(index)
	lines.Buffer(nil, 1<<20)
	if !lines.Scan() {
		return run, lines.Err()
	}
	var h header
	if err := json.Unmarshal(lines.Bytes(), &h); err != nil {
		return nil, fmt.Errorf("its index is damaged: %w", err)
	} else if h.Version != Version {
		return nil, fmt.Errorf("its index has version %d, and this vtsandbox reads version %d", h.Version, Version)
	}
	run.Time, run.Command = h.Time, h.Command
	for number := 1; lines.Scan(); number++ {
		e := Entry{kept: filepath.Join(folder, strconv.Itoa(number))}
		if _, err := os.Lstat(e.kept); errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err := json.Unmarshal(lines.Bytes(), &e); err != nil {
			return nil, fmt.Errorf("line %d of its index is damaged: %w", number+1, err)
		}
		run.Entries = append(run.Entries, e)
	}
	return run, lines.Err()
}

// expire discards the runs that are older than MaxAge.
func expire(now time.Time) {
	for _, folder := range folders() {
		id := filepath.Base(folder)
		if began, err := time.Parse(idLayout, id[:min(len(id), len(idLayout))]); err == nil && now.Sub(began) > MaxAge {
			_ = (&Run{folder: folder}).Discard()
		}
	}
}
