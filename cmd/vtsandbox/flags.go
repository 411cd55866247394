package main

import (
	"errors"
	"fmt"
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
		&cli.StringFlag{Name: "clock", Value: "events", Usage: "how time moves: `events`, by calls and waits"},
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
	flagValue(c, "clock", oneOf("events"), &problems)
	return command, errors.Join(problems...)
}

// flagValue parses a flag that is set or has a default.
func flagValue[T any](c *cli.Context, name string, parse func(string) (T, error), problems *[]error) (value T) {
	if text := c.String(name); text != "" || c.IsSet(name) {
		var err error
		if value, err = parse(text); err != nil {
			*problems = append(*problems, fmt.Errorf("--%s %q: %w", name, text, err))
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
