package shadow

import (
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/internal/config/topogen"
	"github.com/vtsandbox/vtsandbox/internal/config/yamltree"
)

// Shadow starts a process in shadow.data/hosts/NAME. Relative paths climb from there to the folder that a node sees as its working
// folder.
const climb, workingFolder = "../../../", "/run/work/"

type host struct {
	topogen.Host
	name string
	at   yamltree.Position
}

func (c *converter) hostOptions(e yamltree.Entry, prefix string, pcap *bool) {
	c.read(e, prefix, yamltree.Fields{
		"pcap_enabled":   yamltree.Into(c.Form, pcap, units.Bool),
		"pcap_directory": func(yamltree.Entry) { *pcap = true },
	})
}

func (c *converter) host(e yamltree.Entry) *yamltree.Value {
	h, node, pcap := host{name: e.Key, at: e.Position}, e.NewMapping(), c.pcap
	options := func(e yamltree.Entry) { c.hostOptions(e, "hosts.*."+e.Key+".", &pcap) }
	e.Key = "host " + yamltree.Quote(h.name)
	c.read(e, "hosts.*.", yamltree.Fields{
		"network_node_id": yamltree.Into(c.Form, &h.Vertex, c.network.vertex),
		"bandwidth_up":    yamltree.Into(c.Form, &h.Up, units.Bandwidth),
		"bandwidth_down":  yamltree.Into(c.Form, &h.Down, units.Bandwidth),
		"host_options":    options,
		"options":         options,
		// Shadow has no subnets. In a narrow one, an address that ends in 0 or 255 could not be a host's.
		"ip_addr": func(e yamltree.Entry) { node.Set(e.Value.NewEntry("address", c.Text(e)+"/8")) },
		"processes": func(list yamltree.Entry) {
			run := list.NewList()
			for i, item := range yamltree.Items(list, "a process") {
				run.Items = append(run.Items, c.process(item, h.name, i))
			}
			node.Set(run.Under("run"))
		},
	}, "network_node_id")
	c.hosts = append(c.hosts, h)
	if pcap {
		node.Set(e.NewEntry("pcap", "true"))
	}
	return node
}

func (c *converter) process(e yamltree.Entry, host string, index int) *yamltree.Value {
	var path string
	var args []string
	cmd := e.NewList()
	process := e.NewMapping(cmd.Under("cmd"))
	shutdown := e.NewMapping(e.NewEntry("at", ""), e.NewEntry("node", host), e.NewEntry("process", strconv.Itoa(index)), e.NewEntry("signal", "SIGTERM"))
	c.read(e, "hosts.*.processes.", yamltree.Fields{
		"path":                 yamltree.Into(c.Form, &path, units.Path),
		"args":                 func(e yamltree.Entry) { args = c.arguments(e) },
		"environment":          func(e yamltree.Entry) { process.Set(c.environment(e).Under("env")) },
		"start_time":           func(e yamltree.Entry) { process.Set(c.time(e).Under("at")) },
		"expected_final_state": func(e yamltree.Entry) { process.Set(c.finalState(e).Under("expect")) },
		"shutdown_signal":      func(e yamltree.Entry) { shutdown.Set(e.Value.Under("signal")) },
		"shutdown_time": func(e yamltree.Entry) {
			shutdown.Set(c.time(e).Under("at"))
			c.events = append(c.events, shutdown)
		},
	}, "path")
	for _, word := range append(c.program(host, path), args...) {
		if before, after, found := strings.Cut(word, climb); found && (before == "" || strings.HasSuffix(before, "=")) {
			word = before + workingFolder + after
		}
		cmd.Items = append(cmd.Items, c.literal(e.Position, word))
	}
	return process
}

// program returns the words that start it in the host's folder of the template, if there is one.
func (c *converter) program(host, path string) []string {
	if c.template != "" {
		folder := filepath.Join(withHome(c.template), "hosts", host)
		if info, err := os.Stat(c.resolve(folder)); err == nil && info.IsDir() {
			path = withHome(path)
			if strings.Contains(path, "/") && !filepath.IsAbs(path) {
				path = filepath.Join(workingFolder, path)
			}
			return []string{"env", "-C", folder, path}
		}
	}
	return []string{withHome(path)}
}

func withHome(path string) string {
	if home, err := os.UserHomeDir(); err == nil && strings.HasPrefix(path, "~/") {
		return filepath.Join(home, path[2:])
	}
	return path
}

func (c *converter) resolve(path string) string {
	path = withHome(path)
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(c.dir, path)
}

func (c *converter) arguments(e yamltree.Entry) (args []string) {
	if e.Value.Kind == yamltree.List {
		for _, item := range yamltree.Items(e, "an argument") {
			args = append(args, c.Text(item))
		}
		return args
	}
	args, ok := splitWords(c.Text(e))
	if !ok {
		c.Fail(e.Value.Position, "args has a quote that is never closed, or ends in a backslash")
	}
	return args
}

// environment takes a mapping, or Shadow 2's A=1;B=2.
func (c *converter) environment(e yamltree.Entry) *yamltree.Value {
	env := e.NewMapping()
	if e.Value.Kind == yamltree.Scalar {
		for variable := range strings.SplitSeq(e.Value.Text, ";") {
			if name, value, _ := strings.Cut(variable, "="); variable != "" {
				env.Set(c.literal(e.Value.Position, value).Under(name))
			}
		}
		return env
	}
	for _, variable := range c.Entries(e, "{NAME: value}") {
		env.Entries = append(env.Entries, c.literal(variable.Position, c.Text(variable)).Under(variable.Key))
	}
	return env
}

func (c *converter) finalState(e yamltree.Entry) *yamltree.Value {
	if entries := e.Value.Entries; len(entries) == 1 && (entries[0].Key == "exited" || entries[0].Key == "signaled") {
		v := entries[0].Value.NewText(c.Text(entries[0]))
		if entries[0].Key == "signaled" {
			yamltree.Into(c.Form, &v.Text, signalName)(entries[0])
		}
		return v
	} else if e.Value.Text != "running" {
		c.Fail(e.Value.Position, "expected_final_state must be running, {exited: STATUS} or {signaled: SIGNAL}")
	}
	return e.Value
}

// signalName is needed since expect would take a number for an exit status.
func signalName(text string) (string, error) {
	signal, err := units.Signal(text)
	if name := unix.SignalName(signal); err != nil || name != "" {
		return name, err
	}
	return "", errors.New("is a real-time signal, which cannot be expected")
}
