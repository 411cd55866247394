package sandbox

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/base/shell"
	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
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
func (c Command) Run(ctx context.Context) (*Result, error) {
	if c.Warn == nil {
		c.Warn = func(string) {}
	}
	start := delegateCommand
	if c.InProcess {
		start = runHere
	} else if c.Pool != nil {
		start = c.Pool.runCommand
	}
	spec, exchange := c.spec(), schedule.ExchangeOf(ctx)
	if exchange != nil {
		spec.Schedule, spec.Recorded = exchange.Plans[""], true
	}
	result, err := c.runSpec(ctx, spec, start)
	if err == nil {
		exchange.Keep("", result.record)
	}
	return result, err
}

// A starter runs a command whose spec is prepared, in this process or in another.
type starter func(context.Context, commandSpec, *streams, callbacks) (*Result, error)

// runSpec takes the plain values from spec, and only the streams, the callbacks and the cluster from c.
func (c *Command) runSpec(ctx context.Context, spec commandSpec, start starter) (*Result, error) {
	began := time.Now()
	if err := spec.prepare(c.Trace != nil); err != nil {
		return nil, err
	}
	if c.Cluster != nil {
		return c.runOnCluster(ctx, spec)
	}
	streams, err := openStreams(c, c.InProcess && !spec.Native)
	if err != nil {
		return nil, err
	}
	result, err := start(ctx, spec, streams, callbacks{warn: c.Warn, onRead: c.onRead, signals: c.Signals})
	// An error in copying is the cause of any that the run met in writing.
	if err = cmp.Or(streams.close(), err); err != nil {
		return nil, err
	}
	result.Wall = time.Since(began)
	return result, nil
}

// callbacks connect a running command to its caller. They are as in [Command].
type callbacks struct {
	warn    func(message string)
	onRead  func(path string)
	signals <-chan os.Signal
}

// run supervises a command.
func (h *runner) run(ctx context.Context, c commandSpec, streams *streams, caller callbacks) (result *Result, err error) {
	limited := ctx
	if c.WallTimeout > 0 {
		var cancel func()
		limited, cancel = context.WithTimeoutCause(ctx, c.WallTimeout, errWallTimeout)
		defer cancel()
	}
	r := &run{commandSpec: c, callbacks: caller, clock: clock.New(c.StartTime), recorder: trace.NewRecorder(), streams: streams, stopwatch: machine.StartStopwatch()}
	spec := container.Spec{Args: c.Args, Env: c.Env, Dir: c.Dir, Files: streams.files, Root: c.Root, HostNetwork: c.HostNetwork, Overlay: c.Throwaway}
	spec.PrivateTmp = c.PrivateTmp
	if c.PrivateTmp {
		spec.Env = append(slices.DeleteFunc(slices.Clone(c.Env), func(v string) bool { return strings.HasPrefix(v, "TMPDIR=") }), "TMPDIR="+container.PrivateTmp)
	}
	if r.bin, err = trash.NewBin(shell.Line(c.Args)); err != nil {
		return nil, err
	}
	first := h.zygote == nil
	defer func() {
		if first || !r.bin.Unused() {
			r.bin.Close(r.warn)
		}
	}()
	if first && !c.Native {
		go func() { // while the zygote starts
			_, _ = machine.Filter(r.Features())
			tracer.Prepare()
		}()
	}
	if err := h.startZygote(); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil || limited.Err() != nil {
			h.close()
		}
		if r.node == nil || r.node.TouchedHost() {
			h.noteChange()
		}
	}()
	follow := r.followNatively
	if !c.Native {
		if spec.Filter, err = machine.Filter(r.Features()); err != nil {
			return nil, err
		}
		spec.Gate, spec.TrapCounter, follow = tracer.Gate(), tracer.CounterFaults(), r.attach
	}
	if r.box, err = h.zygote.Start(spec, h.again); err != nil {
		return nil, err
	}
	defer r.box.Close()
	awaitTick(h.changed)
	if streams.trace != nil {
		if err := r.recorder.SaveTo(streams.trace, r.traceHeader()); err != nil {
			return nil, fmt.Errorf("write the trace: %w", err)
		}
	}
	if result, err = follow(limited); err != nil {
		r.recorder.Flush()
		return nil, err
	}
	r.recorder.Annotate(result.Virtual, result.record.Marks(result.Virtual))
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
	commandSpec
	callbacks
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
