package sandbox

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/engine"
)

// delegateExperiment runs an experiment in a supervisor process. That writes the results itself, so
// that they are finished even if its caller is killed. If the supervisor dies, they are finished here.
func delegateExperiment(ctx context.Context, pool *Pool, plan *engine.Plan, observer engine.Observer) (*results.Report, error) {
	if pool == nil {
		pool = &Pool{}
		defer pool.Close()
	}
	ending := results.Failed
	var last update
	supervisor, err := pool.experiments.take(startExperimentSupervisor)
	if err == nil {
		defer func() { pool.experiments.release(ctx, supervisor, ending) }()
		last, err = supervisor.call(ctx, request{Experiment: plan}, nil, observer)
	}
	report, loadErr := plan.Out.Load()
	if loadErr != nil {
		return nil, errors.Join(err, loadErr)
	}
	for index, record := range last.Records {
		report.Nodes[index].Schedule = record
	}
	if report.Ending == results.Unfinished {
		report.Fail(cmp.Or(err, errors.New("the supervisor left no report")).Error())
		err = plan.Out.Finish(report)
	} else if err == nil {
		ending = report.Ending
	}
	return report, err
}

func startExperimentSupervisor() (*connection, error) {
	program, err := sealedCopy()
	if err != nil {
		return nil, err
	}
	defer program.Close()
	supervisor, socket, err := startSealed(program, supervisorArgument)
	if err != nil {
		return nil, err
	}
	return newConnection(supervisor, socket), nil
}

// serveExperiment is the supervisor's side of delegateExperiment.
func serveExperiment(ctx context.Context, plan *engine.Plan, observer engine.Observer) error {
	awaitTick(time.Now())
	return engine.Run(ctx, plan, observer)
}
