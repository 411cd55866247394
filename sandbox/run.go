package sandbox

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/base/shell"
	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/internal/output/trash"
	"github.com/vtsandbox/vtsandbox/iosync"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/container"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/machine"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/terminal"
	"github.com/vtsandbox/vtsandbox/tracer"
)

var errWallTimeout = errors.New("wall timeout")

// Run runs the command to its end, and kills whatever it leaves behind. An
// error means that vtsandbox could not run it, or that ctx ended first; how the
// program itself fared is in the result. Commands may run in parallel.
func (c Command) Run(ctx context.Context) (result *Result, err error) {
	began := time.Now()
	if c, err = c.completed(); err != nil {
		return nil, err
	} else if c.Cluster != nil {
		return c.Cluster.run(ctx, c)
	}
	streams, err := openStreams(&c)
	if err != nil {
		return nil, err
	}
	if c.InProcess {
		result, err = runHere(ctx, c, streams)
	} else {
		result, err = delegate(ctx, c, streams)
	}
	// An error in copying is the cause of any that the run met in writing.
	if err = cmp.Or(streams.close(), err); err != nil {
		return nil, err
	}
	result.Wall = time.Since(began)
	return result, nil
}

func runHere(ctx context.Context, c Command, streams *streams) (result *Result, err error) {
	limited := ctx
	if c.WallTimeout > 0 {
		var cancel func()
		limited, cancel = context.WithTimeoutCause(ctx, c.WallTimeout, errWallTimeout)
		defer cancel()
	}
	r := &run{Command: c, clock: clock.New(c.StartTime), recorder: trace.NewRecorder(), streams: streams, settings: c.machine(), stopwatch: machine.StartStopwatch()}
	spec := container.Spec{Args: c.Args, Env: c.Env, Dir: c.Dir, Files: streams.files, Root: c.Root, HostNetwork: c.HostNetwork, Overlay: c.Throwaway}
	if spec.PrivateTmp = c.PrivateTmp; c.PrivateTmp {
		spec.Env = append(slices.DeleteFunc(slices.Clone(c.Env), func(v string) bool { return strings.HasPrefix(v, "TMPDIR=") }), "TMPDIR="+container.PrivateTmp)
	}
	if r.bin, err = trash.NewBin(shell.Line(c.Args)); err != nil {
		return nil, err
	}
	defer r.bin.Close(c.Warn)
	follow := r.followNatively
	if !c.Native {
		go tracer.Prepare()
		if spec.Filter, err = machine.Filter(r.settings.Features()); err != nil {
			return nil, err
		}
		spec.TrapCounter, follow = tracer.CounterFaults(), r.attach
	}
	if r.box, err = container.Start(spec); err != nil {
		return nil, err
	}
	defer container.Reap(r.box)
	if streams.trace != nil {
		if err := r.recorder.SaveTo(streams.trace, r.traceHeader(r.settings)); err != nil {
			return nil, fmt.Errorf("write the trace: %w", err)
		}
	}
	if result, err = follow(limited); err != nil {
		r.recorder.Flush()
		return nil, err
	}
	if err := r.recorder.Finish(result.Virtual, trace.Summary{Ending: string(result.Ending), Status: result.Status, Digest: result.Digest}); err != nil {
		return nil, fmt.Errorf("write the trace: %w", err)
	}
	if c.Throwaway {
		result.Files, err = changedFiles(ctx, r.box.Upper)
	}
	return result, err
}

// A run is one command under way.
type run struct {
	Command
	settings  machine.Settings
	disk      *iosync.Disk // nil for none
	clock     *clock.Clock
	recorder  *trace.Recorder
	streams   *streams
	stopwatch machine.Stopwatch
	bin       *trash.Bin

	box   *container.Container
	relay *terminal.Relay // nil without a terminal
	node  *tracer.Node
}
