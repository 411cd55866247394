package cluster

import (
	"fmt"
	"sync"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/engine"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/mirror"
)

// An outputSync copies a remote session's output to the coordinator's folder, about once a second. A nil one does nothing.
type outputSync struct {
	mutex  sync.Mutex
	source mirror.Source
	nodes  []string
	over   chan struct{}
}

func (s *session) newOutputSync(plan *engine.Plan, shard engine.Shard) *outputSync {
	o := &outputSync{over: make(chan struct{})}
	o.source = mirror.Source{Root: string(plan.Out), Own: true, Send: func(p *mirror.Piece) error { return s.coordinator.Send(status{Piece: p}) }}
	o.source.Inexact = func(path, why string) {
		s.warn(fmt.Sprintf("the output's %q is not as the node left it: it %s", path, why))
	}
	for i, n := range plan.Report.Nodes {
		if shard.Owners[i] == shard.Self {
			o.nodes = append(o.nodes, n.Name)
		}
	}
	go func() {
		for {
			select {
			case <-o.over:
				return
			case <-time.After(time.Second):
				_ = o.follow() // finish meets the same error, and reports it
			}
		}
	}()
	return o
}

// follow sends what is new in the streams, captures and traces.
func (o *outputSync) follow() (err error) {
	if o == nil {
		return nil
	}
	o.mutex.Lock()
	defer o.mutex.Unlock()
	for i := 0; err == nil && i < len(o.nodes); i++ {
		err = o.source.Follow(results.NodePath(o.nodes[i], ""))
	}
	return err
}

// finish sends the rest, and what the nodes have left in their working folders.
func (o *outputSync) finish() error {
	if o == nil {
		return nil
	}
	close(o.over)
	err := o.follow()
	for i := 0; err == nil && i < len(o.nodes); i++ {
		err = o.source.Copy(results.NodePath(o.nodes[i], results.FilesName))
	}
	return err
}
