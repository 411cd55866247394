package fabric

import (
	"math"
	"time"
)

// red is Random Early Detection (Floyd and Jacobson, 1993) in its gentle form. Its
// thresholds are a twelfth and a quarter of the queue, as tc-red(8) advises.
type red struct {
	Average float64
	Count   int // packets let in since the last drop
}

// drops decides on an arriving packet. If the link is idle, idle is how many packets it could have sent since it became so.
func (r *red) drops(p *pipe, queued, limit int, idle float64) bool {
	const weight, mostChance = 0.002, 0.1
	if idle > 0 {
		r.Average *= math.Pow(1-weight, idle)
	} else {
		r.Average += float64(weight * (float64(queued) - r.Average))
	}
	high := max(float64(limit)/4, 3)
	low := high / 3
	if r.Average < low {
		r.Count = 0
		return false
	}
	chance := mostChance * (r.Average - low) / (high - low)
	if r.Average > high {
		chance = mostChance + (1-mostChance)*(r.Average-high)/high
	}
	// The chance grows with each packet that is let in, which spaces the drops evenly.
	if r.Count++; p.uniform()*(1-float64(float64(r.Count-1)*chance)) >= chance {
		return false
	}
	r.Count = 0
	return true
}

// codel is the controller of RFC 8289. It spares a packet that had at most one
// before it in the queue, where the RFC looks at those behind it, which are not known yet.
type codel struct {
	TooLongAt, NextDrop time.Duration // the first is 0 while waits are short
	Count, LastCount    int
	Dropping            bool
}

// drops decides on a packet that reaches the head of the queue after the given sojourn time.
func (c *codel) drops(now, waited time.Duration, queued int) bool {
	const target, interval = 5 * time.Millisecond, 100 * time.Millisecond
	switch {
	case waited < target || queued <= 1:
		c.TooLongAt, c.Dropping = 0, false
		return false
	case c.TooLongAt == 0:
		c.TooLongAt = now + interval
		return false
	case now < c.TooLongAt || c.Dropping && now < c.NextDrop:
		return false
	case c.Dropping:
		c.Count++
	default:
		// If the queue builds up again soon, resume at the drop rate that last controlled it.
		if c.Count -= c.LastCount; c.Count < 1 || now-c.NextDrop >= 16*interval {
			c.Count = 1
		}
		c.Dropping, c.LastCount, c.NextDrop = true, c.Count, now
	}
	c.NextDrop += time.Duration(float64(interval) / math.Sqrt(float64(c.Count)))
	return true
}
