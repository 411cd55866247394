package sched

import (
	"errors"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/tracer/internal/emulator"
	"github.com/vtsandbox/vtsandbox/tracer/internal/patch"
	"github.com/vtsandbox/vtsandbox/tracer/internal/seccomp"
	"github.com/vtsandbox/vtsandbox/tracer/internal/spin"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// A Thread is a guest thread.
type Thread struct {
	Node    *Node
	Process *Process
	TID     tracee.TID
	ID      int // as guests know it
	CPU     clock.Timeline
	// Call is its latest trapped call.
	Call tracee.Call
	// Data belongs to the node's Calls.
	Data any

	// Its state; see states.go.
	place place
	turn  turn
	phase phase

	nestedIDs    []int // in the pid namespaces beneath the container's
	notification seccomp.ID
	callEnd      tracee.Addr // just after the syscall instruction of Call
	last         lastCall
	handover     handover
	stop         tracee.Status
	stopIsNew    bool // Linux has reported stop, and takeStop has not been called

	// When it is next scheduled, it retries wait, or if that is nil, carries out next.
	wait     *Wait
	next     Outcome
	deadline clock.Timer
	source   Source // as counted in parked.sources
	delay    delay
	position position
	visits   visits

	signals signalState
	vforker *Thread // the parent that waits for its exec or exit

	leaveKernel func() // see Sleep
	onNews      func() // is called when it is next seen to stop or end

	watching  watching
	spinning  spinning
	moved     int // bytes that are still to be charged for
	meter     clock.Meter
	loop      *spin.Loop // the one that it is in, or was last
	parkedAt  uint64     // counters.progress when it was parked there
	sincePoll uint64     // instructions
	counting  *counting
	wrapping  *emulator.Wrapping
	usage     usage
}

// A Process is a guest thread group.
type Process struct {
	PID     tracee.TID
	ID      int       // as guests know it
	Threads []*Thread // live ones, in order of creation
	Parent  *Process  // nil if that is the container's init
	Job     *Job
	CPU     clock.Timeline
	// Namespace is nil unless a guest has made its pid namespace.
	Namespace *PIDNamespace
	// TrapsClockReads is set while the clock page does not hold its time.
	TrapsClockReads bool
	// KnowsDate says whether its present program has read the wall clock.
	KnowsDate Knowledge
	// Data belongs to the node's Calls.
	Data any

	nestedIDs  []int
	sites      *patch.Sites  // shared by the processes that share memory
	code       *code         // likewise
	pauses     pauseSites    // see pause.go
	realCPU    time.Duration // as far as it has been charged
	pidfd      int
	children   []*Process
	unreaped   int     // children that have ended and not been waited for
	taker      *Thread // chosen for a signal that was sent to the whole process
	waiters    []*Thread
	signalled  bool // in changes.signalled
	pending    bool // had a signal pending when last looked at
	stopped    bool // by job control
	heldByHost bool // the signal that stopped it came from outside
	continued  bool // and its parent has yet to hear
	ended      bool
	status     tracee.Status
}

// Knowledge is how a process has come to know something.
type Knowledge uint8

// The ways.
const (
	No        Knowledge = iota
	FromFork            // it has the memory of one that knew
	FromClock           // it has read the clock itself
)

// ReadDate says that the thread has been told the date.
func (t *Thread) ReadDate() { t.Process.KnowsDate, t.Node.DateWasRead = FromClock, true }

// Wake makes the thread runnable. If it is waiting, its Retry will be asked
// again, so waking a thread needlessly does no harm.
func (t *Thread) Wake() {
	if !t.runnable() && (t != t.Node.current || t.wait != nil) {
		t.turn = queued
		t.Node.queue = append(t.Node.queue, t)
	}
}

// Alive reports whether the thread has yet to end.
func (t *Thread) Alive() bool { return t.place != gone }

// CallSite returns the address just after the instruction that made Call.
func (t *Thread) CallSite() tracee.Addr { return t.callEnd }

// Waiting returns what the thread waits for, or nil.
func (t *Thread) Waiting() *Wait { return t.wait }

// CopyFD returns a descriptor of ours for the file that the thread has open as fd.
func (t *Thread) CopyFD(fd int) (int, error) {
	ours, err := t.copyFD(fd)
	NeedRoom(ours, err)
	return ours, err
}

// NeedRoom is given each descriptor that we open to keep. It ends the run before
// we are out of them, since a guest that we cannot look at would seem to have died.
func NeedRoom(fd int, err error) {
	const spare = 16
	if limit := fileLimit(); errors.Is(err, unix.EMFILE) || errors.Is(err, unix.ENFILE) || err == nil && uint64(fd)+spare >= limit {
		Abandon("the supervisor needs a descriptor for each process, pipe and socket in use, and may have only %d; raise `ulimit -Hn`", limit)
	}
}

var fileLimit = sync.OnceValue(func() uint64 {
	var limit unix.Rlimit
	_ = unix.Getrlimit(unix.RLIMIT_NOFILE, &limit)
	return limit.Cur
})

func (t *Thread) copyFD(fd int) (int, error) {
	p := t.Process
	if p.Threads[0].TID != p.PID {
		return t.copyOwnFD(fd)
	}
	if p.pidfd < 0 {
		pidfd, err := unix.PidfdOpen(int(p.PID), 0)
		if err != nil {
			return -1, err
		}
		p.pidfd = pidfd
	}
	return unix.PidfdGetfd(p.pidfd, fd, 0)
}

// copyOwnFD serves a process whose first thread has exited, and with it the
// descriptor table that the process's pidfd leads to.
func (t *Thread) copyOwnFD(fd int) (int, error) {
	const pidfdThread = unix.O_EXCL
	pidfd, err := unix.PidfdOpen(int(t.TID), pidfdThread)
	if errors.Is(err, unix.EINVAL) {
		return -1, errors.New("its main thread has exited, and following the others needs Linux 6.9")
	} else if err != nil {
		return -1, err
	}
	defer unix.Close(pidfd)
	return unix.PidfdGetfd(pidfd, fd, 0)
}

func (p *Process) closePidfd() {
	if p.pidfd >= 0 {
		unix.Close(p.pidfd)
		p.pidfd = -1
	}
}

// CanTake reports whether Give would work. If not, the outcome [Continue] has the thread make its call anew.
func (t *Thread) CanTake() bool { return t.place == atCall }

// Give opens one of our files in the thread, whose call must be new, and
// returns the descriptor or a negative errno.
func (t *Thread) Give(fd int, closeOnExec bool) int64 {
	return t.listener().Install(t.notification, fd, closeOnExec)
}

// Status returns how the process ended.
func (p *Process) Status() unix.WaitStatus { return unix.WaitStatus(p.status) }

// Stopped reports whether job control has stopped the process.
func (p *Process) Stopped() bool { return p.stopped }
