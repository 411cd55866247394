package sandbox

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/config/yamltree"
)

const version1Experiment = "../tests/testdata/v1/experiment.yaml"

func TestAnExperimentOfVersion1IsReadWhole(t *testing.T) {
	const s, ms = time.Second, time.Millisecond
	dir, _ := filepath.Abs(filepath.Dir(version1Experiment))
	want := &Experiment{
		Seed: new(uint64(42)), Duration: 90 * time.Minute, StartTime: time.Date(2040, 7, 1, 12, 0, 0, 0, time.UTC), Dir: dir,
		Batch: new(100 * time.Microsecond), Env: map[string]string{"LANG": "C", "RETRIES": "010"},
		Nodes: []Node{{
			Name: "server", IPv4: netip.MustParsePrefix("10.1.0.1/16"), IPv6: netip.MustParsePrefix("fd01::1/64"),
			Env: map[string]string{"ROLE": "server"}, Stack: VirtualStack, Pcap: true, Skew: 1e-4, StartTime: time.Date(2040, 7, 2, 0, 0, 0, 0, time.UTC),
			Clock: Instructions, CPUSpeed: 250e6, Counter: Emulated, Quantum: ms / 2, CPUs: 4, Chaos: true, Root: dir, KeepCode: true,
			Run: []Process{
				{Script: "iperf3 -s", Daemon: true, Expect: Expectation{Running: true}},
				{Args: []string{"curl", "http://client:8080/", "1.50"}, At: s, Env: map[string]string{"TRY": "1"}, Expect: Expectation{Status: 7}},
			},
		}, {
			Name: "client", IPv4: netip.MustParsePrefix("10.1.0.2/24"), Clock: CPUTime, TDF: 4,
			Run: []Process{
				{Script: "date"}, {Args: []string{"sleep", "010"}},
				{Script: "echo one\necho two\n", Expect: Expectation{Signal: syscall.SIGTERM}}, {Script: "false", Expect: Expectation{Any: true}},
			},
		}, {Name: "adaptive", Clock: Dilated, AdaptiveTDF: true, Run: []Process{{Script: "uptime"}}}, {Name: "idle"}},
		Switches: []string{"s1"},
		Links: []Link{
			{Between: [2]string{"s1", "server"}, Rate: 1e8, Delay: 10 * ms, Jitter: ms, Loss: 0.001, MTU: 9000, Queue: 100, Policy: CoDel},
			{Between: [2]string{"client", "s1"}, Rate: 1e8, Policy: RED},
			{Between: [2]string{"adaptive", "s1"}, Policy: DropTail, Down: true},
			{Between: [2]string{"idle", "s1"}},
		},
		Events: []Event{
			{At: 5 * s, Link: [2]string{"server", "s1"}, Set: LinkChange{new(1e9), new(2 * ms), new(0 * ms), new(0.0), new(10), new(false), nil}},
			{At: 6 * s, Partition: [][]string{{"server", "idle"}}},
			{At: 7 * s, Partition: [][]string{{"server"}, {"client", "idle"}}},
			{At: 8 * s, Heal: true},
			{At: 9 * s, Node: "server", Signal: syscall.SIGHUP, Process: new(0)},
			{At: 10 * s, Node: "server", Kill: true},
			{At: 11 * s, Node: "server", Restart: true, Process: new(1)},
			{At: 60 * s, Node: "client", Pause: 5 * s},
			{At: 13 * s, Node: "client", Step: -2 * s},
			{Node: "client", Skew: new(-0.01), TDF: 2},
		},
	}
	got, err := ReadExperiment(version1Experiment)
	if err != nil {
		t.Fatal(err)
	}
	if warnings, err := got.Check(); err != nil || len(warnings) > 0 || !reflect.DeepEqual(got, want) {
		t.Errorf("%v, %v\n got %+v\nwant %+v", warnings, err, got, want)
	}
	if _, err := os.Stat(filepath.Join(dir, "proc")); err == nil {
		t.Error("checking made a folder in the root file system")
	}
}

func TestWholeNumbersMayHaveAFractionOfZero(t *testing.T) {
	for _, version := range []string{`1.0`, `"1"`, `"1.0"`, `1.0.0`} {
		e, mistakes := parseExperiment([]byte(`{"version": `+version+`, "seed": 7.0, "nodes": {"a": {"count": 2.0, "cpus": 4.0, "run": {"cmd": "false", "expect": 1.0}}}}`), "", nil, time.Now)
		if len(mistakes) > 0 || *e.Seed != 7 || len(e.Nodes) != 2 || e.Nodes[1].CPUs != 4 || e.Nodes[1].Run[0].Expect.Status != 1 {
			t.Errorf("version %s: %+v, %v", version, e, mistakes)
		}
	}
}

