package sandbox

import (
	"context"
	"sync"
)

// A Pool makes many short runs several times faster. It keeps a supervisor for each run that goes on at the same
// time, and that has the next run's container ready. Every run still gets a new container, and has the digest that
// it would have by itself. The zero value is ready, and any goroutine may use it.
//
// Runs have the umask, the resource limits and the mounts that the caller had when their supervisor started. A file that
// the caller has changed in the last 10 ms before a run may count as changed during it, which makes the run unrepeatable.
type Pool struct {
	mutex sync.Mutex
	idle  []*commandSupervisor
}

// Close ends the supervisors. The pool's runs must have ended.
func (p *Pool) Close() {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	for _, supervisor := range p.idle {
		supervisor.hangUp()
	}
	for _, supervisor := range p.idle {
		supervisor.close()
	}
	p.idle = nil
}

func (p *Pool) take() (*commandSupervisor, error) {
	p.mutex.Lock()
	last := len(p.idle) - 1
	if last < 0 {
		p.mutex.Unlock()
		return startCommandSupervisor()
	}
	defer p.mutex.Unlock()
	supervisor := p.idle[last]
	p.idle = p.idle[:last]
	return supervisor, nil
}

func (p *Pool) run(ctx context.Context, spec commandSpec, s *streams, caller callbacks) (*Result, error) {
	supervisor, err := p.take()
	if err != nil {
		return nil, err
	}
	result, err := supervisor.run(ctx, spec, s, caller, true)
	// A run that was cut short in real time may have left a guest that is stuck in the kernel.
	if err != nil || ctx.Err() != nil || result.Ending == WallTimeout {
		supervisor.close()
		return result, err
	}
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.idle = append(p.idle, supervisor)
	return result, nil
}
