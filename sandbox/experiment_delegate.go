package sandbox

import (
	"cmp"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/engine"
)

// An experiment's supervisor is sent the plan, and writes the results itself, so
// that they are finished even if its caller is killed. If it dies, the caller does that.
const experimentArgument = "--vtsandbox-experiment"

// A bulletin is a warning, progress, or the last thing that such a supervisor sends.
type bulletin struct {
	Warning, Error string
	Started        int
	Virtual        time.Duration
	Done           bool
}

func delegateExperiment(ctx context.Context, plan *engine.Plan, o *Options) (*results.Report, error) {
	err := superviseExperiment(ctx, plan, o)
	report, loadErr := plan.Out.Load()
	if loadErr != nil {
		return nil, errors.Join(err, loadErr)
	}
	if report.Ending == results.Unfinished {
		report.Fail(cmp.Or(err, errors.New("the supervisor left no report")).Error())
		err = plan.Out.Finish(report)
	}
	return report, err
}

func superviseExperiment(ctx context.Context, plan *engine.Plan, o *Options) error {
	program, err := sealedCopy()
	if err != nil {
		return err
	}
	defer program.Close()
	supervisor, socket, err := startSealed(program, experimentArgument)
	if err != nil {
		return err
	}
	defer socket.Close()
	sending, stop := context.WithCancel(ctx)
	var sender sync.WaitGroup
	sender.Go(func() { sendOrders(sending, socket, []any{plan}, nil) })
	var b bulletin
	for decoder := gob.NewDecoder(socket); err == nil && !b.Done; {
		b = bulletin{}
		if err = decoder.Decode(&b); b.Warning != "" {
			o.Warn(b.Warning)
		} else if err == nil && !b.Done {
			o.Progress(b.Started, b.Virtual)
		}
	}
	stop()
	sender.Wait()
	if ended := supervisor.Wait(); !b.Done {
		return fmt.Errorf("the supervisor ended without a result: %w", cmp.Or(ended, err))
	} else if b.Error != "" {
		return errors.New(b.Error)
	}
	return nil
}

// serveExperiment is the supervisor's side.
func serveExperiment() error {
	ctx, socket, cancel := enterSealed()
	defer cancel()
	var plan engine.Plan
	if err := gob.NewDecoder(socket).Decode(&plan); err != nil {
		return err
	}
	go func() {
		_, _ = io.Copy(io.Discard, socket)
		cancel()
	}()
	var sending sync.Mutex
	encoder := gob.NewEncoder(socket)
	send := func(b bulletin) {
		sending.Lock()
		defer sending.Unlock()
		_ = encoder.Encode(b) // the run is ending if the caller has gone
	}
	last := bulletin{Done: true}
	if err := engine.Run(ctx, &plan, engine.Observer{
		Warn:     func(message string) { send(bulletin{Warning: message}) },
		Progress: func(started int, virtual time.Duration) { send(bulletin{Started: started, Virtual: virtual}) },
	}); err != nil {
		last.Error = err.Error()
	}
	send(last)
	return nil
}
