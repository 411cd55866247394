package sandbox

import (
	"math"
	"net/netip"
	"strings"
	"testing"
	"time"
)

func soundExperiment() *Experiment {
	return &Experiment{
		Nodes:  []Node{{Name: "a", Run: []Process{{Script: "date"}}}, {Name: "b", Clock: Dilated}},
		Links:  []Link{{Between: [2]string{"a", "b"}}},
		Events: []Event{{Heal: true}},
	}
}

func TestCheckRefusesWhatOnlyGoCanSay(t *testing.T) {
	nan, ab := math.NaN(), [2]string{"a", "b"}
	for want, spoil := range map[string]func(*Experiment){
		"duration: duration is -1ns":          func(e *Experiment) { e.Duration = -1 },
		`Dir: "/\x00" is not a folder`:        func(e *Experiment) { e.Dir = "/\x00" },
		`env.A=B: "A=B" cannot be the name`:   func(e *Experiment) { e.Env = map[string]string{"A=B": ""} },
		`switches[0]: the name "\x1b" must`:   func(e *Experiment) { e.Switches = []string{"\x1b"} },
		"switches: there are 100001 switches": func(e *Experiment) { e.Switches = make([]string, 100_001) },
		"nodes.a.skew: skew is NaN%":          func(e *Experiment) { e.Nodes[0].Skew = nan },
		"nodes.b.tdf: the TDF is NaN":         func(e *Experiment) { e.Nodes[1].TDF = nan },
		`nodes.b.clock: there is no clock "x"; use events, instructions, cputime or dilated`: func(e *Experiment) { e.Nodes[1].Clock = "x" },
		"nodes.a.rootfs: find the root":                func(e *Experiment) { e.Nodes[0].Root = "/no/\x1b" },
		"nodes.a.address: the address fd00::1/64 is i": func(e *Experiment) { e.Nodes[0].IPv4 = netip.MustParsePrefix("fd00::1/64") },
		"nodes.a.address: the address invalid":         func(e *Experiment) { e.Nodes[0].IPv4 = netip.PrefixFrom(netip.MustParseAddr("10.0.0.1"), 99) },
		"nodes.a.run[0].cmd: a process has either":     func(e *Experiment) { e.Nodes[0].Run[0].Args = []string{"date"} },
		"nodes.a.run[0].cmd[1]: an argument cannot":    func(e *Experiment) { e.Nodes[0].Run[0] = Process{Args: []string{"x", "\x00"}} },
		"nodes.a.run[0].cmd: a command has 131072":     func(e *Experiment) { e.Nodes[0].Run[0].Script = strings.Repeat("x", 128<<10) },
		"nodes.a.run[0].expect: a process can be":      func(e *Experiment) { e.Nodes[0].Run[0].Expect = Expectation{Status: 1, Any: true} },
		"links[0].rate: rate is NaN":                   func(e *Experiment) { e.Links[0].Rate = nan },
		"links[0].rate: rate is +Inf":                  func(e *Experiment) { e.Links[0].Rate = math.Inf(1) },
		"links[0].loss: loss is NaN%":                  func(e *Experiment) { e.Links[0].Loss = nan },
		"links[0].queue: queue is -1":                  func(e *Experiment) { e.Links[0].Queue = -1 },
		`links[0].policy: there is no policy "RED"`:    func(e *Experiment) { e.Links[0].Policy = "RED" },
		"events[0]: the event does nothing":            func(e *Experiment) { e.Events[0] = Event{Link: ab} },
		"events[0].link: link does not go with heal":   func(e *Experiment) { e.Events[0].Link = ab },
		"events[0].node: node does not go with heal":   func(e *Experiment) { e.Events[0].Node = "a" },
		"events[0].set.queue: queue is 0":              func(e *Experiment) { e.Events[0] = Event{Link: ab, Set: LinkChange{Queue: new(0)}} },
		"events[0].set.tdf: the TDF is -1":             func(e *Experiment) { e.Events[0] = Event{Node: "b", TDF: -1} },
		"events[0].signal: the signal is 65":           func(e *Experiment) { e.Events[0] = Event{Node: "a", Signal: 65} },
		"events[0].step: step is 2562047h":             func(e *Experiment) { e.Events[0] = Event{Node: "a", Step: math.MinInt64} },
		"events[0].process: node \"a\" has no process": func(e *Experiment) { e.Events[0] = Event{Node: "a", Kill: true, Process: new(-1)} },
		"events[0].partition: a partition needs":       func(e *Experiment) { e.Events[0] = Event{Partition: [][]string{}} },
	} {
		e := soundExperiment()
		spoil(e)
		if _, err := e.Check(); err == nil || !strings.HasPrefix(err.Error(), want) || strings.ContainsAny(err.Error(), "\n\x1b") {
			t.Errorf("got %v, want only %s", err, want)
		}
	}
}

func TestCheckStopsAtTwentyMistakes(t *testing.T) {
	e := soundExperiment()
	e.Events = make([]Event, 1000)
	if _, err := e.Check(); err == nil || strings.Count(err.Error(), "\n") != 20 || !strings.HasSuffix(err.Error(), "more mistakes than these 20") {
		t.Error(err)
	}
}

func TestCheckWarns(t *testing.T) {
	for want, change := range map[string]func(*Experiment){
		`switch "s" has no link`:           func(e *Experiment) { e.Switches = []string{"s"} },
		`node "c" has no link`:             func(e *Experiment) { e.Nodes = append(e.Nodes, Node{Name: "c"}) },
		"there is nothing to wait for":     func(e *Experiment) { e.Nodes[0].Run[0].Daemon = true },
		"events[0]: its time of 2ns is af": func(e *Experiment) { e.Duration, e.Events[0].At = 1, 2 },
		"nodes.a.run[0]: its time of 2ns":  func(e *Experiment) { e.Duration, e.Nodes[0].Run[0].At = 1, 2 },
		`nodes.a.run[1]: "10" is a comman`: func(e *Experiment) { e.Nodes[0].Run = []Process{{Script: "sleep"}, {Script: "10"}} },
		`nodes "a" and "c" are connected only through another node`: func(e *Experiment) {
			e.Nodes, e.Links = append(e.Nodes, Node{Name: "c"}), append(e.Links, Link{Between: [2]string{"b", "c"}})
		},
	} {
		e := soundExperiment()
		change(e)
		if warnings, err := e.Check(); err != nil || len(warnings) != 1 || !strings.HasPrefix(warnings[0], want) {
			t.Errorf("got %q, %v; want only %s", warnings, err, want)
		}
	}
}

func TestANodeHasTheDefaultsOfACommandButNoStartTime(t *testing.T) {
	c, err := (&Node{Clock: Instructions, Root: "/", Chaos: true}).settings()
	if err != nil || c.CPUSpeed != 1e9 || c.Quantum != time.Millisecond || c.CPUs != 2 || c.Root != "" || !c.Chaos || !c.StartTime.IsZero() {
		t.Errorf("got %+v, %v", c, err)
	}
}
