package cluster

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/vtsandbox/vtsandbox/internal/network/bus"
)

// MaxWorkers bounds a pool, since every worker writes to every other in each round.
const MaxWorkers = 128

// A Pool is the workers that a coordinator can assign jobs to. Several runs may use it at once.
type Pool struct {
	conn    *bus.Conn
	workers []*worker
	// host and stopServer are set if the workers are this process's children.
	host       *host
	stopServer func()
	mutex      sync.Mutex
}

type worker struct {
	bus.WorkerInfo
	jobs int
	// verified has the paths whose content is known to be the same there as here.
	verified map[string]bool
}

// Embed returns a pool of workers on this machine, with a server of its own.
func Embed(count int, launcher Launcher) (*Pool, error) {
	access, stop, err := bus.Embed()
	if err != nil {
		return nil, err
	}
	p := &Pool{stopServer: stop}
	if p.conn, err = access.Connect(); err != nil {
		stop()
		return nil, err
	}
	p.host = &host{conn: p.conn, launcher: launcher, sessionConfig: sessionConfig{Access: access}}
	for i := range count {
		p.workers = append(p.workers, &worker{WorkerInfo: bus.WorkerInfo{Name: fmt.Sprint(i + 1), Cores: 1}})
	}
	return p, nil
}

// Join returns a pool of so many of the workers that have joined a server, or with 0, of all.
func Join(ctx context.Context, access bus.Access, count int) (*Pool, error) {
	conn, err := access.Connect()
	if err != nil {
		return nil, err
	}
	p := &Pool{conn: conn}
	found, err := conn.Discover(ctx, count)
	if err == nil && len(found) < max(count, 1) {
		err = fmt.Errorf("%d of %d workers have answered at %s; start `vtsandbox worker --nats URL` on each machine", len(found), max(count, 1), conn.Server)
	}
	for _, info := range found[:min(len(found), cmp.Or(count, MaxWorkers))] {
		p.workers = append(p.workers, &worker{WorkerInfo: info, verified: map[string]bool{}})
		if err == nil && info.Version != identity() {
			err = fmt.Errorf("worker %q runs vtsandbox %q, and this is %s; results may differ between versions, so install the same one everywhere", info.Name, info.Version, identity())
		}
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return p, nil
}

// Size returns how many workers it has, and how many cores they have.
func (p *Pool) Size() (workers, cores int) {
	for _, w := range p.workers {
		cores += w.Cores
	}
	return len(p.workers), cores
}

// Close disconnects, and stops an embedded server. No job may be running.
func (p *Pool) Close() {
	_ = p.conn.FlushTimeout(bus.SilenceLimit / 6) // so that the links' closing messages get out
	p.conn.Close()
	if p.host != nil {
		p.stopServer()
	}
}

func (p *Pool) remote() bool { return p.host == nil }

// A member is a worker that has been assigned a job.
type member struct {
	*worker
	*bus.Link
	pool       *Pool
	session    *process       // nil if it is remote
	properties hostProperties // nil unless it is remote
}

func (m *member) String() string { return "worker " + m.Name }

// choose takes the least busy workers, in their own order.
func (p *Pool) choose(count int) []*worker {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	chosen := slices.SortedStableFunc(slices.Values(p.workers), func(a, b *worker) int { return a.jobs*b.Cores - b.jobs*a.Cores })[:count]
	for _, w := range chosen {
		w.jobs++
	}
	return slices.DeleteFunc(slices.Clone(p.workers), func(w *worker) bool { return !slices.Contains(chosen, w) })
}

// acquire starts a session on a worker. The member must be released, even with an error.
func (p *Pool) acquire(ctx context.Context, w *worker) (m *member, err error) {
	m = &member{worker: w, pool: p}
	subject := bus.NewSubject()
	if m.Link, err = p.conn.Open(bus.End{Subject: subject, First: true, Peer: m.String()}); err != nil {
		return m, err
	} else if p.remote() {
		return m, p.conn.Assign(ctx, w.WorkerInfo, identity(), subject)
	}
	m.session, err = p.host.start(subject)
	return m, err
}

// release ends the member's session. A local one has exited when it returns, and is killed unless it has finished its job.
func (m *member) release(finished bool) {
	if m.Link != nil {
		m.Abort(nil)
	}
	if m.session != nil {
		m.session.end(!finished)
	}
	m.pool.mutex.Lock()
	defer m.pool.mutex.Unlock()
	m.jobs--
}
