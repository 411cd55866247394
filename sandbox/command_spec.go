package sandbox

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/machine"
)

// A commandSpec is the plain values of a [Command]. A supervisor or a worker is sent it whole.
type commandSpec struct {
	machine.Settings
	Args, Env            []string
	Dir                  string
	Timeout, WallTimeout time.Duration

	HostNetwork, Throwaway, PrivateTmp, Native bool
}

// The default start lies in the future, so that make finds no source newer than now.
var defaultStart = time.Date(2035, 1, 1, 0, 0, 0, 0, time.UTC)

func (c *Command) spec() commandSpec {
	s := commandSpec{
		Settings: machine.Settings{
			Seed: *cmp.Or(c.Seed, new(uint64(1))), StartTime: c.StartTime, Quantum: c.Quantum, CPUs: c.CPUs, Chaos: c.Chaos, KeepCode: c.KeepCode, Root: c.Root,
			Clock: string(c.Clock), CPUSpeed: c.CPUSpeed, Counter: string(c.Counter), TDF: c.TDF, AdaptiveTDF: c.AdaptiveTDF, Disk: c.Disk, NoFastPath: c.NoFastPath,
		},
		Args: c.Args, Env: c.Env, Dir: c.Dir, Timeout: c.Timeout, WallTimeout: c.WallTimeout,
		HostNetwork: c.HostNetwork, Throwaway: c.Throwaway, PrivateTmp: c.PrivateTmp, Native: c.Native,
	}
	if s.Env == nil {
		s.Env = os.Environ()
	}
	if s.StartTime.IsZero() {
		s.StartTime = defaultStart
	}
	return s
}

// prepare fills in the other defaults, checks the spec against this machine, and makes the root's mount points.
func (s *commandSpec) prepare(traced bool) (err error) {
	switch {
	case len(s.Args) == 0:
		return errors.New("no command to run")
	case s.Native && (s.Chaos || traced):
		return errors.New("a native run cannot use chaos or record a trace, since both need virtual time")
	case s.Timeout < 0 || s.WallTimeout < 0:
		return errors.New("a timeout cannot be negative")
	}
	if err := s.Complete(); err != nil {
		return err
	}
	if s.Dir, err = filepath.Abs(s.Dir); err != nil {
		return fmt.Errorf("the working folder no longer exists, or this user may not access it; change to another: %w", err)
	}
	if s.Throwaway && s.Dir == "/" {
		return errors.New("the working folder is /, which cannot be given a throwaway overlay; run from another")
	}
	if _, err := os.Stat(filepath.Join(s.Root, s.Dir)); s.Throwaway && s.Root != "" && err != nil {
		return fmt.Errorf("the working folder %s is not in the root file system, so there is none to throw away; run from one that both have, such as /tmp", s.Dir)
	}
	return s.MakeMountPoints()
}

// traceHeader records the settings and the environment, so that `vtsandbox diff` can say how two runs were set up differently.
func (s *commandSpec) traceHeader() trace.Header {
	h := trace.Header{Command: s.Args, Calls: s.Features().Signatures(), Settings: map[string]string{}, Environment: map[string]string{}}
	for name, value := range map[string]any{
		"seed": s.Seed, "start-time": s.StartTime.UTC().Format(time.RFC3339Nano), "quantum": s.Quantum, "cpus": s.CPUs,
		"chaos": s.Chaos, "timeout": s.Timeout, "host network": s.HostNetwork, "rootfs": s.Root, "keep-code": s.KeepCode,
		"throwaway": s.Throwaway, "working folder": s.Dir, "clock": s.Clock, "cpu-speed": s.CPUSpeed, "counter": s.Counter, "tdf": s.TDF,
	} {
		h.Settings[name] = fmt.Sprint(value)
	}
	if s.Disk != "" {
		h.Settings["disk"] = s.Disk
	}
	if s.PrivateTmp {
		h.Settings["private-tmp"] = "true"
	}
	for _, variable := range s.Env {
		name, hash := trace.HashVariable(variable)
		h.Environment[name] = hash
	}
	return h
}
