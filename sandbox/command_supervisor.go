package sandbox

import (
	"context"
	"os"

	"github.com/vtsandbox/vtsandbox/sandbox/internal/container"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/engine"
)

// A commandRequest asks a supervisor to run a command. The supervisor inherits the trace file, and then the command's files.
type commandRequest struct {
	Spec   commandSpec
	Traced bool
	// Numbers has the descriptor number that the command gets for each of its files.
	Numbers []int
}

// delegateCommand runs a command in a supervisor process.
func delegateCommand(ctx context.Context, spec commandSpec, s *streams, caller callbacks) (*Result, error) {
	req, files := &commandRequest{Spec: spec, Traced: s.trace != nil}, []*os.File{s.trace}
	for _, f := range s.files {
		req.Numbers, files = append(req.Numbers, f.Number), append(files, f.File)
	}
	supervisor, socket, err := startSupervisor("/proc/self/exe", supervisorArgument, files...)
	if err != nil {
		return nil, err
	}
	result, err := call(ctx, supervisor, socket, request{Command: req}, caller.signals, engine.Observer{Warn: caller.warn})
	if err != nil && ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	return result, err
}

// serveCommand is the supervisor's side of delegateCommand.
func serveCommand(ctx context.Context, req *commandRequest, caller callbacks) (*Result, error) {
	s := &streams{}
	if req.Traced {
		s.trace = os.NewFile(firstFileFD, "trace")
	}
	for i, number := range req.Numbers {
		s.files = append(s.files, container.File{Number: number, File: os.NewFile(uintptr(firstFileFD+1+i), "stream")})
	}
	return runHere(ctx, req.Spec, s, caller)
}
