package sandbox

import (
	"cmp"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/internal/config/yamltree"
	"github.com/vtsandbox/vtsandbox/iosync"
)

func (c *validator) checkEvents() {
	var sound []int
	for i := range c.Events {
		before := len(c.mistakes)
		c.checkEvent(yamltree.Path{"events", i}, &c.Events[i])
		if c.full() {
			return
		} else if len(c.mistakes) == before {
			sound = append(sound, i)
		}
	}
	slices.SortStableFunc(sound, func(a, b int) int { return cmp.Compare(c.Events[a].At, c.Events[b].At) })
	c.checkCourse(sound)
}

// actionKeys returns the file's key for each thing that the event does.
func (e *Event) actionKeys() (keys []string) {
	for _, action := range []struct {
		key   string
		given bool
	}{
		{"set", e.Set != LinkChange{}}, {"partition", e.Partition != nil}, {"heal", e.Heal},
		{"signal", e.Signal != 0}, {"kill", e.Kill}, {"restart", e.Restart},
		{"pause", e.Pause != 0}, {"step", e.Step != 0}, {"set", e.Skew != nil || e.TDF != 0}, {"disk", e.Disk != DiskFault{}},
	} {
		if action.given {
			keys = append(keys, action.key)
		}
	}
	return keys
}

func (c *validator) checkEvent(place yamltree.Path, e *Event) {
	c.checkTime(place.To("at"), e.At, maxExperimentTime)
	keys, setsLink := e.actionKeys(), e.Set != LinkChange{}
	ofNode := !setsLink && e.Partition == nil && !e.Heal
	switch {
	case len(keys) == 0:
		c.fail(place, "the event does nothing; give it link and set, partition, heal, or node and one of signal, kill, restart, pause, step, set and disk")
	case len(keys) > 1:
		c.fail(place.To(keys[1]), "an event does one thing, and this has %s; make it several with the same time", strings.Join(keys, " and "))
	case !setsLink && e.Link != [2]string{}:
		c.fail(place.To("link"), "link does not go with %s", keys[0])
	case !ofNode && e.Node != "":
		c.fail(place.To("node"), "node does not go with %s", keys[0])
	case ofNode && e.Node == "":
		c.fail(place, "%s needs a node, as in node: %s", keys[0], c.names[0])
	case e.Process != nil && e.Signal == 0 && !e.Kill && !e.Restart:
		c.fail(place.To("process"), "process goes only with signal, kill or restart")
	case setsLink:
		if _, ok := c.linkIndex[orderedEnds(e.Link)]; c.checkEnds(place.To("link"), e.Link) && !ok {
			c.fail(place.To("link"), "there is no link between %q and %q", e.Link[0], e.Link[1])
		}
		c.checkLinkValues(place.To("set"), e.Set)
		c.checkRadio(place.To("set"), e.Link, e.Set, "")
	case e.Partition != nil:
		c.checkPartition(place.To("partition"), e.Partition)
	case ofNode:
		if n := c.findNode(place.To("node"), e.Node); n != nil {
			c.checkNodeEvent(place, e, n)
		}
	}
}

func (c *validator) checkPartition(place yamltree.Path, groups [][]string) {
	if len(groups) == 0 {
		c.fail(place, "a partition needs a group of nodes")
	}
	seen := map[string]bool{}
	for i, group := range groups {
		// A lone group is written without the list around it.
		inGroup := place
		if len(groups) > 1 {
			inGroup = place.To(i)
		}
		if len(group) == 0 {
			c.fail(inGroup, "a group of a partition needs at least one node")
		}
		for j, name := range group {
			if c.findNode(inGroup.To(j), name) != nil && seen[name] {
				c.fail(inGroup.To(j), "node %q is in the partition twice", name)
			}
			seen[name] = true
		}
	}
}

func (c *validator) checkNodeEvent(place yamltree.Path, e *Event, n *Node) {
	if len(n.Run) == 0 && (e.Signal != 0 || e.Kill || e.Restart) {
		c.fail(place.To("node"), "node %q runs no process", n.Name)
	} else if e.Process != nil && (*e.Process < 0 || *e.Process >= len(n.Run)) {
		c.fail(place.To("process"), "node %q has no process %d; they count from 0, and its last is %d", n.Name, *e.Process, len(n.Run)-1)
	}
	c.checkSignal(place.To("signal"), e.Signal)
	c.checkTime(place.To("pause"), e.Pause, maxExperimentTime)
	c.checkTime(place.To("step"), e.Step.Abs(), maxExperimentTime)
	c.checkDiskFault(place.To("disk"), e.Disk, n)
	if e.Skew != nil {
		c.checkSkew(place.To("set", "skew"), *e.Skew)
	}
	if e.TDF != 0 {
		if _, err := (&Node{Clock: n.Clock, TDF: e.TDF}).settings(); err != nil {
			c.fail(place.To("set", "tdf"), "%v", err)
		}
	}
}

func (c *validator) checkDiskFault(place yamltree.Path, fault DiskFault, n *Node) {
	c.checkTime(place.To("stall"), fault.Stall, maxExperimentTime)
	if spec, err := iosync.Parse(n.Disk); fault.Slow != 0 && err == nil && spec.Free() {
		c.fail(place.To("slow"), "node %q has no disk to slow down; give it one, as in disk: ssd", n.Name)
	} else if fault.Slow != 0 && !(fault.Slow >= 1e-3 && fault.Slow <= 1e6) {
		c.fail(place.To("slow"), "slow is %g, and must be from 0.001 to a million", fault.Slow)
	}
	if f := fault.Fail; f != nil && *f != 0 && *f != syscall.EIO && *f != syscall.ENOSPC {
		c.fail(place.To("fail"), "a disk fails with EIO or ENOSPC")
	}
}

// checkCourse plays the events, which are in time order, for the mistakes that depend on earlier ones.
func (c *validator) checkCourse(events []int) {
	links := slices.Clone(c.Links)
	origins := map[string]time.Time{} // a node's start time, plus its steps so far
	for _, i := range events {
		e, place := &c.Events[i], yamltree.Path{"events", i}
		if e.Set.Delay != nil || e.Set.Jitter != nil {
			l := &links[c.linkIndex[orderedEnds(e.Link)]]
			l.Delay, l.Jitter = *cmp.Or(e.Set.Delay, &l.Delay), *cmp.Or(e.Set.Jitter, &l.Jitter)
			if l.Jitter > l.Delay {
				c.fail(place.To("set"), "from %s on, the link's jitter of %s is more than its delay of %s; set both in one event",
					units.FormatTime(e.At), units.FormatTime(l.Jitter), units.FormatTime(l.Delay))
			}
		}
		if e.Step != 0 {
			origin := cmp.Or(origins[e.Node], c.Nodes[c.numberOf[e.Node]].StartTime, c.StartTime, defaultStart).Add(e.Step)
			origins[e.Node] = origin
			if now := origin.Add(e.At); now.Unix() < 0 || now.After(units.LastStart) {
				c.fail(place.To("step"), "the step takes the clock to %s, which is not between 1970 and %d", now.Format(time.RFC3339), units.LastStart.Year())
			}
		}
	}
}
