package sandbox

import (
	"bytes"
	"cmp"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/cluster"
)

// A remoteCommand is what a worker is sent to run a command.
type remoteCommand struct {
	Spec   commandSpec
	Input  []byte
	Traced bool
	// Joined says that standard output and standard error go to one writer.
	Joined bool
}

// A remoteResult is the worker's answer.
type remoteResult struct {
	Result Result
	Record *schedule.Record
}

// The numbers of the streams that the worker sends back.
const remoteStdout, remoteStderr, remoteTrace = 0, 1, 2

func (c *Command) runOnCluster(ctx context.Context, spec commandSpec) (*Result, error) {
	if len(c.ExtraFiles) > 0 || c.Signals != nil || c.InProcess {
		return nil, errors.New("a command on a cluster can have neither ExtraFiles, Signals nor InProcess")
	}
	job := remoteCommand{Spec: spec, Traced: c.Trace != nil, Joined: sameWriter(c.Stdout, c.Stderr)}
	var err error
	if c.Stdin != nil {
		if job.Input, err = io.ReadAll(c.Stdin); err != nil {
			return nil, fmt.Errorf("read the standard input: %w", err)
		}
	}
	var encoded bytes.Buffer
	if err := gob.NewEncoder(&encoded).Encode(job); err != nil {
		return nil, err
	}
	paths := slices.DeleteFunc([]string{cluster.Find(spec.Args[0], spec.Env, spec.Root), spec.Dir}, func(path string) bool { return path == "" })
	streams := []io.Writer{remoteStdout: c.Stdout, remoteStderr: c.Stderr, remoteTrace: c.Trace}
	for i, w := range streams {
		if w == nil {
			streams[i] = io.Discard
		}
	}
	answer, err := c.Cluster.pool.RunJob(ctx, encoded.Bytes(), paths, c.Warn, streams)
	if err != nil {
		return nil, err
	}
	var remote remoteResult
	err = gob.NewDecoder(bytes.NewReader(answer)).Decode(&remote)
	remote.Result.record = remote.Record
	return &remote.Result, err
}

// serveRemoteCommand is the worker's side of runOnCluster.
func serveRemoteCommand(ctx context.Context, encoded []byte, to cluster.Sender) ([]byte, error) {
	var job remoteCommand
	if err := gob.NewDecoder(bytes.NewReader(encoded)).Decode(&job); err != nil {
		return nil, err
	}
	c := Command{Warn: to.Warn, InProcess: true, onRead: func(path string) { to.Read(job.Spec.Root + path) }}
	c.Stdin, c.Stdout, c.Stderr = bytes.NewReader(job.Input), to.Output(remoteStdout), to.Output(remoteStderr)
	if job.Joined {
		c.Stderr = c.Stdout
	}
	if job.Traced {
		c.Trace = to.Output(remoteTrace)
	}
	result, err := c.runSpec(ctx, job.Spec, runHere)
	if err != nil {
		return nil, err
	}
	var answer bytes.Buffer
	err = gob.NewEncoder(&answer).Encode(remoteResult{*result, result.record})
	return answer.Bytes(), cmp.Or(err, ctx.Err())
}
