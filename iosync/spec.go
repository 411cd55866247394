// Package iosync says what disk and device I/O costs in virtual time, after VT-IO
// (Chen, Hu, Qu and Jin, 2023). It is plain logic, and knows nothing of processes.
//
// It is a part of package sandbox, which is the one to use from other programs.
package iosync

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/base/suggest"
	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/internal/config/profile"
)

// A Spec is a kind of disk. The zero value costs nothing.
type Spec struct {
	text        string
	read, write speed
	depth       int
	dirtyLimit  int64
	readahead   int64

	measured, corrected bool
	fits                map[string]profile.Fit
}

type speed struct {
	rate    float64 // bytes a second, or 0 for no limit
	latency time.Duration
}

var presets = map[string]string{
	"nvme": "read_rate=3GB/s,write_rate=2GB/s,read_latency=80us,write_latency=30us,depth=128,readahead=128KiB",
	"ssd":  "read_rate=550MB/s,write_rate=500MB/s,read_latency=150us,write_latency=500us,depth=32,readahead=128KiB",
	"hdd":  "rate=150MB/s,latency=8ms,readahead=1MiB",
}

// Parse reads the value of --disk, which docs/disks.md describes. For a measured disk, it loads the profile.
func Parse(text string) (Spec, error) {
	s := Spec{text: strings.TrimSpace(text), depth: 1, dirtyLimit: 256 << 20}
	first, rest, _ := strings.Cut(s.text, ",")
	var path string
	settings := s.modelSettings()
	first = strings.ToLower(strings.TrimSpace(first))
	switch {
	case s.text == "" || strings.EqualFold(s.text, "none"):
		return Spec{}, nil
	case first == "measured":
		s.measured, s.corrected = true, true
		settings = map[string]func(string) error{"profile": into(units.Path, &path), "correct": into(units.Bool, &s.corrected)}
	case presets[first] != "":
		rest = presets[first] + "," + rest
	case strings.Contains(first, "="):
		rest = s.text
	default:
		var hint string
		if nearest := suggest.Nearest(first, []string{"none", "nvme", "ssd", "hdd", "measured"}); nearest != "" {
			hint = suggest.Hint(first, []string{nearest})
		}
		return s, errors.New("must be none, nvme, ssd, hdd, measured, or as in rate=100MB/s,latency=5ms" + hint)
	}
	for setting := range strings.FieldsFuncSeq(rest, func(r rune) bool { return r == ',' }) {
		key, value, _ := strings.Cut(setting, "=")
		key, value = strings.ReplaceAll(strings.ToLower(strings.TrimSpace(key)), "-", "_"), strings.TrimSpace(value)
		if presets[key] != "" || key == "measured" {
			return s, fmt.Errorf("has no setting %q; that name goes before the settings", key)
		} else if known := slices.Sorted(maps.Keys(settings)); settings[key] == nil {
			return s, fmt.Errorf("has no setting %q%s", key, cmp.Or(suggest.Hint(key, known), "; it takes "+strings.Join(known, ", ")))
		} else if err := settings[key](value); err != nil {
			return s, fmt.Errorf("has %s=%s, which %w", key, value, err)
		}
	}
	if !s.corrected {
		return s, nil
	}
	loaded, err := profile.Load(path)
	s.fits = loaded.Fits
	return s, err
}

func (s *Spec) modelSettings() map[string]func(string) error {
	return map[string]func(string) error{
		"rate": into(rate, &s.read.rate, &s.write.rate), "read_rate": into(rate, &s.read.rate), "write_rate": into(rate, &s.write.rate),
		"latency": into(latency, &s.read.latency, &s.write.latency), "read_latency": into(latency, &s.read.latency), "write_latency": into(latency, &s.write.latency),
		"depth": into(depth, &s.depth), "dirty": into(size, &s.dirtyLimit), "readahead": into(size, &s.readahead),
	}
}

func into[T any](parse func(string) (T, error), targets ...*T) func(string) error {
	return func(text string) error {
		value, err := parse(text)
		for _, target := range targets {
			*target = value
		}
		return err
	}
}

func rate(text string) (float64, error) {
	bits, err := units.Rate(text)
	if errors.Is(err, units.ErrZeroRate) || err == nil && bits != 0 && !(bits >= 8 && bits <= 8e15) {
		err = errors.New("must be from 1B/s to 1PB/s, or unlimited")
	}
	return bits / 8, err
}

func latency(text string) (time.Duration, error) {
	d, err := units.Time(text)
	if err == nil && (d < 0 || d > time.Hour) {
		err = errors.New("must be from 0 to 1h")
	}
	return d, err
}

func depth(text string) (int, error) {
	n, err := units.Count(text)
	if err == nil && n > 65536 {
		err = errors.New("must be at most 65536")
	}
	return n, err
}

func size(text string) (int64, error) {
	if text == "0" {
		return 0, nil
	}
	n, err := units.Size(text)
	return int64(n), err
}

// Free reports whether it is no disk at all.
func (s Spec) Free() bool { return s.text == "" }

// Measured reports whether operations take the time that they really do.
func (s Spec) Measured() bool { return s.measured }
