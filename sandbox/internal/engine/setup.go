package engine

import (
	"context"
	"fmt"
	"io"
	"os"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/container"
	"github.com/vtsandbox/vtsandbox/tracer"
)

// setUp starts every container before any guest runs, since that forks this process.
func (e *engine) setUp() error {
	if err := e.checkFileLimit(); err != nil {
		return err
	}
	go tracer.Prepare()
	shared := container.Node{Lower: e.Dir, Hidden: e.Hidden, Hosts: "127.0.0.1 localhost\n::1 localhost ip6-localhost ip6-loopback\n"}
	var v4, v6 strings.Builder
	for _, n := range e.Report.Nodes {
		fmt.Fprintln(&v4, n.IPv4, n.Name)
		fmt.Fprintln(&v6, n.IPv6, n.Name)
	}
	shared.Hosts, shared.IPv6Hosts = shared.Hosts+v4.String(), v6.String()

	if err := e.linkIfMounted(&shared); err != nil {
		return err
	}

	ctx, stop := context.WithCancelCause(e.ctx)
	defer stop(nil)
	var next atomic.Int64
	var starters sync.WaitGroup
	for range 2 * min(e.Jobs, runtime.NumCPU()) { // a start spends some of its time waiting for the kernel
		starters.Go(func() {
			for i := next.Add(1) - 1; i < int64(len(e.nodes)) && ctx.Err() == nil; i = next.Add(1) - 1 {
				if err := e.nodes[i].setUp(shared); err != nil {
					stop(e.nodes[i].wrapError(err))
				}
				e.started.Add(1)
			}
		})
	}
	starters.Wait()
	return context.Cause(ctx)
}

func (e *engine) checkFileLimit() error {
	const forNode, forProcess, spare = 6, 5, 200
	needed := uint64(spare)
	for _, n := range e.nodes {
		if n.KernelStack {
			needed += forNode + uint64(len(e.network.MTUs(n.index)))
		}
		if len(n.Processes) > 0 {
			needed += forNode + forProcess*uint64(len(n.Processes))
		}
	}
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) == nil && limit.Cur < needed {
		return fmt.Errorf("these nodes need about %d file descriptors, and this user may have only %d; raise `ulimit -Hn`", needed, limit.Cur)
	}
	return nil
}

func (n *node) create(name string) (*os.File, error) {
	file, err := n.engine.Out.Append(name)
	if err == nil {
		n.files = append(n.files, file)
	}
	return file, err
}

func (n *node) setUp(spec container.Node) (err error) {
	e := n.engine
	var capture io.Writer
	if n.Pcap {
		if capture, err = n.create(n.result.Pcap); err != nil {
			return err
		}
	}
	if n.KernelStack {
		spec.Kernel, spec.MTUs = true, e.network.MTUs(n.index)
	} else {
		host, err := e.network.NewHost(n.index, capture, e.StartTime, n.warn)
		if err != nil {
			return err
		}
		n.host, n.stack, spec.MTUs = host, host, []int{host.MTU()}
		if len(n.processes) == 0 {
			return nil
		}
	}
	for _, header := range n.Trace {
		file, err := n.create(results.NodePath(n.result.Name, results.TraceName))
		if err == nil {
			err = n.recorder.SaveTo(file, header)
		}
		if err != nil {
			return err
		}
	}
	spec.Name, spec.Addresses, spec.Layers = n.result.Name, e.Network.Addresses[n.index], n.folder()
	spec.Durable = n.features.Measured
	if err := os.MkdirAll(spec.Layers, 0o777); err != nil {
		return err
	}
	if n.box, err = container.Start(container.Spec{Root: n.Root, Node: &spec}); err == nil && n.KernelStack {
		n.taps = new(e.network.NewTaps(n.index, n.box.Taps, capture, e.StartTime))
		n.host = n.taps
	}
	return err
}

func (n *node) folder() string { return n.engine.Out.Path(results.NodePath(n.result.Name, "")) }
