package sandbox

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
	"github.com/vtsandbox/vtsandbox/iosync"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/container"
)

// An Ending is a string that says how a run came to an end.
type Ending = results.Ending

// The endings.
const (
	Exited        = results.Exited        // "exited": the program ended by itself, or by a signal
	Deadlock      = results.Deadlock      // "deadlock": every thread waits, and nothing can wake one
	Timeout       = results.Timeout       // "timeout": Command.Timeout passed
	WallTimeout   = results.WallTimeout   // "wall-timeout": Command.WallTimeout passed
	NotFound      = results.NotFound      // "not-found": there is no such program
	NotExecutable = results.NotExecutable // "not-executable": the program is there, but Linux would not run it
)

// A Result describes a run that has ended.
type Result struct {
	Ending Ending
	// Status is the exit status of `vtsandbox exec`: the program's own, 128 plus
	// its fatal signal, or 123, 124, 126 or 127 for the other endings.
	Status int
	// Problem says what went wrong, unless the program exited.
	Problem string
	// Threads says what each thread was doing at a deadlock or a timeout.
	Threads []string

	// Virtual and Wall are how long the run took on its own clock and on the host's.
	Virtual, Wall time.Duration
	// Counter and Instructions say what counted under the Instructions clock, and how far.
	Counter      Counter
	Instructions uint64
	// Dilations is the history of the time dilation factor under the CPUTime and Dilated clocks.
	Dilations []Dilation
	// Disk is what the disk has done, if the command was given one.
	Disk *iosync.Usage
	// Digest sums up what the program did and was told, with the virtual time of each step.
	Digest string
	// Unrepeatable lists the reasons why another run could differ. If there are
	// none, the same files, input, environment and seed give the same run.
	Unrepeatable []string
	// Starved says, at a WallTimeout, that the host was too busy to give the run its processor for much of the time.
	Starved bool
	// HostChanges has, for a run with PrivateTmp, the first few paths outside its working folder that it has
	// left changed. The next run sees those.
	HostChanges []string
	// Files maps each path that a Throwaway run changed, from its working folder,
	// to its type and mode and a hash of its content, or to "removed".
	Files map[string]string

	record *schedule.Record // for the caller's exchange, if it has one; gob leaves it out, so it is sent beside the result
}

var statusOf = map[Ending]int{Deadlock: 123, Timeout: 124, WallTimeout: 124}

func (r *Result) fail(ending Ending, problem string) {
	r.Ending, r.Status, r.Problem = ending, statusOf[ending], problem
}

// failToStart reports whether err says that the program could not be executed.
func (r *Result) failToStart(program string, err error) bool {
	failure, failed := errors.AsType[container.ExecError](err)
	if failed {
		r.Ending = NotExecutable
		r.Status, r.Problem = failure.Explain(program)
		if failure.Errno == unix.ENOENT {
			r.Ending = NotFound
		}
	}
	return failed
}

func (r *Result) exit(status unix.WaitStatus) {
	r.Ending, r.Status = Exited, status.ExitStatus()
	if status.Signaled() {
		r.Status = 128 + int(status.Signal())
	}
}
