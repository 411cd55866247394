// Package cluster distributes an experiment over several workers, or runs a command on one.
//
// A coordinator assigns a worker one job: a shard of an experiment, or a remote job such as a command. The worker starts a process for
// it, the session, which is the job's supervisor. The session has a link to the coordinator, and one to each other session of the run.
package cluster

import (
	"time"

	"github.com/vtsandbox/vtsandbox/internal/network/partition"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/engine"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/mirror"
)

// A request goes from the coordinator to a session. A remote session is first asked for its host fingerprint and sent the experiment's
// folder. Then comes the job.
type request struct {
	WantsFingerprint bool
	Paths            []string
	Piece            *mirror.Piece

	Shard     *shardJob
	RemoteJob []byte

	// Repartitioned answers a status that has WantsRepartition. Owners is nil if nothing moves.
	Repartitioned bool
	Owners        []int
	Stop          bool
}

type shardJob struct {
	Plan  *engine.Plan
	Shard engine.Shard
	// Subject is the prefix of the NATS subjects of the links between the sessions. Names has each worker's name.
	Subject string
	Names   []string
}

// A status goes from a session to the coordinator. The last has Done set.
type status struct {
	Host    *hostFingerprint
	Warning string

	Progress bool
	Started  int
	Virtual  time.Duration

	// Sums has a fingerprint for each of Stats.Files, if the worker is remote.
	Stats            *engine.Stats
	Sums             []fingerprint
	Bytes            uint64
	Piece            *mirror.Piece
	WantsRepartition bool
	Observed         partition.Traffic

	// A remote job has output on numbered streams and a result. On another machine, it also lists the files that it has read.
	Stream       int
	Data, Result []byte
	Read         map[string]fingerprint

	Error string
	Done  bool
}
