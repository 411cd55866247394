package sandbox

import (
	"fmt"
	"regexp"
	"slices"

	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/internal/config/yamltree"
	"github.com/vtsandbox/vtsandbox/internal/network/reach"
)

// warnings is for an experiment that has no mistakes.
func (c *validator) warnings() []string {
	return slices.Concat(c.fileWarnings, c.scheduleWarnings(), c.networkWarnings())
}

// argumentPattern matches what is an option or a number, and so hardly a command.
var argumentPattern = regexp.MustCompile(`^(-|[\d.]+$)`)

func (c *validator) scheduleWarnings() (warnings []string) {
	warn := func(place yamltree.Path, format string, args ...any) {
		warnings = append(warnings, place.String()+": "+fmt.Sprintf(format, args...))
	}
	const late = "its time of %s is after the duration of %s, so it never %s"
	waits := c.Duration > 0
	for i := range c.Nodes {
		for j, p := range c.Nodes[i].Run {
			place := yamltree.Path{"nodes", c.Nodes[i].Name, "run", j}
			waits = waits || !p.Daemon
			if c.Duration > 0 && p.At > c.Duration {
				warn(place, late, units.FormatTime(p.At), units.FormatTime(c.Duration), "starts")
			}
			if j > 0 && argumentPattern.MatchString(p.Script) {
				warn(place, "%s is a command of its own; for a program and its arguments, write run: [[PROGRAM, ARG...]]", yamltree.Quote(p.Script))
			}
		}
	}
	if !waits {
		warnings = append(warnings, "there is nothing to wait for, so the run would end at once; add a process that is not a daemon, or a duration")
	}
	for i := range c.Events {
		if at := c.Events[i].At; c.Duration > 0 && at > c.Duration {
			warn(yamltree.Path{"events", i}, late, units.FormatTime(at), units.FormatTime(c.Duration), "happens")
		}
	}
	return warnings
}

func (c *validator) networkWarnings() (warnings []string) {
	links, linked := make([][2]int, len(c.Links)), make([]bool, len(c.names))
	for i := range c.Links {
		a, b := c.numberOf[c.Links[i].Between[0]], c.numberOf[c.Links[i].Between[1]]
		links[i], linked[a], linked[b] = [2]int{a, b}, true, true
	}
	var unlinked []string
	for i, name := range c.names {
		if !linked[i] && i >= len(c.Nodes) {
			warnings = append(warnings, fmt.Sprintf("switch %q has no link", name))
		} else if !linked[i] && len(c.Nodes) > 1 && len(c.Links) > 0 {
			unlinked = append(unlinked, name)
		}
	}
	if len(unlinked) == 1 {
		warnings = append(warnings, fmt.Sprintf("node %q has no link, so it cannot reach the others", unlinked[0]))
	} else if len(unlinked) > 1 {
		warnings = append(warnings, fmt.Sprintf("node %q and %d more have no link, so they cannot reach the others", unlinked[0], len(unlinked)-1))
	}
	if slices.ContainsFunc(c.Nodes, func(n Node) bool { return n.Stack == KernelStack }) {
		return warnings // such a node may forward
	}
	for _, pair := range reach.Gaps(len(c.Nodes), len(c.names)-len(c.Nodes), links) {
		warnings = append(warnings, fmt.Sprintf("nodes %q and %q are connected only through another node, and nodes do not forward; put a switch between them",
			c.names[pair[0]], c.names[pair[1]]))
	}
	return warnings
}
