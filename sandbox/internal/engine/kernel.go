package engine

import (
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

// kernels are the nodes with a kernel stack. Its timers run in real time, and so can send a frame or wake a thread at any moment.
type kernels struct {
	nodes []*node
	epoll int // of their interfaces
	quiet int // rounds of waiting for those timers since anything else happened
}

func (k *kernels) watch(nodes []*node) (err error) {
	for _, n := range nodes {
		if n.taps == nil {
			continue
		}
		k.nodes = append(k.nodes, n)
		if len(k.nodes) == 1 {
			k.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC)
		}
		for i := 0; i < len(n.box.Taps) && err == nil; i++ {
			err = unix.EpollCtl(k.epoll, unix.EPOLL_CTL_ADD, n.box.Taps[i], &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(n.box.Taps[i]), Pad: int32(len(k.nodes) - 1)})
		}
		if err != nil {
			return fmt.Errorf("watch the nodes' interfaces: %w", err)
		}
	}
	return nil
}

func (k *kernels) close() {
	if len(k.nodes) > 0 {
		unix.Close(k.epoll)
	}
}

// pollKernels collects the frames that those timers have sent. They enter the network at the end of the last window.
func (e *engine) pollKernels() {
	k := &e.kernels
	if len(k.nodes) == 0 || e.horizon >= e.end {
		return
	}
	var events [64]unix.EpollEvent
	ready, _ := unix.EpollWait(k.epoll, events[:], 0)
	for _, event := range events[:max(ready, 0)] {
		e.nudge(k.nodes[event.Pad], e.horizon)
		if event.Events&unix.EPOLLERR != 0 { // the guest has deleted the interface
			_ = unix.EpollCtl(k.epoll, unix.EPOLL_CTL_DEL, int(event.Fd), nil)
		}
	}
	switch {
	case e.shard != nil: // only all workers together can tell that nothing is left
	case e.awaited == 0 || e.queue.first() < e.end || e.network.Busy():
		k.quiet = 0
	default:
		e.awaitKernels(e.horizon)
	}
}

// awaitKernels is called when nothing else is left to happen, since a retransmission may be all that is missing. It sleeps for a
// moment, and has the interfaces read at the given virtual time. It returns false instead once it has waited long enough.
func (e *engine) awaitKernels(at time.Duration) bool {
	const pause, patience = 20 * time.Millisecond, 5 * time.Second
	k := &e.kernels
	k.quiet++
	if len(e.Network.Kernel) == 0 || k.quiet > int(patience/pause) {
		return false
	}
	time.Sleep(pause)
	for _, n := range k.nodes {
		e.nudge(n, at)
	}
	return true
}

func (e *engine) nudge(n *node, at time.Duration) {
	n.taps.ScheduleDrain(at)
	e.requeue(n.index)
}
