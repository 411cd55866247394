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
	"io"
	"os"
	"time"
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
	// Clock says how running code advances virtual time: by default, [Events].
	Clock Clock
	// CPUSpeed is the instructions per virtual second of the [Instructions] clock: by default, 1e9.
	CPUSpeed float64
	// Counter says what counts those instructions: by default, [Perf] if it is exact here, and else [Emulated].
	Counter Counter
	// TDF, the time dilation factor, is the real seconds per virtual second of the [CPUTime] and [Dilated] clocks: by default, 1.
	TDF float64
	// AdaptiveTDF has the [Dilated] clock adapt that factor to the load.
	AdaptiveTDF bool
	// Disk models disk latency and throughput, and takes the values of --disk. By default, file I/O takes no virtual time.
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
	// NoFastPath traps every call, where most would be handled inside the guest. The run is slower, and its digest and trace are the same.
	NoFastPath bool

	// Throwaway keeps the program's changes to its working folder in memory, and lists them in the result.
	Throwaway bool
	// PrivateTmp gives the program an empty /dev/shm of its own, with a folder in it as $TMPDIR.
	PrivateTmp bool
	// Native runs the program in the same container but in real time, to compare with.
	// Both timeouts are then in real time, and there is no digest.
	Native bool
	// Trace receives a record of the run, for `vtsandbox trace` and `vtsandbox diff`.
	Trace io.Writer

	// Cluster, if set, runs the command on one of its workers. A worker on another machine must have the same files in the working folder.
	Cluster *Cluster

	// Pool, if set, supplies the supervisor, which is otherwise started for this run alone. Cluster and InProcess override it.
	Pool *Pool

	// InProcess saves starting a supervisor, and lets the program take over a
	// terminal that is both Stdin and Stdout. The caller must not start any other
	// process or run meanwhile: a fork would briefly hold the program's pipes open.
	InProcess bool
	// Signals that arrive on this channel are sent to the program.
	Signals <-chan os.Signal
	// Warn is called with anything that the user should know before trusting the result.
	Warn func(message string)

	onRead func(path string) // is called with each of the host's files that the program reads, if it runs InProcess
}
