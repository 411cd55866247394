package sandbox

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/internal/config/yamltree"
)

// experimentVersion is the newest version of the file's format.
const experimentVersion = 1

// An experimentForm reads the keys of an experiment file. It refuses only what an
// [Experiment] cannot hold; ranges and references are for [Experiment.Check].
type experimentForm struct {
	*yamltree.Form
	dir       string
	startTime func(string) (time.Time, error)

	spoiled         map[[2]any]bool // the nodes, links and events that have a mistake
	eventsSpoiled   bool            // by a node or link that they may refer to
	failuresInParts int
}

func (f *experimentForm) experiment(root *yamltree.Value) *Experiment {
	e := &Experiment{Dir: f.dir}
	file := root.Under("the file")
	f.Require(file, "version", "1")
	f.Read(file, "{version: 1, nodes: ...}", yamltree.Fields{
		"version":    func(yamltree.Entry) {},
		"vars":       writtenOut,
		"topology":   writtenOut,
		"seed":       yamltree.IntoNew(f.Form, &e.Seed, units.Seed),
		"duration":   yamltree.Into(f.Form, &e.Duration, nonZeroTime),
		"start_time": yamltree.Into(f.Form, &e.StartTime, f.startTime),
		"batch":      yamltree.IntoNew(f.Form, &e.Batch, units.Time),
		"env":        f.env(&e.Env),
		"nodes": func(nodes yamltree.Entry) {
			entries := f.Entries(nodes, "{server: {}, client: {}}")
			if f.fits(nodes, len(entries), maxExperimentNodes) {
				for _, entry := range entries {
					f.part("nodes", entry.Key, func() { e.Nodes = append(e.Nodes, f.node(entry)) })
				}
			}
		},
		"switches": func(list yamltree.Entry) { e.Switches = f.texts(list, "a switch") },
		"wifi":     func(list yamltree.Entry) { e.WiFi = f.channels(list) },
		"links":    func(list yamltree.Entry) { e.Links = readParts(f, list, "a link", f.link) },
		"events":   func(list yamltree.Entry) { e.Events = readParts(f, list, "an event", f.event) },
	})
	return e
}

func (f *experimentForm) fits(list yamltree.Entry, n, most int) bool {
	if n > most {
		f.Fail(list.Position, tooManyFormat, n, list.Key, most)
	}
	return n <= most
}

func readParts[T any](f *experimentForm, list yamltree.Entry, name string, read func(yamltree.Entry) T) (parts []T) {
	if f.fits(list, len(list.Value.Items), maxExperimentParts) {
		for i, item := range yamltree.Items(list, name) {
			f.part(list.Key, i, func() { parts = append(parts, read(item)) })
		}
	}
	return parts
}

func (f *experimentForm) texts(list yamltree.Entry, name string) (texts []string) {
	for _, item := range yamltree.Items(list, name) {
		texts = append(texts, f.Text(item))
	}
	return texts
}

func (f *experimentForm) env(target *map[string]string) func(yamltree.Entry) {
	return func(env yamltree.Entry) {
		*target = map[string]string{}
		for _, variable := range f.Entries(env, "{NAME: value}") {
			(*target)[variable.Key] = f.Text(variable)
		}
	}
}

func (f *experimentForm) link(entry yamltree.Entry) (l Link) {
	f.Require(entry, "between", "[a, b]")
	f.Read(entry, "{between: [a, b], delay: 1ms}", yamltree.Fields{
		"count":   writtenOut,
		"between": f.ends(&l.Between),
		"rate":    yamltree.Into(f.Form, &l.Rate, units.Rate),
		"delay":   yamltree.Into(f.Form, &l.Delay, units.Time),
		"jitter":  yamltree.Into(f.Form, &l.Jitter, units.Time),
		"loss":    yamltree.Into(f.Form, &l.Loss, units.Percent),
		"mtu":     yamltree.Into(f.Form, &l.MTU, units.Size),
		"queue":   yamltree.Into(f.Form, &l.Queue, units.Packets),
		"policy":  yamltree.Into(f.Form, &l.Policy, units.Word(DropTail, RED, CoDel)),
		"down":    yamltree.Into(f.Form, &l.Down, units.Bool),
		"gain":    yamltree.Into(f.Form, &l.Gain, units.Decibels),
	})
	return l
}

func (f *experimentForm) ends(target *[2]string) func(yamltree.Entry) {
	return func(entry yamltree.Entry) {
		if len(entry.Value.Items) != 2 {
			f.Fail(entry.Value.Position, "%s must be a list of two names, such as [a, b]", entry.Key)
			return
		}
		*target = [2]string(f.texts(entry, "an end of a link"))
	}
}

