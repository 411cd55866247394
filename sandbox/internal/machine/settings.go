package machine

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
	"github.com/vtsandbox/vtsandbox/iosync"
)

// Settings describe the machine that a command or a node runs on. The fields up to Disk are documented in sandbox.Command.
type Settings struct {
	Seed            uint64
	StartTime       time.Time
	Quantum         time.Duration
	CPUs            int
	Chaos, KeepCode bool
	NoFastPath      bool
	Root            string
	Clock, Counter  string
	CPUSpeed, TDF   float64
	AdaptiveTDF     bool
	Disk            string
	// Networked is set for a node of an experiment, and DiskFaults if events inject faults into its disk.
	Networked, DiskFaults bool
	// KernelStack says that such a node has real interfaces, and so the kernel's sockets.
	KernelStack bool
	// Schedule guides or replaces the choices of chaos, and Recorded asks for those that were made.
	Schedule schedule.Plan
	Recorded bool
}

// The values of Clock and Counter.
const (
	eventsClock       = "events"
	instructionsClock = "instructions"
	cpuTimeClock      = "cputime"
	dilatedClock      = "dilated"

	perfCounter = "perf"
	qemuCounter = "emulated"
)

// Complete fills in the defaults, except for Seed and StartTime, and checks the settings. It changes nothing on disk.
func (s *Settings) Complete() error {
	const maxCPUs = 1024
	s.Quantum, s.CPUs = cmp.Or(s.Quantum, time.Millisecond), cmp.Or(s.CPUs, 2)
	switch {
	case !s.StartTime.IsZero() && (s.StartTime.Unix() < 0 || s.StartTime.After(units.LastStart)):
		return fmt.Errorf("the start time %s is not between 1970 and %d", s.StartTime.Format(time.RFC3339), units.LastStart.Year())
	case s.CPUs < 1 || s.CPUs > maxCPUs:
		return fmt.Errorf("the number of CPUs is %d, and must be from 1 to %d", s.CPUs, maxCPUs)
	case s.Quantum < time.Microsecond:
		return fmt.Errorf("the quantum is %s, and must be at least 1µs", s.Quantum)
	}
	if _, err := iosync.Parse(s.Disk); err != nil {
		return fmt.Errorf("the disk %q: %w", s.Disk, err)
	}
	err := s.completeClock()
	if err == nil && s.Root != "" {
		s.Root, err = checkRoot(s.Root)
	}
	return err
}

// completeClock fills in the defaults of the settings that the clock has, and refuses the others.
func (s *Settings) completeClock() error {
	const slowest, fastest, leastTDF, greatestTDF = 1e3, 1e12, 1e-4, 1e4
	s.Clock = cmp.Or(s.Clock, eventsClock)
	counts, dilates := s.Clock == instructionsClock, s.Clock == cpuTimeClock || s.Clock == dilatedClock
	if counts {
		s.CPUSpeed = cmp.Or(s.CPUSpeed, 1e9)
	}
	if dilates && !s.AdaptiveTDF {
		s.TDF = cmp.Or(s.TDF, 1)
	}
	within := func(value, least, most float64) bool { return value >= least && value <= most }
	switch {
	case !counts && !dilates && s.Clock != eventsClock:
		return fmt.Errorf("there is no clock %q; use events, instructions, cputime or dilated", s.Clock)
	case s.Counter != "" && s.Counter != perfCounter && s.Counter != qemuCounter:
		return fmt.Errorf("there is no counter %q; use perf or emulated", s.Counter)
	case !counts && (s.CPUSpeed != 0 || s.Counter != ""):
		return errors.New("only the instructions clock has a CPU speed and a counter")
	case !dilates && s.TDF != 0 || s.AdaptiveTDF && (s.Clock != dilatedClock || s.TDF != 0):
		return errors.New("only the cputime and dilated clocks have a TDF, and only the dilated clock can have an adaptive one instead")
	case counts && !within(s.CPUSpeed, slowest, fastest):
		return fmt.Errorf("the CPU speed is %g instructions a second, and must be from 1K to 1T", s.CPUSpeed)
	case dilates && !s.AdaptiveTDF && !within(s.TDF, leastTDF, greatestTDF):
		return fmt.Errorf("the TDF is %g, and must be from %g to %g", s.TDF, leastTDF, greatestTDF)
	}
	return nil
}

// checkRoot resolves the path of a root file system. It returns "" for the host's own.
func checkRoot(root string) (string, error) {
	root, err := filepath.Abs(root)
	if err == nil {
		root, err = filepath.EvalSymlinks(root)
	}
	if err != nil {
		return "", fmt.Errorf("find the root file system: %w", err)
	}
	if info, err := os.Stat(root); err != nil || !info.IsDir() {
		return "", fmt.Errorf("the root file system %s is not a folder", root)
	}
	if root == "/" {
		return "", nil
	}
	return root, nil
}

// MakeMountPoints adds the folders that a container needs to a root file system other than the host's.
func (s *Settings) MakeMountPoints() error {
	if s.Root == "" {
		return nil
	}
	for _, name := range []string{"proc", "dev"} {
		if err := os.MkdirAll(filepath.Join(s.Root, name), 0o755); err != nil {
			return fmt.Errorf("the root file system needs a folder /%s: %w", name, err)
		}
	}
	return nil
}
