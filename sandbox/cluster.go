package sandbox

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/network/bus"
	"github.com/vtsandbox/vtsandbox/internal/network/partition"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/cluster"
)

// A Cluster is a set of workers over which runs can be distributed, any number at a time. docs/cluster.md describes it.
type Cluster struct {
	pool    *cluster.Pool
	program *os.File // nil if the workers are not ours
}

// NATS is how to reach the server at which workers and their coordinator meet. It must ask for credentials, and beyond loopback, use TLS.
type NATS struct {
	// URL may be several, with commas between.
	URL string
	// Secret names a file with USER:PASSWORD, a token, an NKey's seed or a user's credentials.
	Secret string
	// CA names a file with the certificates to trust, in place of the system's. Cert and Key name the client's own.
	CA, Cert, Key string
}

// Spread says how an experiment is distributed over a [Cluster]. Nothing in it changes the result.
type Spread struct {
	// Workers is how many of the cluster's to use, the least busy first: by default, all.
	Workers int
	// Partitioner cuts the network: by default, [METIS].
	Partitioner Partitioner
	// Repartition is the virtual time after which pipes are moved to suit the traffic: by default, never.
	Repartition time.Duration
	// NoPayloadCache sends the whole of a packet at every crossing between workers.
	NoPayloadCache bool
}

// A Partitioner is a way to cut a network.
type Partitioner string

// The partitioners.
const (
	METIS     Partitioner = "metis"     // needs the program gpmetis, and else gives way to KCluster with a warning
	KCluster  Partitioner = "k-cluster" // connected parts, grown breadth-first
	RandomCut Partitioner = "random"    // to compare with
)

func (p Partitioner) method() (partition.Method, error) {
	p = cmp.Or(p, METIS)
	if p != METIS && p != KCluster && p != RandomCut {
		return "", fmt.Errorf("there is no partitioner %q; use %s, %s or %s", p, METIS, KCluster, RandomCut)
	}
	return partition.Method(p), nil
}

func (s Spread) settings(jobs int) (cluster.Settings, error) {
	method, err := s.Partitioner.method()
	if s.Workers < 0 || s.Repartition < 0 {
		err = errors.New("neither the number of workers nor the time between repartitions can be negative")
	}
	return cluster.Settings{Workers: s.Workers, Jobs: jobs, Method: method, Epoch: s.Repartition, Caching: !s.NoPayloadCache}, err
}

func checkWorkers(count, least int) error {
	if count < least || count > cluster.MaxWorkers {
		return fmt.Errorf("the number of workers is %d, and must be from 1 to %d", count, cluster.MaxWorkers)
	}
	return nil
}

// StartCluster starts a cluster on this machine, with a NATS server of its own on loopback. Each worker is a process while it has a
// run.
func StartCluster(workers int) (*Cluster, error) {
	if err := checkWorkers(workers, 1); err != nil {
		return nil, err
	}
	program, err := sealedCopy()
	if err != nil {
		return nil, err
	}
	pool, err := cluster.Embed(workers, sessionLauncher(program))
	if err != nil {
		program.Close()
		return nil, err
	}
	return &Cluster{pool, program}, nil
}

// JoinCluster connects to a NATS server, and returns a cluster of the workers that [Work] for it: so many of them, or with 0, all.
func JoinCluster(ctx context.Context, server NATS, workers int) (*Cluster, error) {
	if err := checkWorkers(workers, 0); err != nil {
		return nil, err
	}
	pool, err := cluster.Join(ctx, bus.Access(server), workers)
	if err != nil {
		return nil, err
	}
	return &Cluster{pool: pool}, nil
}

// Size returns how many workers it has, and how many runs they can make at a time with a core for each.
func (c *Cluster) Size() (workers, cores int) { return c.pool.Size() }

// Close releases the cluster. Its runs must have ended.
func (c *Cluster) Close() {
	c.pool.Close()
	if c.program != nil {
		c.program.Close()
	}
}

// Work makes this machine a worker until ctx ends: it runs, as this user, whatever a client of the server sends it.
// The name is by default the host's, and the cores all. It tells log when it joins or loses the server.
func Work(ctx context.Context, server NATS, name string, cores int, log func(message string)) error {
	host, _ := os.Hostname()
	name = cmp.Or(name, host)
	if !hostNamePattern.MatchString(name) || cores < 0 {
		return fmt.Errorf("the worker's name %q must be a valid host name, and its number of cores cannot be negative", name)
	}
	program, err := sealedCopy()
	if err != nil {
		return err
	}
	defer program.Close()
	return cluster.Serve(ctx, bus.Access(server), name, cmp.Or(cores, runtime.NumCPU()), sessionLauncher(program), log)
}

func sessionLauncher(program *os.File) cluster.Launcher {
	return func() (*exec.Cmd, *os.File, error) { return startSealed(program, sessionArgument) }
}

func serveSession(socket *os.File) error {
	ctx, stop := enterSealed(context.Background())
	defer stop()
	return cluster.RunSession(ctx, socket, serveRemoteCommand)
}
