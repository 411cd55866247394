package spread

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

// A teammate is a session that runs a part of an experiment. It implements [engine.Team].
type teammate struct {
	*session
	plan    *engine.Plan
	roots   map[string]string
	peers   []*bus.Link // nil for itself
	courier *courier    // nil unless it is remote
}

// runPart returns the last news, even with an error.
func (s *session) runPart(job *partJob) (*news, error) {
	t := &teammate{session: s, plan: job.Plan, peers: make([]*bus.Link, job.Part.Workers)}
	for other := range t.peers {
		self := job.Part.Self
		if other == self {
			continue
		}
		peer, err := s.conn.Open(bus.End{
			Subject: fmt.Sprint(job.Subject, ".", min(self, other), ".", max(self, other)), First: self < other, Peer: "worker " + job.Names[other],
			Trusting: !s.remote(), Trusted: !s.remote(),
		})
		if err != nil {
			return &news{}, err
		}
		t.peers[other] = peer
		context.AfterFunc(s.ctx, func() { peer.Abort(context.Cause(s.ctx)) })
	}
	if s.remote() {
		if err := t.relocate(); err != nil {
			return &news{}, err
		}
		t.courier = s.newCourier(t.plan, job.Part)
	}
	t.roots = rootsOf(t.plan)
	statement := engine.RunPart(s.ctx, t.plan, job.Part, t, engine.Observer{
		Warn: s.warn,
		Progress: func(started int, virtual time.Duration) {
			s.tell(news{Progress: true, Started: started, Virtual: virtual})
		},
	})
	if statement.Ending == results.Interrupted {
		statement.Problem = context.Cause(s.ctx).Error()
	}
	return t.newsOf(statement), t.courier.finish()
}

// relocate turns the plan to this machine's copy of the experiment's folder, and to its own cores.
func (t *teammate) relocate() error {
	p := t.plan
	scratch, err := filepath.EvalSymlinks(t.Scratch)
	if err != nil {
		return err
	}
	p.Out, p.Jobs = results.Folder(filepath.Join(scratch, outName)), min(cmp.Or(p.Jobs, t.Cores), t.Cores)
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

func (t *teammate) newsOf(statement *engine.Statement) *news {
	n := &news{Statement: statement}
	for _, peer := range t.peers {
		if peer != nil {
			n.Bytes += peer.BytesSent()
		}
	}
	for i := 0; t.remote() && i < len(statement.Files); i++ {
		n.Sums = append(n.Sums, fingerprintOfUse(statement.Files[i], t.roots))
	}
	return n
}

func (t *teammate) Save(statement *engine.Statement) error {
	return cmp.Or(t.courier.follow(), t.coordinator.Send(t.newsOf(statement)))
}

func (t *teammate) Exchange(letters []engine.Letter) (err error) {
	for i, peer := range t.peers {
		if peer != nil && err == nil {
			err = peer.Send(&letters[i])
		}
	}
	for i, peer := range t.peers {
		if peer != nil && err == nil {
			letters[i] = engine.Letter{}
			err = peer.Receive(&letters[i])
		}
	}
	return err
}

func (t *teammate) Revise(observed partition.Traffic) ([]int, error) {
	t.tell(news{Revises: true, Observed: observed})
	select {
	case owners := <-t.revisions:
		return owners, nil
	case <-t.ctx.Done():
		return nil, t.ctx.Err()
	}
}
