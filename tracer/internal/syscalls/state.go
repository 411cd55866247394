// Package syscalls gives trapped system calls their meaning in virtual time.
//
// table_amd64.go lists every trapped call. Its handler answers it, holds it until
// Linux can run it without sleeping, or lets it sleep in Linux. Handlers sit in
// a file per topic, and each topic keeps its own part of the State.
package syscalls

import (
	"math/rand/v2"
	"os"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/base/seeds"
	"github.com/vtsandbox/vtsandbox/internal/network/sockets"
	"github.com/vtsandbox/vtsandbox/internal/output/trash"
	"github.com/vtsandbox/vtsandbox/iosync"
	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
	"github.com/vtsandbox/vtsandbox/tracer/internal/vsockets"
)

// Config describes the machine that the guests see, and where it ends.
type Config struct {
	Seed uint64
	CPUs int
	// HostNetwork says that sockets can reach beyond the node.
	HostNetwork bool
	// KeepCode forbids rewriting instructions.
	KeepCode bool
	// NoFastPath has every call trapped, and none handled inside the guest.
	NoFastPath bool
	// Inherited lists our descriptors for the files that came from outside.
	Inherited []int
	// Console is our descriptor for the terminal that stands for the user's, or -1.
	Console int
	// Private lists the guest's mount points that were made for this run.
	Private []string
	// Upper is our descriptor for the changes to the working folder, if that is an overlay, or -1.
	Upper int
	// UpperOnDisk says that those changes are among the host's files.
	UpperOnDisk bool
	// Stack, if set, serves the node's IP sockets in place of Linux.
	Stack sockets.Stack
	// Interfaces says that Linux's sockets can reach other nodes, over links that keep virtual time.
	Interfaces bool
	// Disk, if set, is what its files cost. With a Monitor, that is measured.
	Disk    *iosync.Disk
	Monitor *iosync.Monitor
	// Name is the node's, and Sharing what the experiment's nodes do with the host's files; nil for a node that is alone.
	Name    string
	Sharing *inodes.Sharing
	// Input, if set, is told the path of each of the host's files that is read or executed, and that the run has not changed.
	Input func(path string)
	// Root is the host's path of the guests' root file system, or "" for its own.
	Root string
	// Trash, if set, keeps the host's files that may have been removed for their age.
	Trash *trash.Bin
	// ListsChanges has the node note what it changes among the host's files.
	ListsChanges bool
}

// State is what the calls of one node remember. It implements [sched.Calls].
type State struct {
	config Config
	node   *sched.Node
	clock  *clock.Clock
	random *rand.ChaCha8
	buffer []byte // scratch space of one call

	files         *files.Set
	inodes        *inodes.Table
	anonymous     map[string]uint64 // devices, by the kind of file on them
	futexes       futexes
	external      external
	inputs        inputs
	network       network
	timerFDs      timerFDs
	vsockets      *vsockets.Table
	disks         disks
	mounts        mounts
	handles       handles
	namespaces    namespaces
	ptys          ptys
	cleanup       cleanup
	stub          stub
	forecast      forecast
	cookies       numbering     // inotify's
	hostChanges   hostChanges   // nil unless they are listed
	sharedMemory  []os.DirEntry // the host's /dev/shm at the start
	workingFolder string        // at the start
	rows          *rows
	logs          map[inodes.ID]*os.File // see AddLog
	// strayingSignals is set once the kernel may send signals at moments that we cannot know.
	strayingSignals bool
	killing         bool   // some guest has sent SIGKILL, or asked for one
	spaces          uint64 // address spaces so far
}

// thread is the part of the State that belongs to one thread.
type thread struct {
	files    *files.Table
	affinity []byte // nil for all processors
	// restart goes on with an interrupted call, through restart_syscall(2).
	restart func() sched.Outcome
	// masked is a ppoll(2) or pselect6(2) that a signal is about to interrupt.
	masked *polling
	// lastCall is the number of its latest call but for clock reads, and again says that the one before was the same.
	lastCall int32
	again    bool
	// lastPath is the hash of the path in its latest stat.
	lastPath uint64
	sleep    *sleep // nil until its first
	// sends and receives are its habits with virtual sockets.
	sends, receives habit
}

// process is the part of the State that belongs to one process.
type process struct {
	space    uint64 // shared by the processes that share memory
	started  clock.Time
	offsets  clockOffsets
	cpuLimit cpuLimit
	timers   processTimers
	// childCPU is the CPU time of the children that it has waited for; zombies, of those that it has not.
	childCPU clock.Time
	zombies  map[int]clock.Time
	// segvAction is the struct sigaction for SIGSEGV, unless that is the default.
	segvAction *sigaction
	// threaded says that its code has been prepared for threads.
	threaded bool
	// confined says that it has a seccomp filter of its own.
	confined bool
}

func threadOf(t *sched.Thread) *thread    { return t.Data.(*thread) }
func processOf(p *sched.Process) *process { return p.Data.(*process) }

// chunkSize is how much data is moved at a time: what a pipe holds by default.
const chunkSize = 64 << 10

// New returns the state of a node whose first process, on the host, is first.
func New(node *sched.Node, first tracee.TID, config Config) (*State, error) {
	set, err := files.NewSet()
	if err != nil {
		return nil, err
	}
	s := &State{
		config: config, node: node, clock: node.Clock, random: seeds.Stream(config.Seed, "bytes"), buffer: make([]byte, chunkSize),
		files: set, timerFDs: timerFDs{byID: map[inodes.ID]*timerFD{}},
		network: newNetwork(config.Seed), inputs: inputs{}, rows: rowsFor(Features{Network: config.Stack != nil, Disk: config.Disk != nil, Measured: config.Monitor != nil}),
		vsockets: vsockets.NewTable(config.Stack, node.MarkChanged), logs: map[inodes.ID]*os.File{},
		mounts: newMounts(), handles: handles{map[string]string{}, map[string]string{}},
		cleanup: cleanup{examiners: map[inodes.ID]uint64{}, links: map[inodes.ID]uint64{}},
	}
	if s.workingFolder, _ = os.Readlink(first.Path("cwd")); config.ListsChanges {
		s.hostChanges = hostChanges{}
	}
	if node.Synchronizer == nil {
		s.sharedMemory, _ = os.ReadDir(sharedMemory)
	}
	s.inodes = newInodeTable(&node.Clock.Wall, first, config, s.mounts.types)
	s.anonymous = anonymousDevices(s.inodes)
	s.external = newExternal(first, config)
	if config.Disk != nil {
		s.disks = newDisks(first)
	}
	return s, nil
}

// Close releases what the state holds, after the node's processes have ended.
func (s *State) Close() {
	s.futexes.queues.StopObserving() // the stub's memory has gone with the node
	for _, p := range s.node.Processes() {
		for _, t := range p.Threads {
			if w := t.Waiting(); w != nil && w.Done != nil {
				w.Done()
			}
			threadOf(t).files.Leave()
		}
	}
	s.timerFDs.close()
	s.vsockets.Close()
	s.disks.contexts.DestroyAll(nil)
	s.files.Close()
}

// Collect implements [sched.Calls].
func (s *State) Collect() {
	s.noticeHangUps()
	s.files.Collect()
}

// Watching implements [sched.Calls].
func (s *State) Watching() bool { return s.files.Watching() || s.ptys.masters != nil }

// Pending implements [sched.Calls].
func (s *State) Pending() int { return s.files.FD() }

// Settle implements [sched.Calls].
func (s *State) Settle() bool {
	return s.vsockets.CloseOrphans() || s.settleNetwork() || s.settleSignals()
}
