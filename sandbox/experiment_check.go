package sandbox

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/internal/config/yamltree"
)

// The limits of an experiment. docs/experiments.md lists them.
const (
	maxExperimentNodes = 10_000
	maxExperimentParts = 100_000 // each of processes, switches, links and events
	maxExperimentTime  = 100 * 8766 * time.Hour
	maxBatchTime       = 10 * time.Millisecond
	maxArgumentBytes   = 128<<10 - 1 // what execve(2) takes

	maxMessages   = 20
	tooManyFormat = "there are %d %s, and the limit is %d"
)

// Check returns what is wrong with the experiment, if anything, and what is likely to be a slip.
// Each line of the error is a mistake, after its place in the file's terms, such as links[2].rate.
func (e *Experiment) Check() (warnings []string, err error) {
	if e == nil {
		return nil, errors.New("there is no experiment")
	}
	c := e.validate()
	if len(c.mistakes) > 0 {
		var lines []string
		for _, m := range c.mistakes {
			lines = append(lines, m.place.String()+": "+m.cause)
		}
		return nil, errors.New(strings.Join(fitForTerminal(lines, "mistakes"), "\n"))
	}
	return fitForTerminal(c.warnings(), "warnings"), nil
}

// fitForTerminal keeps the first few messages, and escapes their control characters.
func fitForTerminal(messages []string, what string) []string {
	if len(messages) > maxMessages {
		messages = append(messages[:maxMessages], fmt.Sprintf("there are more %s than these %d", what, maxMessages))
	}
	for i, message := range messages {
		messages[i] = yamltree.Printable(message)
	}
	return messages
}

// A validator collects the mistakes in an experiment.
type validator struct {
	*Experiment
	mistakes []experimentMistake

	names     []string          // of the nodes, the switches and then the channels
	numberOf  map[string]int    // a name's place among those
	linkIndex map[[2]string]int // by its ends, in order
}

type experimentMistake struct {
	place yamltree.Path
	cause string
}

// full says that no more mistakes would be shown.
func (c *validator) full() bool { return len(c.mistakes) > maxMessages }

func (c *validator) fail(place yamltree.Path, format string, args ...any) {
	if !c.full() {
		c.mistakes = append(c.mistakes, experimentMistake{place, fmt.Sprintf(format, args...)})
	}
}

func (e *Experiment) validate() *validator {
	c := &validator{Experiment: e, numberOf: map[string]int{}, linkIndex: map[[2]string]int{}}
	c.checkCounts()
	if len(c.mistakes) > 0 {
		return c
	}
	c.checkTime(yamltree.Path{"duration"}, e.Duration, maxExperimentTime)
	if e.Batch != nil {
		c.checkTime(yamltree.Path{"batch"}, *e.Batch, maxBatchTime)
	}
	if _, err := (&Node{StartTime: e.StartTime}).settings(); err != nil {
		c.fail(yamltree.Path{"start_time"}, "%v", err)
	}
	if info, err := os.Stat(e.Dir); e.Dir != "" && (err != nil || !info.IsDir()) {
		c.fail(yamltree.Path{"Dir"}, "%q is not a folder", e.Dir)
	}
	c.checkEnv(nil, e.Env)
	c.checkNames()
	c.checkNodes()
	c.checkChannels()
	c.checkLinks()
	c.checkEvents()
	return c
}

func (c *validator) checkCounts() {
	count := func(key, what string, n, most int) {
		if n > most {
			c.fail(yamltree.Path{key}, tooManyFormat, n, what, most)
		}
	}
	processes := 0
	for i := range c.Nodes {
		processes += len(c.Nodes[i].Run)
	}
	count("nodes", "nodes", len(c.Nodes), maxExperimentNodes)
	count("nodes", "processes", processes, maxExperimentParts)
	count("switches", "switches", len(c.Switches), maxExperimentParts)
	count("wifi", "channels", len(c.WiFi), maxExperimentParts)
	count("links", "links", len(c.Links), maxExperimentParts)
	count("events", "events", len(c.Events), maxExperimentParts)
	if len(c.Nodes) == 0 {
		c.fail(yamltree.Path{"nodes"}, "an experiment needs at least one node, as in nodes: {a: {run: date}}")
	}
}

// checkTime calls the time by the last step of its place.
func (c *validator) checkTime(place yamltree.Path, d, most time.Duration) {
	switch key := place[len(place)-1]; {
	case d < 0:
		c.fail(place, "%s is %s, and must not be negative", key, units.FormatTime(d))
	case d > most && most == maxExperimentTime:
		c.fail(place, "%s is %s, and must be at most 100 years", key, units.FormatTime(d))
	case d > most:
		c.fail(place, "%s is %s, and must be at most %s", key, units.FormatTime(d), units.FormatTime(most))
	}
}

func (c *validator) checkEnv(owner yamltree.Path, env map[string]string) {
	for _, name := range slices.Sorted(maps.Keys(env)) {
		if place := owner.To("env", name); name == "" || strings.ContainsAny(name, "=\x00") {
			c.fail(place, "%s cannot be the name of a variable, which is not empty and has no = or NUL", yamltree.Quote(name))
		} else {
			c.checkArgument(place, "a variable", name+"="+env[name])
		}
	}
}

// checkArgument refuses a text that execve(2) cannot pass on.
func (c *validator) checkArgument(place yamltree.Path, what, text string) {
	if len(text) > maxArgumentBytes {
		c.fail(place, "%s has %d bytes, and Linux takes at most %d; put the text in a file", what, len(text), maxArgumentBytes)
	} else if strings.Contains(text, "\x00") {
		c.fail(place, "%s cannot hold a NUL byte", what)
	}
}
