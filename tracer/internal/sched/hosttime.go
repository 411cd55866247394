package sched

import "time"

// hostTime is real time that the host has not withheld from the node.
type hostTime struct {
	cpu  time.Duration // of the processes that have ended
	idle time.Duration // in which no thread wanted the processor
}

// HostTime returns the CPU time that the node's processes have really used, with the time for which none wanted any.
func (n *Node) HostTime() time.Duration {
	total := n.host.cpu + n.host.idle
	for _, p := range n.processes {
		if cpu, alive := p.PID.ProcessCPU(); alive && !p.ended {
			total += cpu
		}
	}
	return total
}
