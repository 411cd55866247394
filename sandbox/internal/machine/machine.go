// Package machine turns the settings of a command or a node into its tracer's.
package machine

import (
	"math/rand/v2"
	"sync"
	"time"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/base/seeds"
	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/internal/output/trash"
	"github.com/vtsandbox/vtsandbox/iosync"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/container"
	"github.com/vtsandbox/vtsandbox/tracer"
)

// Settings are those of sandbox.Command, checked and with their defaults.
type Settings struct {
	Seed            uint64
	Quantum         time.Duration
	CPUs            int
	Chaos, KeepCode bool
	Root            string
	Clock, Counter  string
	CPUSpeed, TDF   float64
	Disk            string
	// Networked says that it is a node of an experiment, and DiskFaults that events befall its disk.
	Networked, DiskFaults bool
	// KernelStack says that such a node has real interfaces, and so the kernel's sockets.
	KernelStack bool
}

// Features may only be asked of settings whose Disk is valid.
func (s *Settings) Features() tracer.Features {
	spec, _ := iosync.Parse(s.Disk)
	return tracer.Features{Network: s.Networked && !s.KernelStack, Disk: !spec.Free() || s.DiskFaults, Measured: spec.Measured()}
}

var filters sync.Map // by features

// Filter returns the one for a node with these features.
func Filter(features tracer.Features) ([]byte, error) {
	once, _ := filters.LoadOrStore(features, sync.OnceValues(features.Filter))
	return once.(func() ([]byte, error))()
}

// monitor is one for all, as a supervisor has one run.
var monitor iosync.Monitor

// Configure also sets Counter to the one that it chooses. It must be called on the
// supervisor's thread, so that a counter is calibrated on the guests' processor.
func (s *Settings) Configure(c *clock.Clock, recorder *trace.Recorder, box *container.Container, bin *trash.Bin, warn func(string)) (config tracer.Config, err error) {
	scheduling, m := &config.Scheduling, &config.Machine
	scheduling.Clock, scheduling.Quantum, scheduling.Recorder, scheduling.Warn = c, s.Quantum, recorder, warn
	m.Seed, m.CPUs, m.KeepCode, m.Private, m.Console, m.Upper = s.Seed, s.CPUs, s.KeepCode, box.Private, -1, -1
	m.Root, m.Trash = s.Root, bin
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
	if m.Interfaces = s.KernelStack; s.KernelStack {
		config.Unrepeatable = append(config.Unrepeatable, "it has the kernel's stack, whose timers (for TCP, ARP and IPv6's announcements) run in real time, "+
			"and whose sequence numbers, packet identifiers and hashes are not drawn from the seed")
	}
	if s.Chaos {
		scheduling.Chaos = rand.New(seeds.Stream(s.Seed, "chaos"))
	}
	scheduling.Timing = tracer.Timing{Speed: s.CPUSpeed, CPUTime: s.Clock == "cputime", Dilated: s.Clock == "dilated", TDF: s.TDF}
	if s.Clock == "instructions" {
		var doubt string
		if doubt, err = s.chooseCounter(&scheduling.Timing); doubt != "" {
			config.Unrepeatable = append(config.Unrepeatable, doubt)
			warn(doubt)
		}
	}
	return config, err
}
