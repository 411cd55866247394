package engine

import (
	"context"
	"slices"
	"time"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/network/partition"
	"github.com/vtsandbox/vtsandbox/netem"
)

// A run that is spread over workers goes in rounds. Between two, each worker writes to every other how
// things stand, with the packets that it hands over, and all work out the same next round from the
// same letters. Within a round, a worker goes through its own windows as if it were alone.

// A Part is one worker's.
type Part struct {
	netem.Share
	// Epoch is the virtual time after which pipes may be moved, or 0 for never.
	Epoch time.Duration
}

// A Team is the rest of the cluster, as a worker sees it.
type Team interface {
	// Exchange sends each other worker its letter, and puts in its place the one from that worker.
	Exchange(letters []Letter) error
	// Revise tells the coordinator of the traffic, and returns new owners, or nil to keep them.
	Revise(observed partition.Traffic) ([]int, error)
	// Save gives the coordinator a statement, which it may not keep.
	Save(*Statement) error
}

// A Letter goes from one worker to another between rounds.
type Letter struct {
	// Next is the time of its next event, and Transit that of its packets which wait for other workers.
	Next, Transit time.Duration
	// These are as in windows, for its own nodes.
	Awaited         int
	LastEnd, Latest time.Duration
	// Crossings counts the packets that it has handed over, and Sends says that it does so now, to anyone.
	Crossings uint64
	Sends     bool

	Parcel netem.Parcel
}

type part struct {
	Part
	Team
	border *netem.Border
	rounds uint64
	// lasts is a time that the run's awaited processes are sure not to have all ended before.
	lasts  time.Duration
	nudged bool // the last round was only for the kernels' timers
	// The pipes are next revised after this time, and when many more packets than this have crossed.
	revisionDue      time.Duration
	revisedCrossings uint64
}

// RunPart runs one worker's nodes and pipes, and returns its last statement. Their files are in the plan's folder.
func RunPart(ctx context.Context, plan *Plan, own Part, team Team, observer Observer) *Statement {
	e := newEngine(ctx, plan, observer, func(node int) bool { return own.Owners[node] == own.Self })
	own.Counting = own.Epoch > 0
	e.part = &part{Part: own, Team: team, border: e.network.Divide(own.Share), revisionDue: own.Epoch}
	e.sharing.KeepJournal()
	e.bound = 0
	e.runAndClose()
	return e.statement()
}

// exchange returns every worker's letter, its own too, having taken in their packets.
func (e *engine) exchange() ([]Letter, error) {
	p := e.part
	merging, transit := p.border.Pending()
	own := Letter{min(e.queue.first(), merging), transit, e.awaited, e.lastEnd, e.latest, p.border.Crossings, !p.border.Empty(), netem.Parcel{}}
	letters, parcels := slices.Repeat([]Letter{own}, p.Workers), p.border.Parcels()
	for i := range letters {
		letters[i].Parcel = parcels[i]
	}
	if err := p.Exchange(letters); err != nil {
		return nil, err
	}
	for i := range letters {
		parcels[i] = letters[i].Parcel
	}
	e.network.Accept(p.border, parcels, e.requeue)
	return letters, nil
}

func sum(letters []Letter) Letter {
	all := Letter{Next: clock.Forever, Transit: clock.Forever}
	for _, l := range letters {
		all = Letter{
			Next: min(all.Next, l.Next), Transit: min(all.Transit, l.Transit), Awaited: all.Awaited + l.Awaited,
			LastEnd: max(all.LastEnd, l.LastEnd), Latest: max(all.Latest, l.Latest), Crossings: all.Crossings + l.Crossings, Sends: all.Sends || l.Sends,
		}
	}
	return all
}

// revise moves pipes, if that is due and the coordinator finds it worth while. It returns the letters that then hold.
func (e *engine) revise(letters []Letter) (_ []Letter, err error) {
	const fewest = 200 // packets to judge by
	p, all := e.part, sum(letters)
	now := min(all.Next, all.Transit)
	if p.Epoch == 0 || now < p.revisionDue || now >= e.limit() || all.Crossings < p.revisedCrossings+fewest {
		return letters, nil
	}
	p.revisionDue, p.revisedCrossings = later(now, p.Epoch), all.Crossings
	owners, err := p.Revise(p.border.Observed())
	if err != nil || owners == nil {
		return letters, err
	}
	// A packet that is on its way to a pipe must get there before that moves, or a later one could pass it.
	for err == nil && sum(letters).Sends {
		letters, err = e.exchange()
	}
	if err != nil {
		return nil, err
	}
	p.border.Move(owners)
	return e.exchange()
}

func later(at, by time.Duration) time.Duration { return time.Duration(clock.Time(at).Add(by)) }

// meet ends a round, and begins the next or concludes the run.
func (e *engine) meet() {
	p := e.part
	e.horizon = max(e.horizon, min(e.bound, e.end))
	letters, err := e.exchange()
	if err == nil {
		letters, err = e.revise(letters)
	}
	if e.Fail(err); err != nil {
		return
	}
	all, end := sum(letters), e.limit()
	if all.Awaited == 0 {
		end = e.endAfter(all.LastEnd)
	}
	start := all.Transit
	if all.Next < end {
		start = min(start, all.Next)
	}
	if start == clock.Forever {
		if p.nudged = all.Awaited > 0 && e.bound < end && e.awaitKernels(e.bound); !p.nudged {
			e.awaited, e.lastEnd, e.latest = all.Awaited, all.LastEnd, all.Latest
			e.conclude()
		}
		return
	}
	if !p.nudged {
		e.kernels.quiet = 0
	}
	p.nudged, p.rounds, e.horizon = false, p.rounds+1, max(e.horizon, start)
	e.bound = e.agree(letters, start)
	if e.end = end; all.Awaited > 0 && e.awaited == 0 {
		e.end = e.endAfter(p.lasts)
	}
	p.border.Begin(start, e.bound)
	e.now = max(e.now, min(start, end))
	e.reached.Store(int64(e.now))
}

// agree returns the horizon of the round from start on, and works out how long the run lasts at least.
//
// A worker that awaits no process must not pass the run's end, and so follows those that do.
// Shorter rounds then keep it at work while they are, where whole ones would have them take turns.
func (e *engine) agree(letters []Letter, start time.Duration) time.Duration {
	const longest = time.Second
	p, all := e.part, sum(letters)
	window := min(p.border.Window(), longest)
	horizon, lead, followed := later(start, window), time.Duration(-1), false
	for _, l := range letters {
		if followed = followed || l.Awaited == 0 && l.Next < horizon; l.Awaited > 0 {
			lead = max(lead, min(l.Next, all.Transit, horizon))
		}
	}
	if p.lasts = max(p.lasts, all.LastEnd, lead); followed && lead >= 0 && window > e.length {
		return min(horizon, later(lead, (window+e.length)/2))
	}
	return horizon
}
