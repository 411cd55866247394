// Package spread runs an experiment over several workers, or a command on one.
//
// A coordinator hires a worker for one job. The worker starts a process for that, the session, which
// is the job's supervisor. The session has a link to the coordinator, and one to each other session of the job.
package spread

import (
	"time"

	"github.com/vtsandbox/vtsandbox/internal/network/partition"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/engine"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/mirror"
)

// An order goes from the coordinator to a session: first perhaps a survey, then the experiment's folder, then the job.
type order struct {
	Surveys bool
	Survey  []string
	Piece   *mirror.Piece

	Part   *partJob
	Errand []byte

	// Revised answers news of traffic, with Owners if they change.
	Revised bool
	Owners  []int
	Stop    bool
}

type partJob struct {
	Plan *engine.Plan
	Part engine.Part
	// Subject is what those of the links between the sessions start with, and Names has the workers'.
	Subject string
	Names   []string
}

// news goes the other way.
type news struct {
	Findings *findings
	Warning  string

	Progress bool
	Started  int
	Virtual  time.Duration

	// Sums has a fingerprint for each of the statement's files, if the worker is remote.
	Statement *engine.Statement
	Sums      []fingerprint
	Bytes     uint64
	Piece     *mirror.Piece
	Revises   bool
	Observed  partition.Traffic

	// An errand has output on numbered streams, a result, and if it is remote, the files that it has read.
	Stream       int
	Data, Result []byte
	Read         map[string]fingerprint

	Error string
	Done  bool
}
