package sandbox

import (
	"context"
	"slices"
	"sync"
)

// A Pool makes many short runs faster. It keeps a supervisor for each run that goes on at the same time, with what that has
// learnt of the programs, and for a command, with the next run's container. Every run still gets new containers, and has
// the digest that it would have by itself. The zero value is ready, and any goroutine may use it.
//
// Runs have the umask, the resource limits and the mounts that the caller had when their supervisor started. A file that
// the caller has changed in the last 10 ms before a command runs may count as changed during it, which makes the run unrepeatable.
type Pool struct {
	commands, experiments idleSupervisors
}

// Close ends the supervisors. The pool's runs must have ended.
func (p *Pool) Close() {
	p.commands.close()
	p.experiments.close()
}

type idleSupervisors struct {
	mutex sync.Mutex
	list  []*connection
}

// take calls start if none is idle.
func (s *idleSupervisors) take(start func() (*connection, error)) (*connection, error) {
	s.mutex.Lock()
	last := len(s.list) - 1
	if last < 0 {
		s.mutex.Unlock()
		return start()
	}
	defer s.mutex.Unlock()
	c := s.list[last]
	s.list = s.list[:last]
	return c, nil
}

// release keeps a supervisor whose run has come to its own end. Any other may have left a guest that is stuck in the kernel.
func (s *idleSupervisors) release(ctx context.Context, c *connection, ending Ending) {
	if ctx.Err() != nil || !slices.Contains([]Ending{Exited, Deadlock, Timeout}, ending) {
		c.close()
		return
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.list = append(s.list, c)
}

func (s *idleSupervisors) close() {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for _, c := range s.list {
		c.hangUp()
	}
	for _, c := range s.list {
		c.close()
	}
	s.list = nil
}

func (p *Pool) runCommand(ctx context.Context, spec commandSpec, s *streams, caller callbacks) (*Result, error) {
	c, err := p.commands.take(startCommandSupervisor)
	if err != nil {
		return nil, err
	}
	result, err := c.runCommand(ctx, spec, s, caller, true)
	if err != nil {
		c.close()
		return nil, err
	}
	p.commands.release(ctx, c, result.Ending)
	return result, nil
}
