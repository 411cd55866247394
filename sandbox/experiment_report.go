package sandbox

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/internal/network/topology"
	"github.com/vtsandbox/vtsandbox/internal/output/results"
)

// firstReport is the report of a run that has yet to start.
func firstReport(title string, t *topology.Topology, events []Event) results.Report {
	r := results.Report{
		Version: results.Version, Title: title, Seed: t.Seed, Ending: results.Unfinished, Partial: true, UnrepeatableBecause: []string{results.CutShort},
		Nodes: []results.Node{}, Switches: append([]string{}, t.Names[len(t.Addresses):]...), Links: []results.Link{}, Events: []results.Event{},
	}
	for i, addresses := range t.Addresses {
		r.Nodes = append(r.Nodes, results.Node{Name: t.Names[i], IPv4: addresses[0].Addr().String(), IPv6: addresses[1].Addr().String()})
	}
	r.WiFi = t.Names[len(t.Names)-len(t.Media):]
	for _, l := range t.Links {
		s := l.States[0]
		r.Links = append(r.Links, results.Link{
			Between: [2]string{t.Names[l.Ends[0]], t.Names[l.Ends[1]]}, BitsPerSecond: s.Rate, DelaySeconds: s.Delay.Seconds(), JitterSeconds: s.Jitter.Seconds(),
			Loss: s.Loss, MTU: l.MTU, Queue: s.Queue, Policy: string([...]QueuePolicy{topology.DropTail: DropTail, topology.RED: RED, topology.CoDel: CoDel}[l.Policy]),
		})
	}
	for _, event := range events {
		r.Events = append(r.Events, results.Event{AtSeconds: event.At.Seconds(), Text: event.text()})
	}
	return r
}

func (e *Event) text() string {
	subject, parts := e.Node, []string{}
	say := func(happens bool, words ...any) {
		if happens {
			parts = append(parts, fmt.Sprint(words...))
		}
	}
	switch {
	case e.Heal:
		return "heal the partition"
	case len(e.Partition) > 0:
		for _, group := range e.Partition {
			parts = append(parts, strings.Join(group, ", "))
		}
		return "partition " + strings.Join(parts, " | ")
	case e.Node == "":
		return fmt.Sprintf("link %s - %s: %s", e.Link[0], e.Link[1], e.Set.text())
	case e.Process != nil:
		subject = fmt.Sprint(e.Node, " process ", *e.Process)
	}
	say(e.Signal != 0, "signal ", cmp.Or(unix.SignalName(e.Signal), strconv.Itoa(int(e.Signal))))
	say(e.Kill, "kill")
	say(e.Restart, "restart")
	say(e.Pause != 0, "pause for ", units.FormatTime(e.Pause))
	say(e.Step != 0, "step the clock by ", units.FormatTime(e.Step))
	say(e.TDF != 0, "TDF ", e.TDF)
	say(e.Disk.Slow != 0, "disk ", e.Disk.Slow, " times as slow")
	say(e.Disk.Stall != 0, "disk stalls for ", units.FormatTime(e.Disk.Stall))
	parts = appendSet(parts, "disk fails with", e.Disk.Fail, func(errno syscall.Errno) string { return cmp.Or(unix.ErrnoName(errno), "nothing") })
	return subject + ": " + strings.Join(appendSet(parts, "skew", e.Skew, units.FormatPercent), ", ")
}

func (c *LinkChange) text() string {
	parts := appendSet(nil, "", c.Down, func(down bool) string { return map[bool]string{true: "down", false: "up"}[down] })
	parts = appendSet(parts, "rate", c.Rate, units.FormatRate)
	parts = appendSet(parts, "delay", c.Delay, units.FormatTime)
	parts = appendSet(parts, "jitter", c.Jitter, units.FormatTime)
	parts = appendSet(parts, "loss", c.Loss, units.FormatPercent)
	parts = appendSet(parts, "gain", c.Gain, func(gain float64) string { return fmt.Sprint(gain, "dB") })
	return strings.Join(appendSet(parts, "queue", c.Queue, strconv.Itoa), ", ")
}

func appendSet[T any](parts []string, name string, value *T, format func(T) string) []string {
	if value == nil {
		return parts
	}
	return append(parts, strings.TrimSpace(name+" "+format(*value)))
}
