package sched

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
	"github.com/vtsandbox/vtsandbox/tracer/internal/accesses"
	"github.com/vtsandbox/vtsandbox/tracer/internal/stack"
	"github.com/vtsandbox/vtsandbox/tracer/internal/strategy"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// A story is what a fixed run sees of the threads that its decisions stop, and of the others meanwhile. From the first
// such stop on, every site has a breakpoint for a thread's next few visits. All its methods do nothing on a nil story.
type story struct {
	episodes []*episode
	armed    map[*code]bool
	watched  map[watch]int // visits since the latest episode began
	hits     int
	latest   access // of any thread
	ending   *sighting
	fatal    bool // ending is that of a signal
}

type watch struct {
	t *Thread
	s *site
}

const (
	mostEpisodes, mostEndings = 8, 8
	watchedVisits             = 4
	mostWatchedHits           = 100_000
	// An episode keeps so many of the others' accesses, and of the stopped thread's next ones.
	mostTheirs, mostOwn = 2000, 48
)

type episode struct {
	schedule.Episode
	t       *Thread
	stopped sighting
	over    bool // the thread has run again
	own     []access
	theirs  []sighting
	seen    map[access]bool
}

// An access is what an instruction is about to do.
type access struct {
	address                     tracee.Addr
	writes, synchronizes, calls bool
}

// A sighting has its stack unwound, and is named only if it is told of.
type sighting struct {
	schedule.Sighting
	access access
	stack  stack.Trace
}

func (s *sighting) named() schedule.Sighting {
	named := s.Sighting
	named.Stack = s.stack.Frames()
	return named
}

func newStory() *story { return &story{armed: map[*code]bool{}, watched: map[watch]int{}} }

// sight looks at a thread that is not running. One that is asleep in Linux shows no stack.
func (t *Thread) sight(doing string) sighting {
	t.moveToStop()
	s := sighting{Sighting: schedule.Sighting{Thread: t.ID, Name: t.Name(), Time: t.Node.Clock.Elapsed(), Doing: doing}}
	if regs, ok := t.TID.Regs(); ok && t.place == atStop {
		s.stack = stack.Of(t.TID, regs)
	}
	return s
}

func (t *Thread) sightAt(a access) sighting {
	verb := "read"
	if a.synchronizes {
		verb = "atomically change"
	} else if a.writes {
		verb = "write"
	}
	name := stack.NameOf(t.TID, a.address)
	doing := verb + " " + cmp.Or(name, fmt.Sprintf("%#x", a.address))
	if a.calls && name != "" {
		doing = "make a call on " + name
	} else if a.calls {
		doing = "make a call"
	}
	s := t.sight(doing)
	s.access = a
	return s
}

// stopped begins an episode.
func (s *story) stopped(t *Thread, d schedule.Decision, index int) {
	if s == nil || len(s.episodes) == mostEpisodes {
		return
	}
	e := &episode{Episode: schedule.Episode{Decision: index}, t: t, seen: map[access]bool{}}
	switch {
	case d.Steps > 0:
		e.stopped = t.sight("go on in generated code")
	case strings.Contains(d.Site, "+"):
		e.stopped, e.own = t.sightAt(s.latest), []access{s.latest}
	case d.Site == "start":
		e.stopped = t.sight("start")
	case d.Kind == schedule.Preempt && d.Again == beforeCall:
		e.stopped = t.sight("call " + d.Site)
	case t.wait != nil:
		e.stopped = t.sight("wake up from " + d.Site)
	default:
		e.stopped = t.sight("go on after " + d.Site)
	}
	s.episodes = append(s.episodes, e)
	clear(s.watched)
	if code := t.Process.code; !s.armed[code] && t.place == atStop {
		s.armed[code] = true
		for _, m := range code.modules {
			share := m.decodedShare()
			t.arm(m, func(f *accesses.Function) bool { return strategy.Fraction(f.Offset, 0) < share }, func(*accesses.Function, *accesses.Site) bool { return true })
		}
	}
}

