package topogen

import (
	"math"
	"time"
)

// A place is on Earth, in degrees.
type place struct{ latitude, longitude float64 }

// delayTo is that of light in a fiber along the great circle, in whole microseconds and at least one.
func (p place) delayTo(q place) time.Duration {
	const earthRadius, speed, radians = 6371e3, 299_792_458.0 * 2 / 3, math.Pi / 180
	north, east := math.Sin((q.latitude-p.latitude)*radians/2), math.Sin((q.longitude-p.longitude)*radians/2)
	haversine := north*north + math.Cos(p.latitude*radians)*math.Cos(q.latitude*radians)*east*east
	meters := 2 * earthRadius * math.Asin(math.Sqrt(min(haversine, 1)))
	return max(time.Duration(math.Round(meters/speed*1e6)), 1) * time.Microsecond
}

// guessPlaces puts each vertex that has no place at that of the nearest one, in hops, that has. It returns how many it has placed.
func guessPlaces(places []*place, edges []Edge) (guessed int) {
	neighbors := make([][]int, len(places))
	for _, e := range edges {
		a, b := e.Ends[0], e.Ends[1]
		neighbors[a], neighbors[b] = append(neighbors[a], b), append(neighbors[b], a)
	}
	var queue []int
	for v, p := range places {
		if p != nil {
			queue = append(queue, v)
		}
	}
	for ; len(queue) > 0; queue = queue[1:] {
		for _, v := range neighbors[queue[0]] {
			if places[v] == nil {
				places[v], queue = places[queue[0]], append(queue, v)
				guessed++
			}
		}
	}
	return guessed
}
