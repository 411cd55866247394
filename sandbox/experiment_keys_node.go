package sandbox

import (
	"errors"
	"net/netip"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/vtsandbox/vtsandbox/internal/base/suggest"
	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/internal/config/yamltree"
)

func (f *experimentForm) node(entry yamltree.Entry) Node {
	n := Node{Name: entry.Key}
	entry.Key = "node " + yamltree.Quote(n.Name)
	f.Read(entry, "{run: COMMAND}", yamltree.Fields{
		"run": func(list yamltree.Entry) {
			if f.fits(yamltree.Entry{Position: list.Position, Key: "processes"}, len(list.Value.Items), maxExperimentParts) {
				for _, item := range yamltree.Items(list, "a process") {
					n.Run = append(n.Run, f.process(item))
				}
			}
		},
		"count":      writtenOut,
		"address":    func(list yamltree.Entry) { f.addresses(list, &n) },
		"env":        f.env(&n.Env),
		"pcap":       yamltree.Into(f.Form, &n.Pcap, units.Bool),
		"skew":       yamltree.Into(f.Form, &n.Skew, units.Skew),
		"stack":      yamltree.Into(f.Form, &n.Stack, units.Word(VirtualStack, KernelStack)),
		"start_time": yamltree.Into(f.Form, &n.StartTime, f.startTime),
		"clock":      yamltree.Into(f.Form, &n.Clock, units.Word(Events, Instructions, CPUTime, Dilated)),
		"cpu_speed":  yamltree.Into(f.Form, &n.CPUSpeed, units.Speed),
		"counter":    yamltree.Into(f.Form, &n.Counter, units.Word("auto", Perf, Emulated)),
		"tdf": func(tdf yamltree.Entry) {
			n.AdaptiveTDF = strings.EqualFold(tdf.Value.Text, "auto")
			if !n.AdaptiveTDF {
				yamltree.Into(f.Form, &n.TDF, units.Factor)(tdf)
			}
		},
		"disk":      func(disk yamltree.Entry) { n.Disk = f.disk(disk) },
		"quantum":   yamltree.Into(f.Form, &n.Quantum, nonZeroTime),
		"cpus":      yamltree.Into(f.Form, &n.CPUs, units.Count),
		"chaos":     yamltree.Into(f.Form, &n.Chaos, units.Bool),
		"rootfs":    yamltree.Into(f.Form, &n.Root, units.Path),
		"keep_code": yamltree.Into(f.Form, &n.KeepCode, units.Bool),
	})
	if n.Counter == "auto" {
		n.Counter = ""
	}
	if n.Root != "" && !filepath.IsAbs(n.Root) {
		n.Root = filepath.Join(f.dir, n.Root)
	}
	return n
}

// disk takes the value of --disk, or its settings as a mapping.
func (f *experimentForm) disk(entry yamltree.Entry) string {
	if entry.Value.Kind != yamltree.Mapping {
		return f.Text(entry)
	}
	var settings []string
	for _, setting := range entry.Value.Entries {
		settings = append(settings, setting.Key+"="+f.Text(setting))
	}
	return strings.Join(settings, ",")
}

func (f *experimentForm) addresses(list yamltree.Entry, n *Node) {
	for _, item := range yamltree.Items(list, "address") {
		var address netip.Prefix
		yamltree.Into(f.Form, &address, units.Address)(item)
		if !address.IsValid() {
			continue
		}
		target := &n.IPv6
		if address.Addr().Is4() {
			target = &n.IPv4
		}
		if target.IsValid() {
			f.Fail(item.Position, "a node has one IPv4 and one IPv6 address, and this one has %s already", *target)
		}
		*target = address
	}
}

func (f *experimentForm) process(entry yamltree.Entry) (p Process) {
	cmd := func(cmd yamltree.Entry) {
		if cmd.Value.Kind == yamltree.List {
			p.Args = f.texts(cmd, "an argument")
		} else if cmd.Value.Kind != yamltree.Null {
			p.Script = f.Text(cmd)
		}
	}
	if entry.Value.Kind != yamltree.Mapping {
		cmd(entry)
		return p
	}
	// In a list, "- echo a: b" is a mapping.
	if entries := entry.Value.Entries; len(entries) == 1 && strings.Contains(entries[0].Key, " ") {
		f.Fail(entry.Position, `a command with ": " in it must be in quotes`)
		return p
	}
	f.Require(entry, "cmd", "sleep 1")
	f.Read(entry, "{cmd: sleep 1}", yamltree.Fields{
		"cmd":    cmd,
		"at":     yamltree.Into(f.Form, &p.At, units.Time),
		"daemon": yamltree.Into(f.Form, &p.Daemon, units.Bool),
		"env":    f.env(&p.Env),
		"expect": yamltree.Into(f.Form, &p.Expect, parseExpectation),
	})
	return p
}

func parseExpectation(text string) (Expectation, error) {
	text = strings.ToLower(strings.TrimSpace(text))
	if status, err := strconv.Atoi(strings.TrimSuffix(text, ".0")); err == nil {
		return Expectation{Status: status}, nil
	} else if text == "running" || text == "any" {
		return Expectation{Running: text == "running", Any: text == "any"}, nil
	}
	signal, err := units.Signal(text)
	if err == nil {
		return Expectation{Signal: signal}, nil
	} else if nearest := suggest.Nearest(text, []string{"running", "any"}); nearest != "" {
		return Expectation{}, errors.New("is unknown" + suggest.Hint(text, []string{nearest}))
	} else if errors.Is(err, units.ErrMistypedSignal) {
		return Expectation{}, err
	}
	return Expectation{}, errors.New("must be an exit status, a signal such as SIGTERM, running or any")
}
