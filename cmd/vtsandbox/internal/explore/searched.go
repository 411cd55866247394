package explore

import (
	"hash/maphash"

	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
)

// Searched says how much ground the seeds have covered.
type Searched struct {
	Runs int `json:"runs"`
	// Schedules counts the different orders in which threads ran.
	Schedules int `json:"schedules"`
	// Points is the most that a run had at which a thread could be stopped for another. Sites counts their places in the code, over all runs.
	Points int64 `json:"points"`
	Sites  int   `json:"sites"`

	orders map[uint64]bool
	sites  map[string]bool
}

type nodeOrder struct {
	node  string
	order uint64
}

var orderSeed = maphash.MakeSeed()

func (s *Searched) add(records map[string]*schedule.Record) {
	if s.orders == nil {
		s.orders, s.sites = map[uint64]bool{}, map[string]bool{}
	}
	var order uint64
	var points int64
	for node, r := range records {
		order, points = order+maphash.Comparable(orderSeed, nodeOrder{node, r.Order}), points+r.Points
		for _, site := range r.Sites {
			s.sites[site] = true
		}
	}
	s.orders[order] = true
	s.Runs, s.Schedules, s.Points, s.Sites = s.Runs+1, len(s.orders), max(s.Points, points), len(s.sites)
}
