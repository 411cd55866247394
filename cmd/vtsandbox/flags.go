package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/iosync"
	"github.com/vtsandbox/vtsandbox/sandbox"
)

// runFlags describe a run, for every command that makes one.
func runFlags() []cli.Flag {
	return []cli.Flag{
		startTimeFlag(""),
		&cli.StringFlag{Name: "seed", Value: "1", DefaultText: "1", Usage: "seed all randomness with `N`; the same seed gives the same run"},
		&cli.StringFlag{Name: "clock", Value: "events", Usage: "how computing advances virtual time: `CLOCK` is events (it takes none), instructions (by a count of them), cputime (by CPU time) or dilated (by real time); the first two are deterministic"},
		&cli.StringFlag{Name: "cpu-speed", Value: "1G", Usage: "with --clock instructions, run `N` instructions per virtual second, such as 250M or 3G"},
		&cli.StringFlag{Name: "counter", Value: "auto", Usage: "with --clock instructions, what counts them: `COUNTER` is auto, perf (the processor's counter) or emulated (QEMU)"},
		&cli.StringFlag{Name: "tdf", Value: "1", DefaultText: "1", Usage: "time dilation factor for --clock cputime or dilated: a virtual second takes `N` real ones; with dilated, auto adapts it to the load"},
		&cli.StringFlag{Name: "quantum", Value: "1ms", Usage: "the scheduler's timeslice: switch threads after this `DURATION` of virtual time"},
		&cli.StringFlag{Name: "cpus", Value: "2", DefaultText: "2", Usage: "tell the program that it has `N` processors; its threads still run one at a time"},
		&cli.StringFlag{Name: "disk", Value: "none", Usage: "model disk latency and throughput: `DISK` is none (file I/O takes no time), nvme, ssd, hdd, measured (time the host's disk), or settings such as rate=100MB/s,latency=5ms"},
		&cli.StringFlag{Name: "timeout", Usage: "end the run after this `DURATION` of virtual time, such as 90s or 1h"},
		&cli.StringFlag{Name: "wall-timeout", Usage: "end the run after this `DURATION` of real time"},
		&cli.StringFlag{Name: "net", Value: "none", Usage: "network access: `NETWORK` is none (loopback only) or host (the host's network)"},
		&cli.StringFlag{Name: "rootfs", Usage: "use `DIR` as the root file system"},
		&cli.BoolFlag{Name: "keep-code", DisableDefaultText: true, Usage: "do not patch rdtsc and rdrand instructions; for programs that checksum their own code"},
		noFastPathFlag(),
	}
}

func noFastPathFlag() cli.Flag {
	return &cli.BoolFlag{Name: "no-fast-path", DisableDefaultText: true, Usage: "trap every system call, and handle none inside the program; this is slower, and the digest is the same"}
}

func chaosFlag() cli.Flag {
	return &cli.BoolFlag{Name: "chaos", DisableDefaultText: true, Usage: "randomize the order of threads and the delays in waking them, to expose races; the seed reproduces the schedule"}
}

// commandFrom reads runFlags and the command line.
func commandFrom(c *cli.Context) (*sandbox.Command, error) {
	if !c.Args().Present() {
		return nil, fmt.Errorf("no program to run; use: %s [flags] -- CMD [ARG...]", c.Command.HelpName)
	}
	start, err := startTimeFrom(c, time.Time{})
	problems := []error{err}
	command := &sandbox.Command{
		Args:        c.Args().Slice(),
		StartTime:   start,
		Seed:        new(flagValue(c, "seed", units.Seed, &problems)),
		Quantum:     flagValue(c, "quantum", units.Duration, &problems),
		CPUs:        flagValue(c, "cpus", units.Count, &problems),
		Timeout:     flagValue(c, "timeout", units.Duration, &problems),
		WallTimeout: flagValue(c, "wall-timeout", units.Duration, &problems),
		HostNetwork: flagValue(c, "net", units.OneOf("none", "host"), &problems) == "host",
		Root:        flagValue(c, "rootfs", units.Path, &problems),
		Disk:        flagValue(c, "disk", parseDisk, &problems),
		Chaos:       c.Bool("chaos"),
		KeepCode:    c.Bool("keep-code"),
		NoFastPath:  c.Bool("no-fast-path"),
	}
	readClock(c, command, &problems)
	return command, errors.Join(problems...)
}

func readClock(c *cli.Context, command *sandbox.Command, problems *[]error) {
	command.Clock = sandbox.Clock(flagValue(c, "clock", units.OneOf("events", "instructions", "cputime", "dilated"), problems))
	onlyWith := func(flag string, clocks ...string) bool {
		applies := slices.Contains(clocks, string(command.Clock))
		if !applies && c.IsSet(flag) && command.Clock != "" {
			*problems = append(*problems, fmt.Errorf("--%s %s needs --clock %s", flag, c.String(flag), strings.Join(clocks, " or ")))
		}
		return applies
	}
	if onlyWith("cpu-speed", "instructions") {
		command.CPUSpeed = flagValue(c, "cpu-speed", units.Speed, problems)
	}
	if onlyWith("counter", "instructions") {
		if counter := flagValue(c, "counter", units.OneOf("auto", "perf", "emulated"), problems); counter != "auto" {
			command.Counter = sandbox.Counter(counter)
		}
	}
	if strings.EqualFold(c.String("tdf"), "auto") {
		command.AdaptiveTDF = onlyWith("tdf", "dilated")
	} else if onlyWith("tdf", "cputime", "dilated") {
		command.TDF = flagValue(c, "tdf", units.Factor, problems)
	}
}

// parseDisk checks the value of --disk, and returns "" for a disk that takes no time.
func parseDisk(text string) (string, error) {
	if spec, err := iosync.Parse(text); err != nil || spec.Free() {
		return "", err
	}
	return text, nil
}

// flagValue parses a flag that is set or has a default.
func flagValue[T any](c *cli.Context, name string, parse func(string) (T, error), problems *[]error) (value T) {
	if text := c.String(name); text != "" || c.IsSet(name) {
		var err error
		if value, err = parse(text); err != nil {
			*problems = append(*problems, fmt.Errorf("%s %q: %w", dashed(name), text, err))
		}
	}
	return value
}
