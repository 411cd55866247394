package cluster

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/network/bus"
	"github.com/vtsandbox/vtsandbox/internal/network/partition"
	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/engine"
)

// A shardSession is a session that runs a shard of an experiment. It implements [engine.Peers].
type shardSession struct {
	*session
	plan       *engine.Plan
	roots      map[string]string
	peers      []*bus.Link // nil for itself
	outputSync *outputSync // nil unless the worker is remote
}

// runShard returns the final status, even with an error.
func (s *session) runShard(job *shardJob) (*status, error) {
	w := &shardSession{session: s, plan: job.Plan, peers: make([]*bus.Link, job.Shard.Workers)}
	for other := range w.peers {
		self := job.Shard.Self
		if other == self {
			continue
		}
		peer, err := s.conn.Open(bus.End{
			Subject: fmt.Sprint(job.Subject, ".", min(self, other), ".", max(self, other)), First: self < other, Peer: "worker " + job.Names[other],
			IgnoreSilence: !s.remote(), NoHeartbeat: !s.remote(),
		})
		if err != nil {
			return &status{}, err
		}
		w.peers[other] = peer
		context.AfterFunc(s.ctx, func() { peer.Abort(context.Cause(s.ctx)) })
	}
	if s.remote() {
		if err := w.relocate(); err != nil {
			return &status{}, err
		}
		w.outputSync = s.newOutputSync(w.plan, job.Shard)
	}
	w.roots = rootsOf(w.plan)
	stats := engine.RunShard(s.ctx, w.plan, job.Shard, w, engine.Observer{
		Warn: s.warn,
		Progress: func(started int, virtual time.Duration) {
			s.notify(status{Progress: true, Started: started, Virtual: virtual})
		},
	})
	if stats.Ending == results.Interrupted {
		stats.Problem = context.Cause(s.ctx).Error()
	}
	return w.statusOf(stats), w.outputSync.finish()
}

// relocate rewrites the plan to use this machine's copy of the experiment's folder, and its number of cores.
func (w *shardSession) relocate() error {
	p := w.plan
	scratch, err := filepath.EvalSymlinks(w.Scratch)
	if err != nil {
		return err
	}
	p.Out, p.Jobs = results.Folder(filepath.Join(scratch, outName)), min(cmp.Or(p.Jobs, w.Cores), w.Cores)
	if p.Dir != "" {
		for i := range p.Nodes {
			if within, err := filepath.Rel(p.Dir, p.Nodes[i].Root); err == nil && filepath.IsLocal(within) {
				p.Nodes[i].Root = filepath.Join(scratch, inName, within)
			}
		}
		p.Dir = filepath.Join(scratch, inName)
	}
	return os.MkdirAll(p.Out.Path(results.NodePath("", "")), 0o777)
}

func (w *shardSession) statusOf(stats *engine.Stats) *status {
	n := &status{Stats: stats}
	for _, peer := range w.peers {
		if peer != nil {
			n.Bytes += peer.BytesSent()
		}
	}
	for i := 0; w.remote() && i < len(stats.Files); i++ {
		n.Sums = append(n.Sums, fingerprintOfUse(stats.Files[i], w.roots))
	}
	return n
}

func (w *shardSession) Save(stats *engine.Stats) error {
	return cmp.Or(w.outputSync.follow(), w.coordinator.Send(w.statusOf(stats)))
}

func (w *shardSession) Exchange(messages []engine.SyncMessage) (err error) {
	for i, peer := range w.peers {
		if peer != nil && err == nil {
			err = peer.Send(&messages[i])
		}
	}
	for i, peer := range w.peers {
		if peer != nil && err == nil {
			messages[i] = engine.SyncMessage{}
			err = peer.Receive(&messages[i])
		}
	}
	return err
}

func (w *shardSession) Repartition(observed partition.Traffic) ([]int, error) {
	w.notify(status{WantsRepartition: true, Observed: observed})
	select {
	case owners := <-w.newOwners:
		return owners, nil
	case <-w.ctx.Done():
		return nil, w.ctx.Err()
	}
}
