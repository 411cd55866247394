package sandbox

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/container"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/cpu"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/terminal"
	"github.com/vtsandbox/vtsandbox/tracer"
)

// attach supervises the container on this goroutine's thread.
func (r *run) attach(ctx context.Context) (*Result, error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	reservation, err := cpu.ReserveAndPin(r.MayUsePerf())
	if err != nil {
		return nil, err
	}
	defer reservation.Release()
	if err := reservation.Pin(r.box.PID); err != nil {
		return nil, err
	}
	core, err := tracer.NewCore()
	if err != nil {
		return nil, err
	}
	defer core.Close()
	if r.box.Console != nil {
		if r.relay, err = terminal.Prepare(r.streams.files[0].File, r.streams.files[1].File, r.box.Master, r.box.Console); err != nil {
			return nil, err
		}
	}
	config, err := r.nodeConfig()
	if err != nil {
		return nil, err
	}
	if r.node, err = core.Attach(config, r.box.PID, r.box.Proceed); err != nil {
		return nil, container.Explain(cmp.Or(r.box.Failure(), err))
	}
	if r.relay != nil {
		if err := r.relay.Start(func() { r.node.Signal(0, false) }); err != nil {
			r.node.Close()
			return nil, err
		}
		defer r.relay.Stop()
	}
	defer r.node.Close()
	return r.supervise(ctx)
}

func (r *run) nodeConfig() (tracer.Config, error) {
	config, err := r.Configure(r.clock, r.recorder, r.box, r.bin, r.warn)
	s, m := &config.Scheduling, &config.Machine
	m.Input, m.ListsChanges = r.onRead, r.PrivateTmp
	r.disk, m.HostNetwork, m.Inherited = m.Disk, r.HostNetwork, r.streams.descriptors()
	if r.relay == nil {
		return config, err
	}
	m.Console = int(r.box.Console.Fd())
	s.Warn = func(message string) { r.relay.Print(func() { r.warn(message) }) }
	// A shell's job that is stuck can still be ended with Ctrl-C, which leaves the shell.
	s.Attended = func() bool { return r.relay.RunsJob(r.box.PID) }
	s.Stopped = func(sig unix.Signal) {
		if sig == unix.SIGTSTP {
			r.relay.Suspend()
			r.node.Signal(unix.SIGCONT, true)
		}
	}
	return config, err
}

func (r *run) supervise(ctx context.Context) (*Result, error) {
	stopWatching := r.watch(ctx)
	halt, err := r.node.RunUntil(cmp.Or(r.Timeout, clock.Forever))
	stopWatching()

	result := &Result{Virtual: r.clock.Elapsed(), Digest: r.recorder.Digest(), Unrepeatable: r.node.Unrepeatable(), HostChanges: r.node.HostChanges()}
	result.Counter, result.Instructions = Counter(r.Counter), r.node.Instructions()
	result.Dilations = r.node.Dilations()
	if r.Recorded {
		result.record = r.node.Schedule()
	}
	if r.disk != nil {
		result.Disk = r.disk.Usage(result.Virtual)
	}
	switch cause := context.Cause(ctx); {
	case err != nil:
		return nil, err
	case result.failToStart(r.Args[0], r.box.Failure()):
	case halt == tracer.Exited && (cause == nil || r.node.Status().Signal() != unix.SIGKILL):
		result.exit(r.node.Status())
	case halt == tracer.Stuck:
		result.fail(Deadlock, fmt.Sprintf("deadlock after %s of virtual time: every thread waits, and nothing can wake one", result.Virtual))
		result.Threads = r.node.Threads()
	case halt == tracer.Reached:
		result.fail(Timeout, fmt.Sprintf("timeout after %s of virtual time", r.Timeout))
		result.Threads = r.node.Threads()
	case errors.Is(cause, errWallTimeout):
		result.fail(WallTimeout, fmt.Sprintf("timeout after %s of real time, at %s of virtual time", r.WallTimeout, result.Virtual))
		result.Threads, result.Starved = r.node.Threads(), r.stopwatch.Starved(r.node.HostTime())
		result.Unrepeatable = append(result.Unrepeatable, "the run was cut short in real time; limit it with --timeout instead")
	default:
		return nil, cause
	}
	return result, nil
}

// watch passes on signals, and ends the run when ctx does. It starts no goroutine that has
// nothing to do, since a short run would have to wait for that to get a processor.
func (r *run) watch(ctx context.Context) (stop func()) {
	const grace = 2 * time.Second
	over, watching := make(chan struct{}), sync.WaitGroup{}
	if r.signals != nil {
		watching.Go(func() { r.passOnSignals(over) })
	}
	watching.Add(1)
	forestall := context.AfterFunc(ctx, func() {
		defer watching.Done()
		r.node.Abort()
		select {
		case <-over:
		case <-time.After(grace):
			r.box.Kill() // the supervisor is waiting for a guest that is stuck in the kernel
		}
	})
	return func() {
		if close(over); forestall() {
			watching.Done()
		}
		watching.Wait()
	}
}

func (r *run) passOnSignals(over <-chan struct{}) {
	for {
		select {
		case <-over:
			return
		case received, open := <-r.signals:
			if sig, ok := received.(syscall.Signal); ok {
				// A terminal sends its keys' signals to the whole job.
				r.node.Signal(sig, sig == unix.SIGINT || sig == unix.SIGQUIT || sig == unix.SIGHUP)
			} else if !open {
				return
			}
		}
	}
}
