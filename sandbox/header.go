package sandbox

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/machine"
)

func (c *Command) traceHeader(settings machine.Settings) trace.Header {
	h := trace.Header{Command: c.Args, Calls: settings.Features().Signatures(), Settings: map[string]string{}, Environment: map[string]string{}}
	for name, value := range map[string]any{
		"seed": *c.Seed, "start-time": c.StartTime.UTC().Format(time.RFC3339Nano), "quantum": c.Quantum, "cpus": c.CPUs,
		"chaos": c.Chaos, "timeout": c.Timeout, "host network": c.HostNetwork, "rootfs": c.Root, "keep-code": c.KeepCode,
		"throwaway": c.Throwaway, "working folder": c.Dir, "clock": c.Clock, "cpu-speed": c.CPUSpeed, "counter": c.Counter, "tdf": c.TDF,
	} {
		h.Settings[name] = fmt.Sprint(value)
	}
	if c.Disk != "" {
		h.Settings["disk"] = c.Disk
	}
	if c.PrivateTmp {
		h.Settings["private-tmp"] = "true"
	}
	for _, variable := range c.Env {
		// Short enough that a password cannot be confirmed from it.
		name, _, _ := strings.Cut(variable, "=")
		sum := sha256.Sum256([]byte(variable))
		h.Environment[name] = fmt.Sprintf("%x", sum[:2])
	}
	return h
}
