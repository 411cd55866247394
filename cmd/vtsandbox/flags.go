package main

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/vtsandbox/vtsandbox/sandbox"
)

// runFlags describe a run, for every command that makes one.
func runFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "start-time", Value: "2035-01-01T00:00:00Z", Usage: "the wall clock starts at `TIME`: RFC 3339, a date (UTC), @SECONDS or now"},
		&cli.StringFlag{Name: "seed", Value: "1", DefaultText: "1", Usage: "all randomness comes from `N`"},
		&cli.StringFlag{Name: "clock", Value: "events", Usage: "what running costs: the `CLOCK` is events, instructions, cputime or dilated"},
		&cli.StringFlag{Name: "cpu-speed", Value: "1G", Usage: "the instructions clock counts `N` in a second, such as 250M or 3G"},
		&cli.StringFlag{Name: "counter", Value: "auto", Usage: "its `COUNTER` is auto, perf or emulated"},
		&cli.StringFlag{Name: "tdf", Value: "1", DefaultText: "1", Usage: "for cputime and dilated, a virtual second takes `N` real ones; for dilated, also auto"},
		&cli.StringFlag{Name: "quantum", Value: "1ms", Usage: "a thread runs for at most this virtual `DURATION` while others could"},
		&cli.StringFlag{Name: "cpus", Value: "2", DefaultText: "2", Usage: "the program is told that it has `N` processors"},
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
	var problems []error
	command := &sandbox.Command{
		Args:        c.Args().Slice(),
		StartTime:   flagValue(c, "start-time", parseStartTime, &problems),
		Seed:        new(flagValue(c, "seed", parseSeed, &problems)),
		Quantum:     flagValue(c, "quantum", parseDuration, &problems),
		CPUs:        flagValue(c, "cpus", parseCount, &problems),
		Timeout:     flagValue(c, "timeout", parseDuration, &problems),
		WallTimeout: flagValue(c, "wall-timeout", parseDuration, &problems),
		HostNetwork: flagValue(c, "net", oneOf("none", "host"), &problems) == "host",
		Root:        flagValue(c, "rootfs", parsePath, &problems),
		Chaos:       c.Bool("chaos"),
		KeepCode:    c.Bool("keep-code"),
	}
	readClock(c, command, &problems)
	return command, errors.Join(problems...)
}

func readClock(c *cli.Context, command *sandbox.Command, problems *[]error) {
	command.Clock = sandbox.Clock(flagValue(c, "clock", oneOf("events", "instructions", "cputime", "dilated"), problems))
	onlyWith := func(flag string, clocks ...string) bool {
		applies := slices.Contains(clocks, string(command.Clock))
		if !applies && c.IsSet(flag) && command.Clock != "" {
			*problems = append(*problems, fmt.Errorf("--%s %s needs --clock %s", flag, c.String(flag), strings.Join(clocks, " or ")))
		}
		return applies
	}
	if onlyWith("cpu-speed", "instructions") {
		command.CPUSpeed = flagValue(c, "cpu-speed", parseSpeed, problems)
	}
	if onlyWith("counter", "instructions") {
		if counter := flagValue(c, "counter", oneOf("auto", "perf", "emulated"), problems); counter != "auto" {
			command.Counter = sandbox.Counter(counter)
		}
	}
	if strings.EqualFold(c.String("tdf"), "auto") {
		command.AdaptiveTDF = onlyWith("tdf", "dilated")
	} else if onlyWith("tdf", "cputime", "dilated") {
		command.TDF = flagValue(c, "tdf", parseFactor, problems)
	}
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

func oneOf(choices ...string) func(string) (string, error) {
	return func(text string) (string, error) {
		for _, choice := range choices {
			if strings.EqualFold(text, choice) {
				return choice, nil
			}
		}
		return "", fmt.Errorf("must be %s", strings.Join(choices, " or "))
	}
}

func parsePath(text string) (string, error) {
	if text == "" {
		return "", errors.New("must not be empty")
	}
	return text, nil
}

func parseSeed(text string) (uint64, error) {
	seed, err := strconv.ParseUint(strings.TrimSpace(text), 10, 64)
	if err != nil {
		return 0, errors.New("must be a whole number from 0 to 2^64-1")
	}
	return seed, nil
}

func parseCount(text string) (int, error) {
	n, err := strconv.Atoi(strings.TrimSpace(text))
	if err != nil || n < 1 {
		return 0, errors.New("must be a whole number, at least 1")
	}
	return n, nil
}

func parseFactor(text string) (float64, error) {
	factor, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if err != nil || math.IsNaN(factor) || factor <= 0 {
		return 0, errors.New("must be a positive number such as 4 or 0.1, or auto")
	}
	return factor, nil
}

// parseSpeed takes a small m as M: nobody means a thousandth of an instruction.
func parseSpeed(text string) (float64, error) {
	number, scale := strings.ToUpper(strings.TrimSpace(text)), 1.0
	if end := len(number) - 1; end > 0 && strings.Contains("KMGT", number[end:]) {
		number, scale = number[:end], math.Pow(1000, float64(1+strings.Index("KMGT", number[end:])))
	}
	speed, err := parseFactor(number)
	if err != nil {
		return 0, errors.New("must be instructions per second, such as 250M or 3G")
	}
	return speed * scale, nil
}

func parseDuration(text string) (time.Duration, error) {
	d, err := time.ParseDuration(strings.ReplaceAll(text, " ", ""))
	if err != nil || d <= 0 {
		return 0, errors.New("must be a positive number with a unit (ns, us, ms, s, m or h), such as 90s or 1h30m")
	}
	return d, nil
}

func parseStartTime(text string) (time.Time, error) {
	text = strings.ToUpper(strings.TrimSpace(text))
	if text == "NOW" {
		return time.Now(), nil
	}
	if seconds, ok := strings.CutPrefix(text, "@"); ok && strings.Trim(seconds, "0123456789.") == "" {
		if d, err := time.ParseDuration(seconds + "s"); err == nil {
			return time.Unix(0, int64(d)), nil
		}
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly} {
		t, err := time.Parse(layout, strings.Replace(text, " ", "T", 1))
		if err == nil && t.Unix() < 0 {
			return t, errors.New("must not be before 1970")
		} else if err == nil {
			return t, nil
		}
	}
	return time.Time{}, errors.New("must be a time such as 2035-01-01T12:00:00Z, a date such as 2035-01-01, @SECONDS since 1970, or now")
}
