package syscalls

import (
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/output/trash"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// Linux makes each change to a file, and we then note its virtual time.
// The functions that return handlers take the numbers of their arguments.

const (
	cwd    = -1 // for a dirArg: the call has none
	noPath = -1 // for a pathArg: the descriptor is the file
)

func newInodeTable(wall *clock.Timeline, first tracee.TID, config Config, types map[uint64]int64) *inodes.Table {
	var began unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_REALTIME_COARSE, &began)
	table := inodes.NewTable(wall, began.Nano())
	var st unix.Stat_t
	for _, mountPoint := range config.Private {
		var fs unix.Statfs_t
		if name := first.Path("root" + mountPoint); unix.Stat(name, &st) == nil && unix.Statfs(name, &fs) == nil {
			table.AddDevice(st.Dev, inodes.Kernel)
			types[st.Dev] = fs.Type
		}
	}
	if config.Upper >= 0 && !config.UpperOnDisk && unix.Fstat(config.Upper, &st) == nil {
		table.AddDevice(st.Dev, inodes.Kernel)
	}
	if config.Upper >= 0 && unix.Stat(first.Path("cwd"), &st) == nil {
		table.AddDevice(st.Dev, inodes.Overlay)
		table.Stamp(inodes.Of(&st), inodes.Change|inodes.Birth) // its top folder is new
		if table.Copied = config.Sharing != nil; table.Copied {
			table.Stamp(inodes.Of(&st), inodes.Access|inodes.Modify) // and the output folder may just have been made in it
		}
	}
	return table
}

func (c call) stamp(p place, follow bool, which inodes.Stamp) {
	if st, found := c.lookUp(p, follow); found {
		c.inodes.Stamp(inodes.Of(&st), which)
	}
}

func (c call) created(p place) {
	if st, found := c.lookUp(p, false); found {
		c.inodes.Create(inodes.Of(&st))
		c.noteHostChangeAt(p, &st)
	}
}

// ifDone runs the call, and then note if it succeeded.
func (c call) ifDone(note func(result int64)) outcome {
	return c.run(func(result int64) outcome {
		if result >= 0 {
			note(result)
		}
		return sched.Return(result)
	})
}

// open(2), for the flags in the table
func opening(dirArg, pathArg int, flagsOf func(call) uint64) handler {
	return func(c call) outcome {
		p, flags := c.place(dirArg, pathArg), flagsOf(c)
		creates := flags&unix.O_CREAT != 0
		if creates && flags&unix.O_EXCL == 0 {
			_, exists := c.lookUp(p, true)
			creates = !exists
		}
		return c.run(func(result int64) outcome {
			switch f := c.file(int(result)); {
			case result == -int64(unix.EEXIST):
				c.nameWasTaken(p)
			case f == nil || !f.Is(unix.S_IFREG):
			case flags&unix.O_TMPFILE == unix.O_TMPFILE:
				c.inodes.Create(f.ID)
				c.forgetData(f.ID)
				c.noteUse(int(result), f, inodes.Creates)
			case creates && c.isAt(p, f.ID):
				c.inodes.Create(f.ID)
				c.forgetData(f.ID)
				c.stamp(p.parent(), true, inodes.Write)
				c.noteUse(int(result), f, inodes.Creates)
			case flags&unix.O_TRUNC != 0:
				c.inodes.Empty(f.ID)
				c.forgetData(f.ID)
				c.noteUse(int(result), f, inodes.Writes)
			}
			return sched.Return(result)
		})
	}
}

// nameWasTaken covers temporary names, which come from the seed, and so are the same in runs side by side.
func (c call) nameWasTaken(p place) {
	folder, _ := c.lookUp(p.parent(), true)
	if st, _ := c.lookUp(p, false); inodes.Volatile(folder.Mode) && !c.inodes.Created(inodes.Of(&st)) {
		c.node.Unrepeatable(fmt.Sprintf("the name %q was taken, perhaps by another run with this seed; give each run its own TMPDIR", p.path))
	}
}

// isAt tells a file that an open has created from one, such as /dev/stdout, that we could not find before it.
func (c call) isAt(p place, id inodes.ID) bool {
	st, found := c.lookUp(p, true)
	return found && inodes.Of(&st) == id
}

func flagsIn(arg int) func(call) uint64 { return func(c call) uint64 { return c.Args[arg] } }

func creatFlags(call) uint64 { return unix.O_CREAT | unix.O_TRUNC }

func openat2Flags(c call) uint64 {
	flags, _ := load[uint64](c, c.Addr(2))
	return flags
}

