package topologykey

import (
	"slices"
	"strconv"
	"strings"

	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/internal/config/topogen"
	"github.com/vtsandbox/vtsandbox/internal/config/yamltree"
)

// Link returns an entry of a file's links. The values in under are defaults for what the path lacks, and those in over override it.
func Link(at yamltree.Position, a, b string, under []yamltree.Entry, p topogen.Path, over []yamltree.Entry) *yamltree.Value {
	link := at.NewMapping(slices.Concat([]yamltree.Entry{at.NewList(at.NewText(a), at.NewText(b)).Under("between")}, under)...)
	if p.Rate > 0 {
		link.Set(at.NewEntry("rate", strings.ReplaceAll(strings.TrimSuffix(units.FormatRate(p.Rate), "/s"), " ", "")))
	}
	if p.Delay > 0 {
		link.Set(at.NewEntry("delay", units.FormatTime(p.Delay)))
	}
	if jitter := min(p.Jitter, p.Delay); jitter > 0 && !hasKey(over, "delay") {
		link.Set(at.NewEntry("jitter", units.FormatTime(jitter)))
	}
	if p.Loss > 1e-12 {
		link.Set(at.NewEntry("loss", strconv.FormatFloat(100*p.Loss, 'g', 9, 64)+"%"))
	}
	for _, entry := range over {
		link.Set(entry)
	}
	return link
}

func hasKey(values []yamltree.Entry, key string) bool {
	return slices.ContainsFunc(values, func(e yamltree.Entry) bool { return e.Key == key })
}

// linkFields returns readers that collect a link's values. Those are checked later, as part of each link.
func linkFields(values *[]yamltree.Entry) yamltree.Fields {
	fields := yamltree.Fields{}
	for _, key := range []string{"rate", "delay", "jitter", "loss", "mtu", "queue", "policy", "down"} {
		fields[key] = func(e yamltree.Entry) { *values = append(*values, e) }
	}
	return fields
}

func (t *topology) linkValues(values *[]yamltree.Entry) func(yamltree.Entry) {
	return func(e yamltree.Entry) { t.Read(e, "{rate: 10Mbit}", linkFields(values)) }
}