func (f *experimentForm) event(entry yamltree.Entry) (e Event) {
	f.Require(entry, "at", "5s")
	f.Read(entry, "{at: 5s, node: a, kill: true}", yamltree.Fields{
		"at":        yamltree.Into(f.Form, &e.At, units.Time),
		"count":     writtenOut,
		"link":      f.ends(&e.Link),
		"set":       func(set yamltree.Entry) { f.set(entry, set, &e) },
		"partition": func(groups yamltree.Entry) { e.Partition = f.partition(groups) },
		"heal":      yamltree.Into(f.Form, &e.Heal, onlyTrue),
		"node":      func(name yamltree.Entry) { e.Node = f.Text(name) },
		"process":   yamltree.IntoNew(f.Form, &e.Process, units.Index),
		"signal":    yamltree.Into(f.Form, &e.Signal, units.Signal),
		"kill":      yamltree.Into(f.Form, &e.Kill, onlyTrue),
		"restart":   yamltree.Into(f.Form, &e.Restart, onlyTrue),
		"pause":     yamltree.Into(f.Form, &e.Pause, nonZeroTime),
		"step":      yamltree.Into(f.Form, &e.Step, nonZeroTime),
		"disk": func(fault yamltree.Entry) {
			f.Read(fault, "{stall: 5s}", yamltree.Fields{
				"slow":  yamltree.Into(f.Form, &e.Disk.Slow, slowness),
				"stall": yamltree.Into(f.Form, &e.Disk.Stall, nonZeroTime),
				"fail":  yamltree.IntoNew(f.Form, &e.Disk.Fail, diskFailure),
			})
		},
	})
	return e
}

// slowness also takes 10x.
func slowness(text string) (float64, error) { return fixedFactor(strings.TrimRight(text, "xX×")) }

func diskFailure(text string) (syscall.Errno, error) {
	name, err := units.Word("EIO", "ENOSPC", "none")(text)
	return map[string]syscall.Errno{"EIO": syscall.EIO, "ENOSPC": syscall.ENOSPC}[name], err
}

func (f *experimentForm) set(event, set yamltree.Entry, e *Event) {
	_, ofLink := event.Value.Get("link")
	_, ofNode := event.Value.Get("node")
	switch {
	case ofLink == ofNode:
		f.Fail(set.Position, "set needs either link or node beside it")
	case set.Value.Kind == yamltree.Null || set.Value.Kind == yamltree.Mapping && len(set.Value.Entries) == 0:
		f.Fail(set.Position, "set changes nothing")
	case ofNode:
		set.Key = "a node's set"
		f.Read(set, "{skew: 100ppm}", yamltree.Fields{
			"skew": yamltree.IntoNew(f.Form, &e.Skew, units.Skew),
			"tdf":  yamltree.Into(f.Form, &e.TDF, fixedFactor),
		})
	default:
		set.Key = "a link's set"
		f.Read(set, "{down: true}", yamltree.Fields{
			"rate":   yamltree.IntoNew(f.Form, &e.Set.Rate, units.Rate),
			"delay":  yamltree.IntoNew(f.Form, &e.Set.Delay, units.Time),
			"jitter": yamltree.IntoNew(f.Form, &e.Set.Jitter, units.Time),
			"loss":   yamltree.IntoNew(f.Form, &e.Set.Loss, units.Percent),
			"queue":  yamltree.IntoNew(f.Form, &e.Set.Queue, units.Packets),
			"down":   yamltree.IntoNew(f.Form, &e.Set.Down, units.Bool),
			"gain":   yamltree.IntoNew(f.Form, &e.Set.Gain, units.Decibels),
		})
	}
}

func (f *experimentForm) partition(entry yamltree.Entry) (groups [][]string) {
	const member = "a member of a group"
	isList := func(v *yamltree.Value) bool { return v.Kind == yamltree.List }
	if !slices.ContainsFunc(entry.Value.Items, isList) {
		return [][]string{f.texts(entry, member)}
	}
	for _, group := range yamltree.Items(entry, "a group") {
		if !isList(group.Value) {
			f.Fail(group.Position, "a partition is a list of names, such as [a, b], or of lists, such as [[a], [b, c]], but not of both")
		}
		groups = append(groups, f.texts(group, member))
	}
	return groups
}

// knownVersion takes 1 also as 1.0 and 1.0.0.
func knownVersion(text string) (int, error) {
	major, minor, _ := strings.Cut(strings.TrimSpace(text), ".")
	version, err := strconv.Atoi(major)
	if err != nil || version < 1 || strings.Trim(minor, ".0123456789") != "" {
		return 0, errors.New("must be 1")
	} else if version > experimentVersion || strings.Trim(minor, ".0") != "" {
		return 0, errors.New("needs a newer vtsandbox; this one reads version 1")
	}
	return version, nil
}

// nonZeroTime is for the fields in which zero would mean that the key was not given.
func nonZeroTime(text string) (time.Duration, error) {
	d, err := units.Time(text)
	if err == nil && d == 0 {
		err = errors.New("must not be zero; give a time, or leave it out")
	}
	return d, err
}

func onlyTrue(text string) (bool, error) {
	if yes, _ := units.Bool(text); !yes {
		return false, errors.New("must be true, or else left out")
	}
	return true, nil
}

func fixedFactor(text string) (float64, error) {
	factor, err := units.Factor(text)
	if err != nil {
		return 0, errors.New("must be a positive number such as 4 or 0.1")
	}
	return factor, nil
}
