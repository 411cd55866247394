package tracer

import (
	"os"
	"time"

	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// Sharing notices when members use one of the host's files together. The zero value is ready.
type Sharing = inodes.Sharing

// A FileUse is what a member has done with one of those.
type FileUse = inodes.FileUse

// A Member is a node of an experiment. It starts with no process, and outlives those that it is given.
type Member struct{ *Node }

// Join makes a member of the container whose init is pid. The config needs a Synchronizer, and a Stack or Interfaces.
func (c *Core) Join(config Config, pid int) (Member, error) {
	n, err := c.newNode(config, pid)
	return Member{n}, err
}

// At has RunUntil do a task at a time from the start. The member's other methods are for such tasks.
func (m Member) At(at time.Duration, task func()) { m.node.At(at, task) }

// A Job is a process that a member was given, and all that descends from it.
type Job = sched.Job

// Start takes over a process, as [Core.Attach] does. The logs are files that it has been given to append to.
func (m Member) Start(pid int, proceed func() error, logs ...*os.File) (*Job, error) {
	for _, log := range logs {
		m.calls.AddLog(log)
	}
	return m.node.Start(tracee.TID(pid), proceed)
}

// Pause keeps every thread from running for so long.
func (m Member) Pause(d time.Duration) { m.node.Pause(d) }

// StepWall moves the wall clock.
func (m Member) StepWall(d time.Duration) { m.calls.StepWall(d) }

// Dilate changes the factor of the cputime or the dilated clock.
func (m Member) Dilate(tdf float64) { m.node.Dilate(tdf) }

// ThreadsAt is Threads at a time from the start that the experiment has reached, though an idle member's clock may not have.
func (m Member) ThreadsAt(at time.Duration) []string {
	return m.node.Describe(max(at-m.node.Clock.Elapsed(), 0))
}

// HostThreads returns the host's ids of the live threads. It may be called whenever the member is suspended.
func (m Member) HostThreads() []int { return m.node.Threads() }
