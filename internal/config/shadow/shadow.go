// Package shadow turns a configuration of the Shadow simulator into an experiment file.
// Each value of the result has the position of the one that it came from.
package shadow

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/vtsandbox/vtsandbox/internal/base/suggest"
	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/internal/config/yamltree"
)

// Recognizes reports whether a file is a Shadow configuration, as opposed to an experiment file.
func Recognizes(root *yamltree.Value) bool {
	has := func(key string) bool { _, ok := root.Get(key); return ok }
	return !has("version") && !has("nodes") && (has("hosts") || has("general") && has("network"))
}

type converter struct {
	*yamltree.Form
	dir  string
	file *yamltree.Value

	template string // the folder whose hosts/NAME is each host's working folder
	pcap     bool   // by default
	network  network
	hosts    []host
	events   []*yamltree.Value
	braces   bool // some text needs the variable that stands for {{

	dropped  map[string]bool
	warnings []string
}

// Convert returns the experiment file for a configuration, resolving relative paths against dir. The result is invalid if form has
// gained a mistake.
func Convert(form *yamltree.Form, root *yamltree.Value, dir string) (file *yamltree.Value, warnings []string) {
	form.OncePerPlace = true
	c := &converter{Form: form, dir: dir, dropped: map[string]bool{}}
	c.file = root.NewMapping(root.NewEntry("version", "1"), root.NewEntry("start_time", "2000-01-01"))
	var hosts yamltree.Entry
	defaults := func(e yamltree.Entry) { c.hostOptions(e, e.Key+".", &c.pcap) }
	c.read(root.Under("the configuration"), "", yamltree.Fields{
		"general":              c.general,
		"network":              c.readNetwork,
		"experimental":         func(e yamltree.Entry) { c.read(e, "experimental.", nil) },
		"host_option_defaults": defaults,
		"host_defaults":        defaults,
		"hosts":                func(e yamltree.Entry) { hosts = e },
	}, "general", "network", "hosts")
	if c.Failures > 0 {
		return nil, nil
	}
	nodes := hosts.NewMapping()
	for _, entry := range c.Entries(hosts, "{server: {network_node_id: 0}}") {
		nodes.Entries = append(nodes.Entries, yamltree.Entry{Position: entry.Position, Key: entry.Key, Value: c.host(entry)})
	}
	if c.Failures > 0 {
		return nil, nil
	}
	if c.braces {
		c.file.Set(root.NewMapping(root.NewEntry("braces", "{{")).Under("vars"))
	}
	c.file.Set(nodes.Under("nodes"))
	c.addNetwork()
	if len(c.events) > 0 {
		c.file.Set(root.NewList(c.events...).Under("events"))
	}
	if len(c.dropped) > 0 {
		warnings = []string{"these options of Shadow's do not carry over: " + strings.Join(slices.Sorted(maps.Keys(c.dropped)), ", ")}
	}
	return c.file, append(warnings, c.warnings...)
}

// read is like [yamltree.Form.Read], but only notes an unknown key, since Shadow's options differ between its versions.
func (c *converter) read(e yamltree.Entry, prefix string, fields yamltree.Fields, required ...string) {
	before := c.Failures
	for _, entry := range c.Entries(e, "{key: value}") {
		read, known := fields[entry.Key]
		switch {
		case entry.Value.Kind == yamltree.Null, strings.HasPrefix(entry.Key, "x-"):
		case known:
			read(entry)
		default:
			name := prefix + entry.Key
			if nearest := suggest.Nearest(entry.Key, slices.Sorted(maps.Keys(fields))); nearest != "" && !slices.Contains(unsupported, entry.Key) {
				name += fmt.Sprintf(" (did you mean %q?)", nearest)
			}
			c.dropped[name] = true
		}
	}
	for _, key := range required {
		if entry, ok := e.Value.Get(key); (!ok || entry.Value.Kind == yamltree.Null) && c.Failures == before {
			c.Fail(e.Position, "%s needs %q", e.Key, key)
		}
	}
}

// unsupported has the options whose names are close to those of others.
var unsupported = []string{"data_directory", "stop_time"}

func (c *converter) general(e yamltree.Entry) {
	c.read(e, "general.", yamltree.Fields{
		"stop_time":          func(e yamltree.Entry) { c.file.Set(c.time(e).Under("duration")) },
		"seed":               c.file.Set,
		"template_directory": yamltree.Into(c.Form, &c.template, units.Path),
	}, "stop_time")
}

func (c *converter) time(e yamltree.Entry) *yamltree.Value {
	v := e.Value.NewText("")
	yamltree.Into(c.Form, &v.Text, func(text string) (string, error) {
		d, err := units.TimeIn("s")(text)
		return units.FormatTime(d), err
	})(e)
	return v
}

// literal keeps a text from being read as one that uses variables.
func (c *converter) literal(at yamltree.Position, text string) *yamltree.Value {
	c.braces = c.braces || strings.Contains(text, "{{")
	return at.NewText(strings.ReplaceAll(text, "{{", "{{braces}}"))
}
