package sandbox

import (
	"time"

	"github.com/vtsandbox/vtsandbox/internal/base/suggest"
	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/internal/config/yamltree"
)

func orderedEnds(ends [2]string) [2]string {
	return [2]string{min(ends[0], ends[1]), max(ends[0], ends[1])}
}

func (c *validator) checkLinks() {
	const leastMTU, greatestMTU = 1280, 65535 // IPv6 needs the first (RFC 8200)
	for i := range c.Links {
		l, place := &c.Links[i], yamltree.Path{"links", i}
		if between := place.To("between"); c.checkEnds(between, l.Between) {
			if _, twice := c.linkIndex[orderedEnds(l.Between)]; twice {
				c.fail(between, "there is already a link between %q and %q; one link carries both directions", l.Between[0], l.Between[1])
			} else {
				c.linkIndex[orderedEnds(l.Between)] = i
			}
		}
		values := LinkChange{Rate: &l.Rate, Delay: &l.Delay, Jitter: &l.Jitter, Loss: &l.Loss, Gain: &l.Gain}
		c.checkRadio(place, l.Between, values, l.Policy)
		if l.Queue != 0 {
			values.Queue = &l.Queue
		}
		if c.checkLinkValues(place, values) && l.Jitter > l.Delay {
			c.fail(place.To("jitter"), "jitter is %s, and must be at most the delay of %s between %s and %s",
				units.FormatTime(l.Jitter), units.FormatTime(l.Delay), yamltree.Quote(l.Between[0]), yamltree.Quote(l.Between[1]))
		}
		if l.MTU != 0 && (l.MTU < leastMTU || l.MTU > greatestMTU) {
			c.fail(place.To("mtu"), "mtu is %d, and must be from %d to %d", l.MTU, leastMTU, greatestMTU)
		}
		if l.Policy != "" && l.Policy != DropTail && l.Policy != RED && l.Policy != CoDel {
			policies := []string{string(DropTail), string(RED), string(CoDel)}
			c.fail(place.To("policy"), "there is no policy %s%s", yamltree.Quote(string(l.Policy)), suggest.Hint(string(l.Policy), policies))
		}
	}
}

// checkEnds says whether a link could join the two.
func (c *validator) checkEnds(place yamltree.Path, ends [2]string) bool {
	known := true
	for i, name := range ends {
		if _, ok := c.numberOf[name]; !ok {
			known = false
			if !c.full() {
				c.fail(place.To(i), "there is no node or switch %s%s", yamltree.Quote(name), suggest.Hint(name, c.names))
			}
		}
	}
	if known && ends[0] == ends[1] {
		c.fail(place.To(1), "a link cannot join %s to itself", yamltree.Quote(ends[0]))
	}
	return known && ends[0] != ends[1]
}

// checkLinkValues says whether each is within its range. The comparisons are false for NaN.
func (c *validator) checkLinkValues(place yamltree.Path, v LinkChange) bool {
	const leastRate, greatestRate, longestDelay, longestQueue = 1, 1e15, time.Hour, 10_000_000
	before := len(c.mistakes)
	if v.Rate != nil {
		if valid := *v.Rate == 0 || *v.Rate >= leastRate && *v.Rate <= greatestRate; !valid {
			c.fail(place.To("rate"), "rate is %s, and must be from %s to %s", units.FormatRate(*v.Rate), units.FormatRate(leastRate), units.FormatRate(greatestRate))
		}
	}
	if v.Delay != nil {
		c.checkTime(place.To("delay"), *v.Delay, longestDelay)
	}
	if v.Jitter != nil {
		c.checkTime(place.To("jitter"), *v.Jitter, longestDelay)
	}
	if v.Loss != nil {
		if valid := *v.Loss >= 0 && *v.Loss <= 1; !valid {
			c.fail(place.To("loss"), "loss is %s, and must be from 0%% to 100%%", units.FormatPercent(*v.Loss))
		}
	}
	if v.Queue != nil && (*v.Queue < 1 || *v.Queue > longestQueue) {
		c.fail(place.To("queue"), "queue is %d packets, and must be from 1 to %d", *v.Queue, longestQueue)
	}
	return len(c.mistakes) == before
}
