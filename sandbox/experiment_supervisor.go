package sandbox

import (
	"cmp"
	"context"
	"errors"

	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/engine"
)

// delegateExperiment runs an experiment in a supervisor process. That writes the results itself, so
// that they are finished even if its caller is killed. If the supervisor dies, they are finished here.
func delegateExperiment(ctx context.Context, plan *engine.Plan, observer engine.Observer) (*results.Report, error) {
	err := callForExperiment(ctx, plan, observer)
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

func callForExperiment(ctx context.Context, plan *engine.Plan, observer engine.Observer) error {
	program, err := sealedCopy()
	if err != nil {
		return err
	}
	defer program.Close()
	supervisor, socket, err := startSealed(program, supervisorArgument)
	if err != nil {
		return err
	}
	connection := newConnection(supervisor, socket)
	defer connection.close()
	_, err = connection.call(ctx, request{Experiment: plan}, nil, observer)
	return err
}

// serveExperiment is the supervisor's side of delegateExperiment.
func serveExperiment(ctx context.Context, plan *engine.Plan, observer engine.Observer) error {
	ctx, _ = enterSealed(ctx) // the signals stay caught until the process exits, so that none loses the last update
	return engine.Run(ctx, plan, observer)
}
