// Package mapdiff compares maps of text.
package mapdiff

import (
	"maps"
	"slices"
)

// Keys returns, in order, those whose values differ. A missing value counts as empty.
func Keys(a, b map[string]string) []string {
	names := slices.AppendSeq(slices.Collect(maps.Keys(a)), maps.Keys(b))
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool { return a[name] == b[name] })
}
