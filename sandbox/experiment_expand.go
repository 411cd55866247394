package sandbox

import (
	"slices"
	"strings"

	"github.com/vtsandbox/vtsandbox/internal/config/expand"
	"github.com/vtsandbox/vtsandbox/internal/config/shadow"
	"github.com/vtsandbox/vtsandbox/internal/config/topologykey"
	"github.com/vtsandbox/vtsandbox/internal/config/yamltree"
)

var countedSections = map[string]expand.Section{
	"nodes":  {Named: true, Most: maxExperimentNodes},
	"wifi":   {Named: true, Most: maxExperimentParts},
	"links":  {Most: maxExperimentParts},
	"events": {Most: maxExperimentParts},
}

// writeOut returns the file with every node, switch, link and event in it, unless it finds a mistake.
func (f *experimentForm) writeOut(root *yamltree.Value, vars map[string]string) (file *yamltree.Value, warnings []string) {
	if root.Kind == yamltree.Null {
		f.Fail(root.Position, "the file is empty; an experiment starts with version: %d", experimentVersion)
		return nil, nil
	}
	if shadow.Recognizes(root) {
		root, warnings = shadow.Convert(f.Form, root, f.dir)
		if f.Failures > 0 {
			return nil, nil
		}
	}
	// The keys of another version would all look like mistakes.
	if version, ok := root.Get("version"); ok {
		yamltree.Into(f.Form, new(int), knownVersion)(version)
		if f.Failures > 0 {
			return nil, nil
		}
	}
	own := *root
	own.Entries = slices.DeleteFunc(slices.Clone(root.Entries), func(entry yamltree.Entry) bool {
		return strings.HasPrefix(entry.Key, "x-") || entry.Key == "$schema"
	})
	file, groups := expand.File(f.Form, &own, vars, countedSections)
	if f.Failures > 0 {
		return nil, nil
	}
	file, ofGraph := topologykey.Apply(f.Form, file, groups["nodes"], f.dir)
	return file, append(warnings, ofGraph...)
}

// writtenOut stands for a key that is gone by the time the file is read, so that a misspelling of it gets its hint.
func writtenOut(yamltree.Entry) {}