func TestAFilesOffsetsCountFromOneInstant(t *testing.T) {
	date := time.Date(2030, 5, 9, 0, 0, 0, 0, time.UTC)
	passing := func() time.Time {
		date = date.AddDate(0, 0, 1)
		return date
	}
	e, mistakes := parseExperiment([]byte("version: 1\nstart_time: +3d\nnodes: {a: {start_time: -36h, count: 2}, b: {start_time: now}}"), "", nil, passing)
	if len(mistakes) > 0 {
		t.Fatal(mistakes)
	}
	var got []string
	for _, start := range []time.Time{e.StartTime, e.Nodes[0].StartTime, e.Nodes[1].StartTime, e.Nodes[2].StartTime} {
		got = append(got, start.Format("01-02T15"))
	}
	if fmt.Sprint(got) != "[05-13T00 05-08T12 05-08T12 05-10T00]" {
		t.Error(got)
	}
}

func mistakesIn(text string) string {
	_, mistakes := parseExperiment([]byte(text), "/tmp", nil, time.Now)
	var lines []string
	for _, mistake := range mistakes {
		lines = append(lines, mistake.Error())
	}
	return strings.Join(lines, "\n")
}

// What follows the first two is on line 3, and what follows the last is on line 6.
const (
	beforeNodeKey = "version: 1\nnodes: {z: {address: 10.9.0.1}, a: {\n"
	beforeTopKey  = "version: 1\nnodes: {a: {run: date}, bob: }\n"
	beforeEvent   = beforeTopKey + "switches: [s]\nlinks: [{between: [a, s], delay: 5ms, jitter: 2ms}]\nevents:\n"
)

