package explore

import (
	"maps"
	"slices"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
)

// A step is a decision of one node's.
type step struct {
	node string
	schedule.Decision
}

// stepsOf merges the nodes' decisions so that the last of each come last, since those are the nearest to the failure.
func stepsOf(records map[string]*schedule.Record) (steps []step) {
	nodes := slices.Sorted(maps.Keys(records))
	for back := 1; len(nodes) > 0; back++ {
		nodes = slices.DeleteFunc(nodes, func(node string) bool { return len(records[node].Decisions) < back })
		for _, node := range nodes {
			decisions := records[node].Decisions
			steps = append(steps, step{node, decisions[len(decisions)-back]})
		}
	}
	slices.Reverse(steps)
	return steps
}

func byNode(steps []step) map[string][]schedule.Decision {
	decisions := map[string][]schedule.Decision{}
	for _, s := range steps {
		decisions[s.node] = append(decisions[s.node], s.Decision)
	}
	return decisions
}

func preemptions(steps []step) (count int) {
	for _, s := range steps {
		if s.Stops() {
			count++
		}
	}
	return count
}

// A shrinker looks for a shorter schedule that fails in the same way.
type shrinker struct {
	best []step
	// fails runs a schedule. If that fails in the same way, it returns the steps that were taken.
	fails func(candidate []step) (taken []step, failed bool)
	// sites has those that each node's threads came to in the run that was found.
	sites map[string][]string
	// runs is how many more it may make, and expired reports whether its time is up.
	runs    int
	expired func() bool
}

const (
	mostShrinkingRuns = 600
	// A thread that is held for shortHold lets the others get far, even under an interpreter's lock. One that is
	// held for longHold also lets their timers fire. Chaos itself delays no thread for longer.
	shortHold, longHold = 20 * time.Millisecond, 200 * time.Millisecond
)

func (s *shrinker) spent() bool { return s.runs <= 0 || s.expired() }

// try keeps a candidate that fails.
func (s *shrinker) try(candidate ...step) bool {
	if s.spent() {
		return false
	}
	s.runs--
	taken, failed := s.fails(candidate)
	if failed {
		s.best = taken
	}
	return failed
}

// shrink reports whether it has finished within its bounds.
//
// In a long schedule most decisions only serve to keep one thread out of the way, and none of them can go by itself. Holding that thread
// for a while does the same, so beside removing decisions, it tries to replace all of them by one or two such holds.
func (s *shrinker) shrink() bool {
	const first, more, paired = 6, 60, 8
	if len(s.best) == 0 || s.try() {
		return true
	}
	original := holds(s.best)
	if len(s.best) > 1 && !s.holdOne(original[:min(len(original), first)]) {
		s.removeChunks(s.runs / 2)
		left := holds(s.best)
		if len(s.best) > 1 && !s.holdOne(left[:min(len(left), more)]) && !s.holdOne(original[min(len(original), first):min(len(original), more)]) && len(s.best) > 2 {
			s.holdTwo(left[:min(len(left), paired)])
		}
		if len(s.best) > 2 {
			s.removeChunks(0)
		}
		if preemptions(s.best) > 1 {
			s.holdFor(shortHold, s.nearby())
		}
	}
	s.shortenDelays()
	return !s.spent()
}

// holds returns the different places at which the steps stop a thread, the latest first. A thread's last call before another is picked is one too.
func holds(steps []step) (places []step) {
	seen := map[step]bool{}
	for _, s := range slices.Backward(steps) {
		place := step{s.node, schedule.Decision{Kind: s.Kind, Point: s.Point, Steps: s.Steps}}
		if s.Kind == schedule.Pick {
			place.Kind = schedule.Late
		}
		if s.Kind != schedule.Slice && !seen[place] {
			seen[place], places = true, append(places, place)
		}
	}
	return places
}

func (s step) held(delay time.Duration) step {
	s.Delay = delay
	return s
}

func (s *shrinker) holdOne(places []step) bool {
	return s.holdFor(shortHold, places) || s.holdFor(longHold, places)
}

func (s *shrinker) holdFor(delay time.Duration, places []step) bool {
	return slices.ContainsFunc(places, func(place step) bool { return s.try(place.held(delay)) })
}

// nearby returns places at which a short schedule does not stop its threads, but might as well. One preemption often only serves to have
// two like threads swap roles, so first come each other's places. Then, in a small program, come the first visits to every site.
func (s *shrinker) nearby() (places []step) {
	const mostSteps, mostSites, visits, most = 6, 32, 2, 128
	own := holds(s.best)
	if len(own) > mostSteps {
		return nil
	}
	slices.Reverse(own)
	add := func(thread step, site string, visit int64, steps int) {
		place := step{thread.node, schedule.Decision{Kind: schedule.Preempt, Point: schedule.Point{Thread: thread.Thread, Site: site, Visit: visit}, Steps: steps}}
		if len(places) < most && !slices.Contains(own, place) && !slices.Contains(places, place) {
			places = append(places, place)
		}
	}
	for _, thread := range own {
		for _, other := range own {
			add(thread, other.Site, other.Visit, other.Steps)
		}
	}
	for _, thread := range own {
		if sites := s.sites[thread.node]; len(sites) <= mostSites {
			for i := range len(sites) * visits {
				add(thread, sites[i/visits], int64(1+i%visits), 0)
			}
		}
	}
	return places
}

// holdTwo tries each pair both ways, since it matters which thread comes back first.
func (s *shrinker) holdTwo(places []step) {
	for i, later := range places {
		for _, earlier := range places[i+1:] {
			if s.try(earlier.held(shortHold), later.held(2*shortHold)) || s.try(earlier.held(2*shortHold), later.held(shortHold)) {
				return
			}
		}
	}
}

// removeChunks is delta debugging: it drops ever smaller stretches until no single step can go, or only the reserve of runs is left.
func (s *shrinker) removeChunks(reserve int) {
	for size := (len(s.best) + 1) / 2; len(s.best) > 1; {
		before := len(s.best)
		for start := 0; start < len(s.best) && len(s.best) > 1; {
			if s.runs <= reserve || s.spent() {
				return
			} else if !s.try(slices.Concat(s.best[:start], s.best[min(start+size, len(s.best)):])...) {
				start += size
			}
		}
		if size == 1 && len(s.best) == before {
			return
		}
		size = (min(size, len(s.best)) + 1) / 2
	}
}

// shortenDelays leaves a delay only where the failure needs time to pass.
func (s *shrinker) shortenDelays() {
	const most = 10
	for i := 0; i < len(s.best) && len(s.best) <= most; i++ {
		for _, delay := range []time.Duration{0, time.Millisecond, 10 * time.Millisecond, 50 * time.Millisecond} {
			own := s.best[i]
			if own.Kind == schedule.Slice || delay >= own.Delay {
				break
			}
			candidate := slices.Clone(s.best)
			candidate[i].Delay = delay
			if (delay > 0 || own.Kind == schedule.Preempt) && s.try(candidate...) {
				break
			}
		}
	}
}
