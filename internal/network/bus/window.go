package bus

import "time"

const (
	leastWindow, mostWindow = 8 << 10, 2 << 20
	// queueDelay is how long a piece should wait in queues, and longestPath is the most that is allowed for a round trip without them.
	queueDelay, longestPath = 300 * time.Millisecond, 700 * time.Millisecond
)

// A window bounds a link's unacknowledged bytes by what its path has lately delivered in a short time.
//
// Pings, heartbeats and the pieces of other links all wait behind those bytes, in sockets and in the server, which drops a
// client that is slow to take them. So any fixed window is either too small for a fast network or fatal on a slow one.
type window struct {
	grown int
	// latest and fastest are times from sending a piece to its acknowledgement.
	latest, fastest time.Duration
}

func (w *window) size() int { return min(max(w.grown, leastWindow), mostWindow) }

// acknowledge takes a piece's delay, and the bytes that were unacknowledged once it had been sent.
func (w *window) acknowledge(inFlight int, delay time.Duration) {
	w.latest = max(delay, 1)
	if w.fastest == 0 || w.latest < w.fastest {
		w.fastest = w.latest
	}
	target := min(w.fastest, longestPath) + queueDelay
	fitting := int(float64(inFlight) * min(float64(target)/float64(w.latest), 2))
	if w.latest > target {
		w.grown = min(w.grown, fitting)
	} else {
		w.grown = max(w.grown, fitting)
	}
}

// age is called at each tick. Otherwise links that have each had the path to themselves could all fill it at once.
func (w *window) age() { w.grown -= w.grown / 10 }
