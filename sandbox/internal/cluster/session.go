package cluster

import (
	"cmp"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/vtsandbox/vtsandbox/internal/network/bus"
	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/mirror"
)

// A session does one job for a coordinator.
type session struct {
	sessionConfig
	conn        *bus.Conn
	coordinator *bus.Link
	ctx         context.Context
	newOwners   chan []int
}

// The folders in a remote session's scratch.
const inName, outName = "in", "out"

// RunSession is the main function of a session's process. It runs remote jobs with the given handler.
func RunSession(ctx context.Context, socket *os.File, handle JobHandler) error {
	s := &session{newOwners: make(chan []int, 1)}
	if err := gob.NewDecoder(socket).Decode(&s.sessionConfig); err != nil {
		return err
	}
	defer func() { _ = results.Remove(s.Scratch) }() // its worker may have been killed
	var err error
	if s.conn, err = s.Access.Connect(); err != nil {
		return err
	}
	defer s.conn.Close()
	// A local coordinator is our parent, and runs the server. When it is suspended, as by Ctrl-Z, its silence is no failure.
	if s.coordinator, err = s.conn.Open(bus.End{Subject: s.Subject, Peer: "the coordinator", IgnoreSilence: !s.remote()}); err != nil {
		return err
	}
	ctx, stop := context.WithCancelCause(ctx)
	s.ctx = ctx
	go func() {
		_, _ = io.Copy(io.Discard, socket)
		stop(errors.New("`vtsandbox worker` has been stopped or killed there"))
		if !s.remote() {
			s.coordinator.Abort(nil)
		}
	}()
	idle := context.AfterFunc(ctx, func() { s.coordinator.Abort(context.Cause(ctx)) })
	job, err := s.prepare()
	idle()
	released := make(chan struct{})
	go func() {
		defer close(released)
		s.serveRequests(stop)
	}()
	last := &status{}
	if err == nil && job.Shard != nil {
		last, err = s.runShard(job.Shard)
	} else if err == nil {
		last, err = s.runRemoteJob(handle, job.RemoteJob)
	}
	last.Done = true
	if err != nil {
		last.Error = err.Error()
	}
	// The other sessions may need our last sync messages sent again, so we stay until the coordinator has heard from all.
	_ = s.coordinator.Send(last)
	<-released
	return nil
}

var errStopped = errors.New("it was told to stop")

func (s *session) remote() bool { return s.Scratch != "" }

// prepare answers the requests that come before the job, and returns the one that holds the job.
func (s *session) prepare() (*request, error) {
	var folder *os.Root
	for {
		req := &request{}
		err := s.coordinator.Receive(req)
		switch {
		case err != nil:
		case req.WantsFingerprint:
			err = s.coordinator.Send(status{Host: fingerprintHost(req.Paths)})
		case req.Piece != nil:
			if folder == nil {
				if folder, err = s.makeFolder(inName); err == nil {
					defer func() { _ = folder.Close() }()
				}
			}
			if err == nil {
				err = mirror.Apply(folder, req.Piece)
			}
		case req.Stop:
			err = errStopped
		default:
			return req, nil
		}
		if err != nil {
			return nil, err
		}
	}
}

func (s *session) makeFolder(name string) (*os.Root, error) {
	path := filepath.Join(s.Scratch, name)
	made := os.Mkdir(path, 0o777)
	root, err := os.OpenRoot(path)
	if err = cmp.Or(made, err); err != nil {
		return nil, fmt.Errorf("make a folder for the job: %w", err)
	}
	return root, nil
}

// serveRequests handles the requests that come during the job, until the link ends.
func (s *session) serveRequests(stop func(error)) {
	for {
		var req request
		if err := s.coordinator.Receive(&req); err != nil {
			stop(err)
			return
		} else if req.Stop {
			stop(errStopped)
		} else if req.Repartitioned {
			s.newOwners <- req.Owners
		}
	}
}

// notify sends a status and ignores errors, since the job is stopped when the link fails.
func (s *session) notify(n status) { _ = s.coordinator.Send(n) }

func (s *session) warn(message string) { s.notify(status{Warning: message}) }
