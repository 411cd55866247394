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
		&cli.StringFlag{Name: "seed", Value: "1", DefaultText: "1", Usage: "all randomness comes from `N`"},
		&cli.StringFlag{Name: "clock", Value: "events", Usage: "what running costs: the `CLOCK` is events, instructions, cputime or dilated"},
		&cli.StringFlag{Name: "cpu-speed", Value: "1G", Usage: "the instructions clock counts `N` in a second, such as 250M or 3G"},
		&cli.StringFlag{Name: "counter", Value: "auto", Usage: "its `COUNTER` is auto, perf or emulated"},
		&cli.StringFlag{Name: "tdf", Value: "1", DefaultText: "1", Usage: "for cputime and dilated, a virtual second takes `N` real ones; for dilated, also auto"},
		&cli.StringFlag{Name: "quantum", Value: "1ms", Usage: "a thread runs for at most this virtual `DURATION` while others could"},
		&cli.StringFlag{Name: "cpus", Value: "2", DefaultText: "2", Usage: "the program is told that it has `N` processors"},
		&cli.StringFlag{Name: "disk", Value: "none", Usage: "what files cost: the `DISK` is none, nvme, ssd, hdd, measured, or as in rate=100MB/s,latency=5ms"},
		&cli.StringFlag{Name: "timeout", Usage: "end the run after this `DURATION` of virtual time"},
		&cli.StringFlag{Name: "wall-timeout", Usage: "end the run after this `DURATION` of real time"},
		&cli.StringFlag{Name: "net", Value: "none", Usage: "`NETWORK` is none (loopback only) or host"},
		&cli.StringFlag{Name: "rootfs", Usage: "use `DIR` as the root file system"},
		&cli.BoolFlag{Name: "keep-code", DisableDefaultText: true, Usage: "do not rewrite rdtsc and rdrand, for programs that check their own code"},
	}
}

func chaosFlag() cli.Flag {
	return &cli.BoolFlag{Name: "chaos", DisableDefaultText: true, Usage: "the order of threads, and delays in waking them, come from the seed"}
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

// parseDisk returns "" for none.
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
			*problems = append(*problems, fmt.Errorf("%s%s %q: %w", "--"[:min(len(name), 2)], name, text, err))
		}
	}
	return value
}
