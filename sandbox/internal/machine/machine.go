// Package machine holds the settings that a command and a node share, checks them, and configures a tracer from them.
package machine

import (
	"math/rand/v2"
	"sync"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/base/seeds"
	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/internal/output/trash"
	"github.com/vtsandbox/vtsandbox/iosync"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/container"
	"github.com/vtsandbox/vtsandbox/tracer"
)

// Features says which groups of system calls must be trapped. The settings must be complete.
func (s *Settings) Features() tracer.Features {
	spec, _ := iosync.Parse(s.Disk)
	return tracer.Features{Network: s.Networked && !s.KernelStack, Disk: !spec.Free() || s.DiskFaults, Measured: spec.Measured()}
}

var filters sync.Map // by features

// Filter returns the seccomp filter for a node with these features, and builds each only once.
func Filter(features tracer.Features) ([]byte, error) {
	once, _ := filters.LoadOrStore(features, sync.OnceValues(features.Filter))
	return once.(func() ([]byte, error))()
}

// monitor is shared by all nodes. It can be global, since a supervisor process has only one run at a time.
var monitor iosync.Monitor

// Configure returns the tracer's configuration, and sets Counter to the one that it chooses. It must be called on the
// supervisor's thread, so that a counter is calibrated on the guests' processor.
func (s *Settings) Configure(c *clock.Clock, recorder *trace.Recorder, box *container.Container, bin *trash.Bin, warn func(string)) (config tracer.Config, err error) {
	scheduling, m := &config.Scheduling, &config.Machine
	scheduling.Clock, scheduling.Quantum, scheduling.Recorder, scheduling.Warn = c, s.Quantum, recorder, warn
	m.Seed, m.CPUs, m.KeepCode, m.Private, m.Console, m.Upper = s.Seed, s.CPUs, s.KeepCode, box.Private, -1, -1
	m.Root, m.Trash, m.NoFastPath = s.Root, bin, s.NoFastPath
	if box.Upper != nil {
		m.Upper, m.UpperOnDisk = int(box.Upper.Fd()), box.OnDisk
	}
	disk, err := iosync.Parse(s.Disk)
	if err != nil {
		return config, err
	} else if !disk.Free() || s.DiskFaults {
		m.Disk = iosync.New(disk)
	}
	if disk.Measured() {
		m.Monitor = &monitor
		config.Unrepeatable = append(config.Unrepeatable, "its disk takes the time that the host's does; for a run that repeats, give it a rate and a latency")
	}
	m.Interfaces = s.KernelStack
	if s.KernelStack {
		config.Unrepeatable = append(config.Unrepeatable, "it has the kernel's stack, whose timers (for TCP, ARP and IPv6's announcements) run in real time, "+
			"and whose sequence numbers, packet identifiers and hashes are not drawn from the seed")
	}
	if s.Chaos {
		scheduling.Chaos, scheduling.Plan = rand.New(seeds.Stream(s.Seed, "chaos")), s.Schedule
	}
	scheduling.Timing = tracer.Timing{Speed: s.CPUSpeed, CPUTime: s.Clock == cpuTimeClock, Dilated: s.Clock == dilatedClock, TDF: s.TDF}
	if s.Clock == instructionsClock {
		var warning string
		warning, err = s.chooseCounter(&scheduling.Timing)
		if warning != "" {
			config.Unrepeatable = append(config.Unrepeatable, warning)
			warn(warning)
		}
	}
	return config, err
}
