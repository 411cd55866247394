package trash

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/base/units"
)

// LimitVariable sets how much all runs together may keep, as a size, or "off" to keep nothing.
const LimitVariable = "VTSANDBOX_TRASH_LIMIT"

const (
	defaultLimit = "10GB"
	leastSize    = 4096 // so that the limit also bounds the number of files
)

// A Bin takes the files of one run. It touches no disk before the first, and any goroutine may use it.
type Bin struct {
	command   string
	limit     int64
	limitText string

	mutex  sync.Mutex
	folder string
	index  *os.File // locked while the run lasts
	broken error    // why the index takes no more
	lines  int
	used   int64               // by all runs
	taken  map[Reason][]string // the paths
}

// NewBin returns nil if the user wants nothing kept.
func NewBin(command string) (*Bin, error) {
	const longest = 200
	text := strings.TrimSpace(os.Getenv(LimitVariable))
	if strings.EqualFold(text, "off") {
		return nil, nil
	} else if text == "" {
		text = defaultLimit
	}
	limit, err := units.Size(text)
	if err != nil {
		return nil, fmt.Errorf("%s=%q: %w; or set it to off", LimitVariable, text, err)
	}
	return &Bin{command: command[:min(len(command), longest)], limit: int64(limit), limitText: text, taken: map[Reason][]string{}}, nil
}

// Unused reports whether the run has offered it no file. Close would then only discard expired runs.
func (b *Bin) Unused() bool { return b == nil || b.index == nil }

func (b *Bin) open() error {
	var problems []error
	now := time.Now()
	expire(now)
	earlier, _ := List()
	for _, store := range stores() {
		err := b.openIn(store, now)
		if err != nil {
			problems = append(problems, err)
			continue
		}
		for _, run := range earlier {
			b.used += run.Size()
		}
		return b.append(header{Version, now, b.command})
	}
	return errors.Join(problems...)
}

func (b *Bin) openIn(store string, now time.Time) (err error) {
	if err := errors.Join(os.MkdirAll(store, 0o700), checkStore(store)); err != nil {
		return err
	}
	for number := 1; ; number++ {
		b.folder = filepath.Join(store, fmt.Sprint(now.UTC().Format(idLayout), "-", number))
		if err = os.Mkdir(b.folder, 0o700); err == nil {
			break
		} else if !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	if b.index, err = os.OpenFile(filepath.Join(b.folder, indexName), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600); err == nil {
		_ = unix.Flock(int(b.index.Fd()), unix.LOCK_EX) // not every file system has locks
	}
	return err
}

func (b *Bin) append(line any) error {
	if b.broken == nil {
		b.broken = json.NewEncoder(b.index).Encode(line)
	}
	return b.broken
}

// A Reason is why a file leaves its path.
type Reason uint8

// The reasons.
const (
	Removed  Reason = iota // by the program
	Replaced               // through a rename. That is mostly meant, so such files get only half of the room
	LeftOver               // in /dev/shm, by a run that was cut short
)

// Keep is called before the file at a path of the host's is removed, and settle after, with whether it was.
// Linked says that what is kept is a hard link to the file, and no copy.
func (b *Bin) Keep(path string, why Reason) (linked bool, settle func(removed bool), err error) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	info, err := os.Lstat(path)
	if err == nil && b.index == nil {
		err = b.open()
	}
	if err != nil {
		return false, nil, err
	}
	kept := filepath.Join(b.folder, strconv.Itoa(b.lines+1))
	size := max(info.Sys().(*syscall.Stat_t).Blocks*512, leastSize)
	if linked = unix.Link(path, kept) == nil; !linked {
		size = max(size, info.Size())
	}
	if size > b.limit-b.used || why == Replaced && size > b.limit/2-b.used {
		err = fmt.Errorf("the files that are kept would pass their limit of %s; make room with `vtsandbox restore --discard`, or set %s", b.limitText, LimitVariable)
	} else if !linked {
		err = duplicate(path, kept, info)
	}
	if err == nil {
		err = b.append(Entry{Path: Path(path), Size: size})
	}
	if err != nil {
		_ = os.Remove(kept)
		return false, nil, err
	}
	b.lines, b.used = b.lines+1, b.used+size
	return linked, func(removed bool) {
		b.mutex.Lock()
		defer b.mutex.Unlock()
		if !removed {
			_, b.used = os.Remove(kept), b.used-size
		} else {
			b.taken[why] = append(b.taken[why], path)
		}
	}, nil
}

// Close ends the run, and tells the user through warn if it has kept anything. The bin may be nil.
func (b *Bin) Close(warn func(message string)) {
	if b == nil {
		return
	}
	if expire(time.Now()); b.index == nil {
		return
	}
	if err := b.index.Close(); err != nil {
		warn(fmt.Sprintf("the list of the removed files in %s may be incomplete: %v", b.folder, err))
	}
	if len(b.taken) == 0 {
		_ = os.RemoveAll(b.folder)
	}
	quiet := true
	tell := func(paths []string, format string) {
		// Where another file has taken the place of one, the program has most likely brought it up to date.
		if paths = slices.DeleteFunc(paths, exists); len(paths) == 0 {
			return
		}
		quiet = false
		what, them := fmt.Sprintf("the file %q", paths[0]), "it"
		if len(paths) > 1 {
			what, them = fmt.Sprintf("%d files, such as %q", len(paths), paths[0]), "them"
		}
		warn(fmt.Sprintf(format+"; for %d days, `vtsandbox restore %s` puts %s back", what, MaxAge/(24*time.Hour), filepath.Base(b.folder), them))
	}
	tell(b.taken[Removed], "the run removed %s, which may only have looked old because its clock was ahead")
	tell(b.taken[LeftOver], "the run was cut short, so what it had made in /dev/shm was removed: %s")
	if quiet && len(b.taken) > 0 {
		_ = os.WriteFile(filepath.Join(b.folder, quietName), nil, 0o600)
	}
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
