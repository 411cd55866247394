package sandbox

import (
	"context"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/sandbox/internal/container"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/engine"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/rights"
)

// A commandRequest asks a supervisor to run a command. The command's files, and then any trace file, come over a socket of their own.
type commandRequest struct {
	Spec   commandSpec
	Traced bool
	// Numbers has the descriptor number that the command gets for each of its files.
	Numbers []int
	// Again says that another such command is likely to follow.
	Again bool
	// Signalled says that the caller may send signals.
	Signalled bool
}

func startCommandSupervisor() (*connection, error) {
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("start a supervisor: %w", err)
	}
	files, theirs := os.NewFile(uintptr(ends[0]), "files"), os.NewFile(uintptr(ends[1]), "files")
	defer theirs.Close()
	supervisor, socket, err := startSupervisor("/proc/self/exe", supervisorArgument, theirs)
	if err != nil {
		files.Close()
		return nil, err
	}
	c := newConnection(supervisor, socket)
	c.files = files
	return c, nil
}

func (c *connection) runCommand(ctx context.Context, spec commandSpec, s *streams, caller callbacks, again bool) (*Result, error) {
	req := &commandRequest{Spec: spec, Traced: s.trace != nil, Again: again, Signalled: caller.signals != nil}
	var files []*os.File
	for _, f := range s.files {
		req.Numbers, files = append(req.Numbers, f.Number), append(files, f.File)
	}
	if req.Traced {
		files = append(files, s.trace)
	}
	if err := rights.Send(c.files, files); err != nil {
		return nil, fmt.Errorf("give the supervisor the command's files: %w", err)
	}
	last, err := c.call(ctx, request{Command: req}, caller.signals, engine.Observer{Warn: caller.warn})
	if err != nil && ctx.Err() != nil {
		return nil, context.Cause(ctx)
	} else if err != nil {
		return nil, err
	}
	last.Result.record = last.Records[0]
	return last.Result, nil
}

// delegateCommand runs a command in a supervisor process of its own.
func delegateCommand(ctx context.Context, spec commandSpec, s *streams, caller callbacks) (*Result, error) {
	supervisor, err := startCommandSupervisor()
	if err != nil {
		return nil, err
	}
	defer supervisor.close()
	return supervisor.runCommand(ctx, spec, s, caller, false)
}

var callersFiles = sync.OnceValue(func() *os.File { return os.NewFile(firstFileFD, "files") })

// tuneForShortRuns keeps Go's runtime out of the way. With no P to spare, its monitor takes one from
// each thread that waits in a call, and after each such time it wakes every 20 µs for a while.
var tuneForShortRuns = sync.OnceFunc(func() {
	const waiting = 2 // for the guest, and for the caller
	runtime.GOMAXPROCS(waiting + 2)
	debug.SetGCPercent(200)
})

// serve is the supervisor's side of connection.runCommand.
func (h *runner) serve(ctx context.Context, req *commandRequest, caller callbacks) (*Result, error) {
	count := len(req.Numbers)
	if req.Traced {
		count++
	}
	files, err := rights.Receive(callersFiles(), count)
	if err != nil {
		return nil, fmt.Errorf("take the command's files: %w", err)
	}
	s := &streams{opened: files}
	defer func() { _ = s.close() }()
	for i, number := range req.Numbers {
		s.files = append(s.files, container.File{Number: number, File: files[i]})
	}
	if req.Traced {
		s.trace = files[count-1]
	}
	if !req.Signalled {
		caller.signals = nil
	}
	if h.again = req.Again; h.again {
		tuneForShortRuns()
	}
	return h.run(ctx, req.Spec, s, caller)
}
