package spread

import (
	"fmt"
	"sync"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/engine"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/mirror"
)

// A courier keeps the coordinator's output folder nearly up to date with a remote session's. Nil does nothing.
type courier struct {
	mutex  sync.Mutex
	source mirror.Source
	nodes  []string
	over   chan struct{}
}

func (s *session) newCourier(plan *engine.Plan, part engine.Part) *courier {
	c := &courier{over: make(chan struct{})}
	c.source = mirror.Source{Root: string(plan.Out), Own: true, Send: func(p *mirror.Piece) error { return s.coordinator.Send(news{Piece: p}) }}
	c.source.Inexact = func(path, why string) {
		s.warn(fmt.Sprintf("the output's %q is not as the node left it: it %s", path, why))
	}
	for i, n := range plan.Report.Nodes {
		if part.Owners[i] == part.Self {
			c.nodes = append(c.nodes, n.Name)
		}
	}
	go func() {
		for {
			select {
			case <-c.over:
				return
			case <-time.After(time.Second):
				_ = c.follow() // the last one meets the same error
			}
		}
	}()
	return c
}

// follow sends what is new in the streams, captures and traces.
func (c *courier) follow() (err error) {
	if c == nil {
		return nil
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for i := 0; err == nil && i < len(c.nodes); i++ {
		err = c.source.Follow(results.NodePath(c.nodes[i], ""))
	}
	return err
}

// finish sends the rest, and what the nodes have left in their working folders.
func (c *courier) finish() error {
	if c == nil {
		return nil
	}
	close(c.over)
	err := c.follow()
	for i := 0; err == nil && i < len(c.nodes); i++ {
		err = c.source.Copy(results.NodePath(c.nodes[i], results.FilesName))
	}
	return err
}
