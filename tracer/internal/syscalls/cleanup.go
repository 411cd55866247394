package syscalls

import (
	"errors"
	"fmt"
	"os"
	"path"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/output/trash"
	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
)

// To a clock that is ahead, all of the host's files are old, so a program that cleans up by age removes them all.
// A removal goes to the trash if the time can have led to it: if the program has read the wall clock, or another
// has and then written to a pipe, or any has and another program than the remover has examined the file.
type cleanup struct {
	// examiners has, for each of the host's files that was looked up with stat, the address space that did so, or 0 for several.
	// It is nil once there are too many, and all then count as examined.
	examiners map[inodes.ID]uint64
	// unsorted is what has yet to go in there, since most runs never ask.
	unsorted []examination
	// timeIsKnown says that any process may have been told the time, or what is old.
	timeIsKnown bool
	// links counts the names that files have in the trash, which guests do not see.
	links map[inodes.ID]uint64
	// refused says that the user has been told of a removal that failed.
	refused bool
}

type examination struct {
	id    inodes.ID
	space uint64
}

const mostExamined = 1 << 17

func (c call) noteExamined(id inodes.ID) {
	if k := &c.cleanup; k.examiners != nil && c.inodes.Preexisting(id) {
		if k.unsorted = append(k.unsorted, examination{id, processOf(c.t.Process).space}); len(k.unsorted) == mostExamined/2 {
			k.sort()
		}
	}
}

// sort brings examiners up to date.
func (k *cleanup) sort() {
	for _, e := range k.unsorted {
		if earlier, known := k.examiners[e.id]; known && earlier != e.space {
			e.space = 0
		}
		if k.examiners[e.id] = e.space; len(k.examiners) > mostExamined {
			k.examiners = nil
			break
		}
	}
	k.unsorted = k.unsorted[:0]
}

// noteReplacing covers a file that is moved for its age, as a log is, onto another.
func (c call) noteReplacing(from place, target inodes.ID) {
	c.cleanup.sort()
	if st, found := c.lookUp(from, false); found && c.examinedByAnother(inodes.Of(&st)) {
		c.cleanup.examiners[target] = 0
	}
}

func (c call) examinedByAnother(id inodes.ID) bool {
	examiner, examined := c.cleanup.examiners[id]
	return examined && examiner != processOf(c.t.Process).space
}

// notePipeWrite covers `$(date)` and `find | xargs rm`. A shell reads the clock as it starts, so its subshells do not count.
func (c call) notePipeWrite(f *files.File) {
	if c.t.Process.KnowsDate == sched.FromClock && !detailsOf(f).inherited {
		c.cleanup.timeIsKnown = true
	}
}

// mayBeByAge is given our descriptor for the folder that the file is in.
func (c call) mayBeByAge(folder int, id inodes.ID) bool {
	k := &c.cleanup
	k.sort()
	if !c.node.DateWasRead {
		return false
	} else if c.t.Process.KnowsDate != sched.No || k.timeIsKnown || k.examiners == nil || c.examinedByAnother(id) {
		return true
	}
	// As in `find -exec rm -r`. A shell examines its working folder and those above it, which so do not count.
	name, _ := os.Readlink(files.OwnPath(folder))
	working, _ := os.Readlink(c.t.TID.Path("cwd"))
	for up := "."; path.IsAbs(name) && !isWithin(working, name); name, up = path.Dir(name), up+"/.." {
		var st unix.Stat_t
		if unix.Fstatat(folder, up, &st, 0) == nil && c.examinedByAnother(inodes.Of(&st)) {
			return true
		}
	}
	delete(k.examiners, id)
	return false
}

// isWithin takes clean paths.
func isWithin(name, folder string) bool {
	return folder == "/" || name == folder || strings.HasPrefix(name, folder+"/")
}

// keep puts a file that the call is about to remove or replace in the trash, if that is called for. If it cannot, a removal must fail with the errno.
func (c call) keep(p place, st *unix.Stat_t, why trash.Reason) (func(removed bool), unix.Errno) {
	id, format := inodes.Of(st), st.Mode&unix.S_IFMT
	nothing := func(bool) {}
	removesFolder := c.Nr == unix.SYS_RMDIR || c.Nr == unix.SYS_UNLINKAT && c.Int(2)&unix.AT_REMOVEDIR != 0
	holdsData := removesFolder && format == unix.S_IFDIR || !removesFolder && (format == unix.S_IFREG || format == unix.S_IFLNK)
	if c.config.Trash == nil || !holdsData || !c.inodes.Preexisting(id) || !c.inodes.WellAhead(time.Now()) {
		return nothing, 0
	}
	folder, err := c.open(p.parent(), true)
	if err != nil {
		return nothing, errnoOf(err)
	}
	defer unix.Close(folder)
	name := path.Base(p.path)
	var holder unix.Stat_t // the files of an overlay can show another device than its folders
	if unix.Fstat(folder, &holder) == nil && c.inodes.Origin(holder.Dev) != inodes.Host ||
		!c.mayBeByAge(folder, id) || removesFolder && hasEntries(files.OwnPath(folder)+"/"+name) {
		return nothing, 0
	}
	var linked bool
	var settle func(bool)
	if onHost, found := c.hostPath(folder); !found {
		err = errors.New("it has no path outside the container")
	} else if linked, settle, err = c.config.Trash.Keep(path.Join(onHost, name), why); err == nil {
		return func(removed bool) {
			if settle(removed); linked {
				c.inodes.Stamp(id, inodes.Change)
			}
			if linked && removed {
				c.cleanup.links[id]++
			}
		}, 0
	}
	if why == trash.Replaced {
		return nothing, 0
	}
	if denied := unix.Faccessat(folder, ".", unix.W_OK, unix.AT_EACCESS); denied != nil {
		return nothing, errnoOf(denied) // as Linux would have said
	}
	if !c.cleanup.refused {
		c.cleanup.refused = true
		c.node.WarnOnce(fmt.Sprintf("%s was not allowed to remove %q, and perhaps others. The file may only look old because the clock is ahead, "+
			"and could not be kept for `vtsandbox restore`: %v. With --start-time now, nothing needs to be kept", c.t.Name(), p.path, err))
	}
	return nothing, unix.EPERM
}

func hasEntries(folder string) bool {
	dir, err := os.Open(folder)
	if err != nil {
		return false
	}
	defer dir.Close()
	names, _ := dir.Readdirnames(1)
	return len(names) > 0
}

// keepDatesOffDisk follows a call that has given a file some times, of which those of the virtual clock are only shown.
func (c call) keepDatesOffDisk(file int, st *unix.Stat_t, given inodes.Stamp) {
	if real, replace := c.inodes.Give(attributesOf(st), given, time.Now()); replace {
		if err := unix.UtimesNanoAt(file, "", real[:], unix.AT_EMPTY_PATH); err != nil {
			c.node.WarnOnce(fmt.Sprintf("a virtual date that the program gave to a file stays on the disk: %v", err))
		}
	}
}
