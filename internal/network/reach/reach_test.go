package reach

import (
	"slices"
	"testing"
)

func TestGaps(t *testing.T) {
	// Nodes are 0 to 3, and switches 4 and 5.
	for name, c := range map[string]struct{ links, want [][2]int }{
		"no links":                 {nil, nil},
		"a chain":                  {[][2]int{{0, 1}, {1, 2}, {2, 3}}, [][2]int{{0, 2}}},
		"a triangle":               {[][2]int{{0, 1}, {1, 2}, {2, 0}}, nil},
		"two pairs":                {[][2]int{{0, 1}, {2, 3}}, nil},
		"joined switches":          {[][2]int{{0, 4}, {4, 5}, {5, 1}, {2, 5}}, nil},
		"a node between switches":  {[][2]int{{0, 4}, {4, 1}, {1, 5}, {5, 2}}, [][2]int{{0, 2}}},
		"a node behind a neighbor": {[][2]int{{0, 4}, {1, 4}, {2, 4}, {3, 0}}, [][2]int{{1, 3}}},
	} {
		if got := Gaps(4, 2, c.links); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}
