// Package sandbox runs unmodified Linux programs in virtual time.
//
// Fill in a [Command] and call [Command.Run]. An hour's sleep returns at once,
// and the same seed gives the same run.
//
// The supervisor is a process of its own. For that, and to start a container, the
// package runs the program that imports it again, and takes over in that copy
// before main or any test begins. No vtsandbox binary needs to be installed.
//
// The sandbox is no boundary against hostile code.
package sandbox

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/iosync"
)

// A Command is a program to run in a container of its own. The zero value of
// every field but Args gives the default of `vtsandbox exec`.
type Command struct {
	// Args is the program, which is looked for in the PATH of Env, and its arguments.
	Args []string
	// Env is the environment. If it is nil, the caller's is used.
	Env []string
	// Dir is the working folder. If it is empty, the caller's is used.
	Dir string

	// The standard streams, as in os/exec. Stdin is read to its end first unless
	// it is an *os.File.
	Stdin          io.Reader
	Stdout, Stderr io.Writer
	// ExtraFiles[i] becomes descriptor 3+i, unless it is nil.
	ExtraFiles []*os.File

	// StartTime is what the wall clock reads at the start: by default, 2035-01-01T00:00:00Z.
	StartTime time.Time
	// Seed is the source of all randomness. Nil means 1.
	Seed *uint64
	// Clock says what running costs: by default, [Events].
	Clock Clock
	// CPUSpeed is the instructions per virtual second of the [Instructions] clock: by default, 1e9.
	CPUSpeed float64
	// Counter counts those: by default, [Perf] if it is exact here, and else [Emulated].
	Counter Counter
	// TDF is the real seconds per virtual second of the [CPUTime] and [Dilated] clocks: by default, 1.
	TDF float64
	// AdaptiveTDF has the [Dilated] clock adapt that factor to the load.
	AdaptiveTDF bool
	// Disk is what its files cost, as the value of --disk: by default, nothing.
	Disk string
	// Quantum is the longest that a thread runs while others could, in virtual time: by default, 1 ms.
	Quantum time.Duration
	// CPUs is the number of processors that the program is told it has: by default, 2.
	CPUs int
	// Chaos makes the order of threads, and delays in waking them, depend on the seed.
	Chaos bool
	// Timeout and WallTimeout limit the run in virtual and in real time.
	Timeout, WallTimeout time.Duration

	// HostNetwork gives the program the host's network, and not just a loopback of its own.
	HostNetwork bool
	// Root is a folder to use as the root file system, in place of the host's.
	Root string
	// KeepCode leaves rdtsc and rdrand instructions as they are, for programs that check their own code.
	KeepCode bool

	// Throwaway keeps the program's changes to its working folder in memory, and lists them in the result.
	Throwaway bool
	// PrivateTmp gives the program an empty /dev/shm of its own, with a folder in it as $TMPDIR.
	PrivateTmp bool
	// Native runs the program in the same container but in real time, to compare with.
	// Both timeouts are then in real time, and there is no digest.
	Native bool
	// Trace receives a record of the run, for `vtsandbox trace` and `vtsandbox diff`.
	Trace io.Writer

	// Cluster, if set, has one of its workers run it. One on another machine must have the same in its working folder.
	Cluster *Cluster

	// InProcess saves starting a supervisor, and lets the program take over a
	// terminal that is both Stdin and Stdout. The caller must not start any other
	// process or run meanwhile: a fork would briefly hold the program's pipes open.
	InProcess bool
	// Signals that arrive on this channel are sent to the program.
	Signals <-chan os.Signal
	// Warn is called with anything that the user should know before trusting the result.
	Warn func(message string)

	input func(path string) // hears of the host's files that it reads, if it runs InProcess
}

const maxCPUs = 1024

// The default start lies in the future, so that make finds no source newer than now.
var (
	defaultStart = time.Date(2035, 1, 1, 0, 0, 0, 0, time.UTC)
	lastStart    = units.LastStart
)

// completed returns the command with its defaults filled in, or what is wrong with it.
func (c Command) completed() (Command, error) {
	if c.StartTime.IsZero() {
		c.StartTime = defaultStart
	}
	switch {
	case len(c.Args) == 0:
		return c, errors.New("no command to run")
	case c.Native && (c.Chaos || c.Trace != nil):
		return c, errors.New("a native run has neither chaos nor a trace")
	case c.Timeout < 0 || c.WallTimeout < 0:
		return c, errors.New("a timeout cannot be negative")
	}
	err := c.completeSettings()
	if err != nil {
		return c, err
	}
	if c.Dir, err = filepath.Abs(c.Dir); err != nil {
		return c, fmt.Errorf("the working folder is gone or closed to this user; change to another: %w", err)
	}
	if c.Throwaway && c.Dir == "/" {
		return c, errors.New("the working folder is /, which cannot be given a throwaway overlay; run from another")
	}
	if _, err := os.Stat(filepath.Join(c.Root, c.Dir)); c.Throwaway && c.Root != "" && err != nil {
		return c, fmt.Errorf("the working folder %s is not in the root file system, so there is none to throw away; run from one that both have, such as /tmp", c.Dir)
	}
	return c, makeMountPoints(c.Root)
}

// completeSettings is the part of completed that holds for a [Node] too. It changes nothing on disk.
func (c *Command) completeSettings() error {
	if c.Env == nil {
		c.Env = os.Environ()
	}
	if c.Warn == nil {
		c.Warn = func(string) {}
	}
	c.Seed, c.Quantum, c.CPUs = cmp.Or(c.Seed, new(uint64(1))), cmp.Or(c.Quantum, time.Millisecond), cmp.Or(c.CPUs, 2)
	switch {
	case !c.StartTime.IsZero() && (c.StartTime.Unix() < 0 || c.StartTime.After(lastStart)):
		return fmt.Errorf("the start time %s is not between 1970 and %d", c.StartTime.Format(time.RFC3339), lastStart.Year())
	case c.CPUs < 1 || c.CPUs > maxCPUs:
		return fmt.Errorf("the number of CPUs is %d, and must be from 1 to %d", c.CPUs, maxCPUs)
	case c.Quantum < time.Microsecond:
		return fmt.Errorf("the quantum is %s, and must be at least 1µs", c.Quantum)
	}
	if _, err := iosync.Parse(c.Disk); err != nil {
		return fmt.Errorf("the disk %q: %w", c.Disk, err)
	}
	err := c.completeClock()
	if err == nil && c.Root != "" {
		c.Root, err = checkRoot(c.Root)
	}
	return err
}

func checkRoot(root string) (string, error) {
	root, err := filepath.Abs(root)
	if err == nil {
		root, err = filepath.EvalSymlinks(root)
	}
	if err != nil {
		return "", fmt.Errorf("find the root file system: %w", err)
	}
	if info, err := os.Stat(root); err != nil || !info.IsDir() {
		return "", fmt.Errorf("the root file system %s is not a folder", root)
	}
	if root == "/" {
		return "", nil
	}
	return root, nil
}

// makeMountPoints adds the folders that a container needs to a root file system other than the host's.
func makeMountPoints(root string) error {
	if root == "" {
		return nil
	}
	for _, name := range []string{"proc", "dev"} {
		if err := os.MkdirAll(filepath.Join(root, name), 0o755); err != nil {
			return fmt.Errorf("the root file system needs a folder /%s: %w", name, err)
		}
	}
	return nil
}
