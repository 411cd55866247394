// Package expand writes out the variables and the counted parts of an experiment file.
// The copies keep the positions of what they were made from.
package expand

import (
	"slices"
	"strconv"

	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/internal/config/yamltree"
)

const maxVariables, maxPlaceholder = 1000, 200

// A Section is a key of the file whose parts may have a count.
type Section struct {
	// Named says that its parts are the entries of a mapping, and not the items of a list.
	Named bool
	// Most is the limit on its parts.
	Most int
}

// Groups has the names of the copies of each counted part, by its section and then its name.
type Groups map[string]map[string][]string

type expander struct {
	*yamltree.Form
	declared []string
	values   map[string]string
	parsed   map[string]expression
	hints    map[string]string // the nearest variable to each unknown name
	room     int               // the bytes that the file may still grow by
}

// File returns root without its vars and counts. The result means nothing if form has gained a mistake.
func File(form *yamltree.Form, root *yamltree.Value, overrides map[string]string, sections map[string]Section) (*yamltree.Value, Groups) {
	x := &expander{Form: form, values: map[string]string{}, parsed: map[string]expression{}, hints: map[string]string{}}
	x.room = (yamltree.MaxWeight - root.Weight()) * yamltree.BytesPerWeight
	vars, ok := root.Get("vars")
	if !ok {
		vars.Value = &yamltree.Value{}
	}
	x.declare(vars, overrides)
	if x.Failures > 0 {
		return root, nil
	}
	file, groups := root.Without("vars"), Groups{}
	for i, entry := range file.Entries {
		if section, ok := sections[entry.Key]; ok && (!section.Named || entry.Value.Kind == yamltree.Mapping) {
			file.Entries[i].Value, groups[entry.Key] = x.section(entry, section)
		} else {
			file.Entries[i].Value = x.value(entry.Value)
		}
	}
	return file, groups
}

func (x *expander) spend(at yamltree.Position, bytes int) {
	if x.room >= 0 && bytes > x.room {
		x.Fail(at, "this expands the file to more than %d million values", yamltree.MaxWeight/1_000_000)
	}
	x.room -= bytes
}

// uncounted is the count of a part that has none.
const uncounted = -1

func (x *expander) section(entry yamltree.Entry, s Section) (*yamltree.Value, map[string][]string) {
	parts := entry.Value.Entries
	if !s.Named {
		parts = yamltree.Items(entry, "")
	}
	counts, ok := x.counts(entry.Key, parts, s.Most)
	if !ok {
		return entry.Value, nil
	}
	out, groups := entry.Value.NewList(), map[string][]string{}
	add := func(part yamltree.Entry, name string) {
		part.Key, part.Value = name, x.value(part.Value)
		if s.Named {
			out.Entries = append(out.Entries, part)
		} else {
			out.Items = append(out.Items, part.Value)
		}
	}
	if s.Named {
		out.Kind = yamltree.Mapping
	}
	for j, part := range parts {
		name := x.text(part.Position, part.Key)
		if counts[j] == uncounted {
			add(part, name)
			continue
		}
		part.Value, groups[name] = part.Value.Without("count"), nil
		for i, before := 0, x.Failures; i < counts[j] && x.Failures == before && x.room >= 0; i++ {
			x.values[index] = strconv.Itoa(i)
			groups[name] = append(groups[name], name+x.values[index])
			add(part, groups[name][i])
		}
		delete(x.values, index)
	}
	return out, groups
}

// counts reads the count of each part, and reports whether the copies would be within the limits.
func (x *expander) counts(key string, parts []yamltree.Entry, most int) (counts []int, ok bool) {
	counts, total, before := slices.Repeat([]int{uncounted}, len(parts)), len(parts), x.Failures
	for j, part := range parts {
		count, ok := part.Value.Get("count")
		if !ok {
			continue
		}
		x.OncePerPlace = true
		at := count.Value.Position
		text := x.text(at, x.Text(count))
		n, err := units.Index(text)
		if err != nil {
			x.Fail(at, "count %s must be a whole number from 0 to %d, or an expression such as {{n - 1}}", yamltree.Quote(text), most)
			continue
		}
		if all := uint64(total) + uint64(n) - 1; all > uint64(most) {
			x.Fail(at, "this count makes %d entries of %s, and the limit is %d", all, key, most)
			return nil, false
		}
		counts[j], total = n, total+n-1
		x.spend(at, (counts[j]-1)*part.Value.Weight()*yamltree.BytesPerWeight)
	}
	return counts, x.Failures == before && x.room >= 0
}