// mkdir(2), mknod(2) and symlink(2)
func creating(dirArg, pathArg int) handler {
	return func(c call) outcome {
		return c.run(func(result int64) outcome {
			const modeOfMkdtemp = 0o700
			if p := c.place(dirArg, pathArg); result == 0 {
				c.created(p)
				c.stamp(p.parent(), true, inodes.Write)
			} else if result == -int64(unix.EEXIST) && c.Int(pathArg+1) == modeOfMkdtemp {
				c.nameWasTaken(p)
			}
			return sched.Return(result)
		})
	}
}

// link(2)
func linking(dirArg, pathArg int) handler {
	return func(c call) outcome { return c.ifDone(func(int64) { c.entered(c.place(dirArg, pathArg)) }) }
}

// entered notes that a file has a new name.
func (c call) entered(p place) {
	if st, found := c.lookUp(p, false); found {
		c.inodes.Stamp(inodes.Of(&st), inodes.Change)
		c.noteHostChangeAt(p, &st)
	}
	c.stamp(p.parent(), true, inodes.Write)
}

// unlink(2) and rmdir(2)
func removing(dirArg, pathArg int) handler {
	return func(c call) outcome {
		p := c.place(dirArg, pathArg)
		st, found := c.lookUp(p, false)
		if !found || p.path == "" {
			return c.ifDone(func(int64) { c.stamp(p.parent(), true, inodes.Write) })
		}
		settle, refusal := c.keep(p, &st, trash.Removed)
		if refusal != 0 {
			return sched.Fail(refusal)
		}
		return c.run(func(result int64) outcome {
			if settle(result == 0 || !c.t.Alive()); result != 0 {
				return sched.Return(result)
			}
			c.inodes.Stamp(inodes.Of(&st), inodes.Change)
			c.noteHostChangeAt(p, &st)
			if st.Nlink == 1 && !c.isOpen(inodes.Of(&st)) {
				c.forgetData(inodes.Of(&st))
			}
			c.stamp(p.parent(), true, inodes.Write)
			return succeed
		})
	}
}

// rename(2)
func renaming(fromDir, fromPath, toDir, toPath int) handler {
	return func(c call) outcome {
		from, to, settle := c.place(fromDir, fromPath), c.place(toDir, toPath), func(bool) {}
		if st, found := c.lookUp(to, false); found && to.path != "" && (c.Nr != unix.SYS_RENAMEAT2 || c.Int(4) == 0) {
			c.noteReplacing(from, inodes.Of(&st))
			settle, _ = c.keep(to, &st, trash.Replaced)
		}
		return c.run(func(result int64) outcome {
			if settle(result == 0 || !c.t.Alive()); result == 0 {
				c.entered(from)
				c.entered(to)
			}
			return sched.Return(result)
		})
	}
}

// How a call treats a symbolic link at the end of its path.
func follows(call) bool      { return true }
func neverFollows(call) bool { return false }

func followsBy(flagsArg int) func(call) bool {
	return func(c call) bool { return c.Int(flagsArg)&unix.AT_SYMLINK_NOFOLLOW == 0 }
}

// chmod(2), chown(2), setxattr(2), truncate(2) and fallocate(2)
func changing(dirArg, pathArg int, follow func(call) bool, which inodes.Stamp) handler {
	return func(c call) outcome {
		return c.ifDone(func(int64) { c.stamp(c.place(dirArg, pathArg), follow(c), which) })
	}
}

// utime(2), utimes(2) and utimensat(2)
func touching(dirArg, pathArg, timesArg int, follow func(call) bool) handler {
	return func(c call) outcome {
		return c.ifDone(func(int64) {
			now, given := inodes.Access|inodes.Modify, inodes.Stamp(0)
			if c.Addr(timesArg) != 0 {
				now, given = given, now
			}
			if times, ok := load[[2]unix.Timespec](c, c.Addr(timesArg)); ok && c.Nr == unix.SYS_UTIMENSAT {
				for i, which := range []inodes.Stamp{inodes.Access, inodes.Modify} {
					switch times[i].Nsec {
					case unix.UTIME_NOW:
						now, given = now|which, given&^which
					case unix.UTIME_OMIT:
						given &^= which
					}
				}
			}
			file, err := c.open(c.place(dirArg, pathArg), follow(c))
			if err != nil {
				return
			}
			defer unix.Close(file)
			var st unix.Stat_t
			if unix.Fstat(file, &st) == nil && now|given != 0 {
				c.inodes.Stamp(inodes.Of(&st), now|inodes.Change)
				c.keepDatesOffDisk(file, &st, given)
			}
		})
	}
}
