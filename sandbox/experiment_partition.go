package sandbox

import (
	"context"
	"io"

	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/cluster"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/engine"
)

// A Partition is how an experiment would be distributed over workers, in each form that `vtsandbox partition` gives.
type Partition interface {
	WriteText(io.Writer) error
	WriteJSON(io.Writer) error
	WritePage(io.Writer) error
}

// Partition cuts the network as a run with these options would at its start. It uses only their Title, Spread and Warn.
func (e *Experiment) Partition(ctx context.Context, o Options) (Partition, error) {
	settings, err := o.Spread.settings(0)
	if err == nil {
		err = checkWorkers(settings.Workers, 1)
	}
	if err == nil {
		_, err = e.Check()
	}
	if err != nil {
		return nil, err
	}
	plan, err := e.plan(&o)
	if err != nil {
		return nil, err
	}
	if o.Warn == nil {
		o.Warn = func(string) {}
	}
	d, err := cluster.Divide(ctx, engine.NewTotals(ctx, plan, engine.Observer{Warn: o.Warn}), settings.Method, settings.Workers)
	if err != nil {
		return nil, err
	}
	p := results.NewPartition(&plan.Report, d.Owners, d.Loads)
	p.Partitioner, p.Imbalance, p.Efficiency, p.LookaheadSeconds = string(d.Method), d.Imbalance(), d.Efficiency, d.WindowSeconds()
	return p, nil
}