var mistakenExperiments = map[string]string{
	"":                           "1:1: the file is empty; an experiment starts with version: 1",
	"nodes: {a: }":               `1:1: the file needs "version", as in version: 1`,
	"version: 2\nnew: 1":         `1:10: version "2" needs a newer vtsandbox; this one reads version 1`,
	"version: 1.1":               `1:10: version "1.1" needs a newer vtsandbox; this one reads version 1`,
	"version: 1.x":               `1:10: version "1.x" must be 1`,
	"version: 1 // a note":       `1:10: version "1 // a note" must be 1 (// does not start a comment; use #)`,
	"version: 1# a note":         `1:10: version "1# a note" must be 1 (# starts a comment only after a space)`,
	beforeTopKey + "_comment: x": `3:1: unknown key "_comment" in the file; a comment starts with #, in JSON too`,
	"version: 1":                 "1:1: an experiment needs at least one node, as in nodes: {a: {run: date}}",
	"version: 1\nnodes: [a, b]":  "2:8: nodes must be a mapping such as {server: {}, client: {}}, not a list",
	"version: 1\nnodes:\n  ../x:\n  1.2:\n  LocalHost:\n  a:\n  A:": `3:3: the name "../x" must start with a letter or digit, and have only those (in ASCII), -, _ and inner dots
4:3: the name "1.2" would be read as an IP address; put a letter in it
5:3: the name "LocalHost" is taken: on every node it means that node
7:3: the name "A" is taken by "a"; those of nodes and switches must differ in more than case`,

	beforeTopKey + "link: []":               `3:1: unknown key "link" in the file; did you mean "links"?`,
	beforeTopKey + "duration: 60":           `3:11: duration "60" needs a unit, as in 60s or 60ms`,
	beforeTopKey + "duration:":              `3:1: duration has no value`,
	beforeTopKey + "duration: 900000h":      `3:11: duration is 900000h, and must be at most 100 years`,
	beforeTopKey + "batch: 11ms":            `3:8: batch is 11ms, and must be at most 10ms`,
	beforeTopKey + "start_time: 2999-01-01": `3:13: start_time "2999-01-01" is not between 1970 and 2230`,
	beforeTopKey + `env: {A: "\0"}`:         `3:10: a variable cannot hold a NUL byte`,
	beforeTopKey + `seed: "\e[2J"`:          `3:7: seed "\x1b[2J" must be a whole number from 0 to 2^64-1`,

	beforeTopKey + "links:\n- {between: [a, bbo]}":                   `4:17: there is no node or switch "bbo"; did you mean "bob"?`,
	beforeTopKey + "links:\n- {between: [a, eve]}":                   `4:17: there is no node or switch "eve"; use a or bob`,
	beforeTopKey + "links:\n- {between: [a, a]}":                     `4:17: a link cannot join "a" to itself`,
	beforeTopKey + "links:\n- {bteween: [a, bob]}":                   `4:4: unknown key "bteween" in a link; did you mean "between"?`,
	beforeTopKey + "links:\n- {between: [a, bob], delay:1ms}":        `4:23: unknown key "delay:1ms" in a link; put a space after the colon`,
	beforeTopKey + "links:\n- between: [a, bob]\n- between: [bob,a]": `5:3: there is already a link between "bob" and "a"; one link carries both directions`,
	beforeTopKey + "links:\n- {between: [a, bob], jitter: 1ms}":      `4:31: jitter is 1ms, and must be at most the delay of 0s between "a" and "bob"`,
	beforeTopKey + "links:\n- between: [a, bob]\n  rate: 0.5bit\n  delay: 2h\n  loss: 101%\n  queue: 1e8\n  mtu: 576\n- {between: [a], policy: codle}": `5:9: rate is 0.5 bit/s, and must be from 1 bit/s to 1 Pbit/s
6:10: delay is 2h, and must be at most 1h
7:9: loss is 101%, and must be from 0% to 100%
8:10: queue is 100000000 packets, and must be from 1 to 10000000
9:8: mtu is 576, and must be from 1280 to 65535
10:13: between must be a list of two names, such as [a, b]
10:26: policy "codle" is unknown; did you mean "codel"?`,

	beforeNodeKey + "cpu-speed: 1G}}":                  `3:1: unknown key "cpu-speed" in node "a"; did you mean "cpu_speed"?`,
	beforeNodeKey + "cpu_speed: 1G, cpus: 9999}}":      "3:12: only the instructions clock has a CPU speed and a counter\n3:22: the number of CPUs is 9999, and must be from 1 to 1024",
	beforeNodeKey + "clock: event}}":                   `3:8: clock "event" is unknown; did you mean "events"?`,
	beforeNodeKey + "stack: host}}":                    `3:8: stack "host" is unknown; use virtual or kernel`,
	beforeNodeKey + "skew: 51%}}":                      `3:7: skew is 51%, and must be from -50% to 50%`,
	beforeNodeKey + "address: 10.9.0.1/8}}":            `3:10: the address 10.9.0.1 is taken by node "z"`,
	beforeNodeKey + "address: 127.0.0.2}}":             `3:10: the address 127.0.0.2/24 is a loopback address, which no other node can reach`,
	beforeNodeKey + "address: 10.0.0.255}}":            `3:10: the address 10.0.0.255/24 is the first or last of its subnet, which no host may have`,
	beforeNodeKey + "address: '::ffff:10.0.0.1'}}":     `3:10: the address ::ffff:10.0.0.1/64 is IPv4 in IPv6 form; write 10.0.0.1`,
	beforeNodeKey + "address: [fd00::1, fd00::2]}}":    `3:20: a node has one IPv4 and one IPv6 address, and this one has fd00::1/64 already`,
	beforeNodeKey + "run: [date, '']}}":                `3:13: the command is empty`,
	beforeNodeKey + "run: {cmd: echo x, yy}}}":         `3:20: unknown key "yy" in a process; if it is part of the text before the comma, put all of that in quotes`,
	beforeNodeKey + "run: {cmd: x, expect: 256}}}":     `3:23: the exit status is 256, and must be from 0 to 255`,
	beforeNodeKey + "run: {cmd: x, expect: rnuning}}}": `3:23: expect "rnuning" is unknown; did you mean "running"?`,

	beforeEvent + "- {heal: true}":                                      `6:3: an event needs "at", as in at: 5s`,
	beforeEvent + "- {at: -1s, heal: true}":                             `6:8: at is -1s, and must not be negative`,
	beforeEvent + "- {at: 1s, kill: true}":                              `6:3: kill needs a node, as in node: a`,
	beforeEvent + "- {at: 1s, node: a, kill: no}":                       `6:27: kill "no" must be true, or else left out`,
	beforeEvent + "- {at: 1s, node: s, pause: 1s}":                      `6:18: "s" is a switch, and only a node will do here`,
	beforeEvent + "- {at: 1s, node: bob, kill: true}":                   `6:18: node "bob" runs no process`,
	beforeEvent + "- {at: 1s, node: a, kill: true, pause: 1s}":          `6:40: an event does one thing, and this has kill and pause; make it several with the same time`,
	beforeEvent + "- {at: 1s, node: a, signal: HUP, process: 1}":        `6:43: node "a" has no process 1; they count from 0, and its last is 0`,
	beforeEvent + "- {at: 1s, node: a, step: 1s, process: 0}":           `6:40: process goes only with signal, kill or restart`,
	beforeEvent + "- {at: 1s, node: a, step: -600000h}":                 `6:27: the step takes the clock to 1966-07-22T00:00:01Z, which is not between 1970 and 2230`,
	beforeEvent + "- {at: 1s, node: a, set: {tdf: 2}}":                  `6:32: only the cputime and dilated clocks have a TDF, and only the dilated clock can have an adaptive one instead`,
	beforeEvent + "- {at: 1s, link: [a, bob], set: {down: true}}":       `6:12: there is no link between "a" and "bob"`,
	beforeEvent + "- {at: 1s, partition: [[a], [bob, a]]}":              `6:35: node "a" is in the partition twice`,
	beforeEvent + "- {at: 1s, partition: [a, s]}":                       `6:27: "s" is a switch, and only a node will do here`,
	beforeEvent + shorterDelay + "- {at: 3s, link: [a, s], " + noJitter: `6:26: from 2s on, the link's jitter of 2ms is more than its delay of 1ms; set both in one event`,
	beforeEvent + shorterDelay + "- {at: 1s, link: [a, s], " + noJitter: "",
}

