package spread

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
	posting
	conn        *bus.Conn
	coordinator *bus.Link
	ctx         context.Context
	revisions   chan []int
}

// The folders in a remote session's scratch.
const inName, outName = "in", "out"

// Attend is a session's process. It does errands with the given function.
func Attend(ctx context.Context, socket *os.File, do Errand) error {
	s := &session{revisions: make(chan []int, 1)}
	if err := gob.NewDecoder(socket).Decode(&s.posting); err != nil {
		return err
	}
	defer func() { _ = results.Remove(s.Scratch) }() // its worker may have been killed
	var err error
	if s.conn, err = s.Access.Connect(); err != nil {
		return err
	}
	defer s.conn.Close()
	// The server of a coordinator that is our parent stops and goes on with it.
	if s.coordinator, err = s.conn.Open(bus.End{Subject: s.Subject, Peer: "the coordinator", Trusting: !s.remote()}); err != nil {
		return err
	}
	ctx, stop := context.WithCancelCause(ctx)
	s.ctx = ctx
	go func() {
		_, _ = io.Copy(io.Discard, socket)
		if stop(errors.New("`vtsandbox worker` has been stopped or killed there")); !s.remote() {
			s.coordinator.Abort(nil)
		}
	}()
	idle := context.AfterFunc(ctx, func() { s.coordinator.Abort(context.Cause(ctx)) })
	job, err := s.prepare()
	idle()
	dismissed := make(chan struct{})
	go func() {
		defer close(dismissed)
		s.obey(stop)
	}()
	last := &news{}
	if err == nil && job.Part != nil {
		last, err = s.runPart(job.Part)
	} else if err == nil {
		last, err = s.runErrand(do, job.Errand)
	}
	if last.Done = true; err != nil {
		last.Error = err.Error()
	}
	// The other sessions may still need our last letters again, until the coordinator has heard from all.
	_ = s.coordinator.Send(last)
	<-dismissed
	return nil
}

var errStopped = errors.New("it was told to stop")

func (s *session) remote() bool { return s.Scratch != "" }

// prepare answers the orders that come before the job, and returns that.
func (s *session) prepare() (*order, error) {
	var folder *os.Root
	for {
		o := &order{}
		err := s.coordinator.Receive(o)
		switch {
		case err != nil:
		case o.Surveys:
			err = s.coordinator.Send(news{Findings: survey(o.Survey)})
		case o.Piece != nil:
			if folder == nil {
				if folder, err = s.makeFolder(inName); err == nil {
					defer func() { _ = folder.Close() }()
				}
			}
			if err == nil {
				err = mirror.Apply(folder, o.Piece)
			}
		case o.Stop:
			err = errStopped
		default:
			return o, nil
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

// obey takes the orders that come during the job, until the link ends.
func (s *session) obey(stop func(error)) {
	for {
		var o order
		if err := s.coordinator.Receive(&o); err != nil {
			stop(err)
			return
		} else if o.Stop {
			stop(errStopped)
		} else if o.Revised {
			s.revisions <- o.Owners
		}
	}
}

// tell needs no error, since the job is stopped when the link fails.
func (s *session) tell(n news) { _ = s.coordinator.Send(n) }

func (s *session) warn(message string) { s.tell(news{Warning: message}) }
