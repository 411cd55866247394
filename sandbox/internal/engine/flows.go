package engine

import (
	"slices"
	"strings"
	"unicode"

	"github.com/vtsandbox/vtsandbox/internal/network/partition"
)

// Flows describes the plan's network for cutting it. A node is taken to talk to those whose names or addresses are in its commands.
func (t *Totals) Flows() *partition.Network {
	known := map[string]int{}
	for i, n := range t.Report.Nodes {
		known[n.Name], known[n.IPv4] = i, i
	}
	separates := func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("._-", r)
	}
	busy, named := make([]bool, len(t.Nodes)), make([][]int, len(t.Nodes))
	for i, n := range t.Nodes {
		for _, p := range n.Processes {
			for word := range strings.FieldsFuncSeq(strings.Join(p.Args, " "), separates) {
				if peer, found := known[word]; found && peer != i {
					named[i] = append(named[i], peer)
				}
			}
		}
		slices.Sort(named[i])
		busy[i], named[i] = len(n.Processes) > 0, slices.Compact(named[i])
	}
	return t.network.Flows(busy, named)
}