const shorterDelay, noJitter = "- {at: 2s, link: [s, a], set: {delay: 1ms}}\n", "set: {jitter: 0}}"

func TestMistakesInAFileHaveTheirLineAndColumn(t *testing.T) {
	for text, want := range mistakenExperiments {
		if got := mistakesIn(text); got != want {
			t.Errorf("%s\n got %s\nwant %s", text, got, want)
		}
	}
}

func TestTheLargestExperimentIsReadAndOneMoreNodeIsNot(t *testing.T) {
	var links, nodes strings.Builder
	for i := range maxExperimentNodes {
		fmt.Fprintf(&links, "- {between: [n%d, s], delay: 1ms}\n", i)
		fmt.Fprintf(&nodes, "  n%d:\n    run: date\n", i)
	}
	text := "version: 1\nswitches: s\nlinks:\n" + links.String() + "nodes:\n" + nodes.String()
	if e, mistakes := parseExperiment([]byte(text), "", nil, time.Now); len(mistakes) > 0 || e.Nodes[9999].Name != "n9999" || len(e.Links) != 10_000 {
		t.Errorf("mistakes %v", mistakes)
	}
	if got := mistakesIn(text + "  more:\n"); got != "10004:1: there are 10001 nodes, and the limit is 10000" {
		t.Error(got)
	}
}

func TestAnExperimentFromADescriptorHasTheWorkingFolder(t *testing.T) {
	file, err := os.Open(version1Experiment)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	here, _ := os.Getwd()
	if e, err := ReadExperiment(fmt.Sprint("/dev/fd/", file.Fd())); err != nil || e.Dir != here {
		t.Errorf("got %+v, %v", e, err)
	}
}

func FuzzReadExperiment(f *testing.F) {
	whole, err := os.ReadFile(version1Experiment)
	if err != nil {
		f.Fatal(err)
	}
	f.Add(whole)
	f.Add([]byte(shadowConfiguration))
	f.Add([]byte(beforeNodes + " h: {count: {{n / 9}}, run: h{{(i + 1) % n}}}\ntopology: {ring: 3, hosts: {h: s1}, rate: {{rate}}}"))
	for text := range mistakenExperiments {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		e, mistakes := parseExperiment(data, "/tmp", nil, time.Now)
		if _, err := e.Check(); (err == nil) != (len(mistakes) == 0) {
			t.Errorf("reading gave %v, and checking %v", mistakes, err)
		}
		for _, mistake := range mistakes {
			if mistake.Cause != yamltree.Printable(mistake.Cause) {
				t.Errorf("%q is not fit for a terminal", mistake.Cause)
			}
		}
	})
}