// runs is told of each turn.
func (s *story) runs(t *Thread) {
	if s == nil {
		return
	}
	for _, e := range s.episodes {
		if e.t == t && !e.over {
			e.over, e.Resumed = true, t.Node.Clock.Elapsed()
			clear(s.watched)
		} else if !e.over && !slices.Contains(e.Ran, t.ID) {
			e.Ran = append(e.Ran, t.ID)
		}
	}
}

// watches reports whether the story wants the thread's next visit to the site.
func (s *story) watches(t *Thread, at *site) bool {
	return s != nil && s.hits < mostWatchedHits && s.watched[watch{t, at}] < watchedVisits && slices.ContainsFunc(s.episodes, func(e *episode) bool {
		return !e.over || e.t == t && len(e.own) < mostOwn
	})
}

// visited is told of each stop at a breakpoint. The registers are those before the instruction.
func (s *story) visited(t *Thread, at *site, regs *tracee.Regs) {
	if s == nil {
		return
	}
	s.hits++
	s.watched[watch{t, at}]++
	s.latest = access{at.operand(regs), at.Writes, at.Atomic || at.Calls, at.Calls}
	t.TID.SetRegs(regs)
	for _, e := range s.episodes {
		switch {
		case e.t == t && len(e.own) < mostOwn:
			e.own = append(e.own, s.latest)
		case !e.over && e.t.Process.code == t.Process.code && !e.seen[s.latest] && len(e.theirs) < mostTheirs:
			e.seen[s.latest], e.theirs = true, append(e.theirs, t.sightAt(s.latest))
		}
	}
}

// exits is told of each trap, and looks at a thread that is about to end its process in failure. It reports whether that must then make its call again.
func (s *story) exits(t *Thread) bool {
	if s == nil || s.fatal || t.Call.Nr != unix.SYS_EXIT_GROUP || t.Call.Int(0) == 0 || t.position.remakes {
		return false
	}
	s.ending, t.position.remakes = new(t.sight(fmt.Sprint("exit with status ", t.Call.Int(0)))), true
	return true
}

// signalled is told of each signal that a thread is about to take.
func (s *story) signalled(t *Thread, sig unix.Signal) {
	fatal := tracee.SetOf(unix.SIGSEGV, unix.SIGBUS, unix.SIGILL, unix.SIGFPE, unix.SIGABRT, unix.SIGTRAP, unix.SIGSYS, unix.SIGPIPE)
	if s == nil || s.fatal || !fatal.Has(sig) {
		return
	}
	if signals := t.TID.Signals(); signals.Effective().Has(sig) && !signals.Caught.Has(sig) {
		s.ending, s.fatal = new(t.sight("take "+unix.SignalName(sig))), true
	}
}

// conflict returns the first of the others' accesses to the memory that the stopped thread came to first. Data goes before locks.
func (e *episode) conflict() *sighting {
	for _, locks := range []bool{false, true} {
		for _, own := range e.own {
			i := slices.IndexFunc(e.theirs, func(s sighting) bool {
				return s.access.address == own.address && own.address >= tracee.PageSize && (s.access.writes || own.writes) && (locks || !s.access.synchronizes && !own.synchronizes)
			})
			if i >= 0 {
				return &e.theirs[i]
			}
		}
	}
	return nil
}

// tell fills in the record, once the run is over.
func (s *story) tell(n *Node, record *schedule.Record) {
	if s == nil {
		return
	}
	for _, e := range s.episodes {
		told := e.Episode
		told.Stopped = e.stopped.named()
		if conflict := e.conflict(); conflict != nil {
			told.Conflict = new(conflict.named())
		}
		record.Story = append(record.Story, told)
	}
	if s.ending != nil && (s.fatal || n.exited() || len(n.processes) == 0) {
		record.Ending = []schedule.Sighting{s.ending.named()}
		return
	}
	for _, p := range n.processes {
		for _, t := range p.Threads {
			if len(record.Ending) < mostEndings && !n.exited() && t.wait != nil && !p.stopped {
				left := t.sight("wait for " + t.wait.What())
				record.Ending = append(record.Ending, left.named())
			}
		}
	}
}
