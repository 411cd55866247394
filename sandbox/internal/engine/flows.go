package engine

import (
	"slices"
	"strings"
	"unicode"

	"github.com/vtsandbox/vtsandbox/internal/network/partition"
)

// Flows describes the plan's network for cutting it. A node is taken to talk to those whose names or addresses are in its commands.
func (a *Account) Flows() *partition.Network {
	known := map[string]int{}
	for i, n := range a.Report.Nodes {
		known[n.Name], known[n.IPv4] = i, i
	}
	separates := func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("._-", r)
	}
	busy, named := make([]bool, len(a.Nodes)), make([][]int, len(a.Nodes))
	for i, n := range a.Nodes {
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
	return a.network.Flows(busy, named)
}
