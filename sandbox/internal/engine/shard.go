package engine

import (
	"context"
	"slices"
	"time"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/network/partition"
	"github.com/vtsandbox/vtsandbox/netem"
)

// A distributed run is a conservative parallel simulation, and goes in rounds. Between two rounds, each worker sends every other a
// sync message, with the time of its next event and the packets that it hands over. All compute the same next round from the same
// messages. Within a round, a worker goes through its own windows as if it were alone.

// A Shard says which nodes and pipes of a distributed run one worker simulates.
type Shard struct {
	netem.Shard
	// Epoch is the virtual time after which pipes may be moved, or 0 for never.
	Epoch time.Duration
}

// Peers are the other workers and the coordinator, as one worker sees them.
type Peers interface {
	// Exchange sends messages[i] to worker i, and replaces it with the message from that worker.
	Exchange(messages []SyncMessage) error
	// Repartition reports the observed traffic to the coordinator. It returns the new owners of the nodes and pipes, or nil to keep them.
	Repartition(observed partition.Traffic) ([]int, error)
	// Save sends the coordinator a checkpoint. It must not keep the stats after it returns.
	Save(*Stats) error
}

// A SyncMessage goes from each worker to every other between two rounds.
type SyncMessage struct {
	// Next is the time of the sender's next event, and Transit that of the earliest of its packets that wait for other workers.
	Next, Transit time.Duration
	// These are the fields of the same names in windows, for the sender's nodes.
	Awaited         int
	LastEnd, Latest time.Duration
	// Crossings counts the packets that the sender has handed over so far. Sends is set if it hands any worker some in this exchange.
	Crossings uint64
	Sends     bool

	Packets netem.RemotePackets
}

type shard struct {
	Shard
	Peers
	boundary *netem.Boundary
	rounds   uint64
	// earliestEnd is a lower bound on when the last of the run's awaited processes ends.
	earliestEnd time.Duration
	drainOnly   bool // the last round was only for the kernels' timers
	// The network is next repartitioned after this time, once enough packets have crossed beyond this count.
	repartitionDue       time.Duration
	repartitionCrossings uint64
}

// RunShard runs one worker's nodes and pipes, and returns its final stats. The nodes' output is left in the plan's folder.
func RunShard(ctx context.Context, plan *Plan, own Shard, peers Peers, observer Observer) *Stats {
	e := newEngine(ctx, plan, observer, func(node int) bool { return own.Owners[node] == own.Self })
	own.Counting = own.Epoch > 0
	e.shard = &shard{Shard: own, Peers: peers, boundary: e.network.Restrict(own.Shard), repartitionDue: own.Epoch}
	e.sharing.KeepJournal()
	e.bound = 0
	e.runAndClose()
	return e.stats()
}

// exchange swaps sync messages with the other workers, and takes in their packets. It returns every worker's message, its own too.
func (e *engine) exchange() ([]SyncMessage, error) {
	s := e.shard
	merging, transit := s.boundary.Pending()
	own := SyncMessage{min(e.queue.first(), merging), transit, e.awaited, e.lastEnd, e.latest, s.boundary.Crossings, !s.boundary.Empty(), netem.RemotePackets{}}
	messages, packets := slices.Repeat([]SyncMessage{own}, s.Workers), s.boundary.Export()
	for i := range messages {
		messages[i].Packets = packets[i]
	}
	if err := s.Exchange(messages); err != nil {
		return nil, err
	}
	for i := range messages {
		packets[i] = messages[i].Packets
	}
	e.network.Import(s.boundary, packets, e.requeue)
	return messages, nil
}

func sum(messages []SyncMessage) SyncMessage {
	all := SyncMessage{Next: clock.Forever, Transit: clock.Forever}
	for _, m := range messages {
		all = SyncMessage{
			Next: min(all.Next, m.Next), Transit: min(all.Transit, m.Transit), Awaited: all.Awaited + m.Awaited,
			LastEnd: max(all.LastEnd, m.LastEnd), Latest: max(all.Latest, m.Latest), Crossings: all.Crossings + m.Crossings, Sends: all.Sends || m.Sends,
		}
	}
	return all
}

// repartition moves pipes between workers, if that is due and the coordinator finds a better cut. It returns the sync messages that
// hold afterwards.
func (e *engine) repartition(messages []SyncMessage) (_ []SyncMessage, err error) {
	const fewest = 200 // packets to judge by
	s, all := e.shard, sum(messages)
	now := min(all.Next, all.Transit)
	if s.Epoch == 0 || now < s.repartitionDue || now >= e.limit() || all.Crossings < s.repartitionCrossings+fewest {
		return messages, nil
	}
	s.repartitionDue, s.repartitionCrossings = later(now, s.Epoch), all.Crossings
	owners, err := s.Repartition(s.boundary.Observed())
	if err != nil || owners == nil {
		return messages, err
	}
	// A packet that is on its way to a pipe must get there before that moves, or a later one could pass it.
	for err == nil && sum(messages).Sends {
		messages, err = e.exchange()
	}
	if err != nil {
		return nil, err
	}
	s.boundary.Move(owners)
	return e.exchange()
}

func later(at, by time.Duration) time.Duration { return time.Duration(clock.Time(at).Add(by)) }

// synchronize is the barrier between rounds. It begins the next round, or concludes the run.
func (e *engine) synchronize() {
	s := e.shard
	e.horizon = max(e.horizon, min(e.bound, e.end))
	messages, err := e.exchange()
	if err == nil {
		messages, err = e.repartition(messages)
	}
	e.Fail(err)
	if err != nil {
		return
	}
	all, end := sum(messages), e.limit()
	if all.Awaited == 0 {
		end = e.endAfter(all.LastEnd)
	}
	start := all.Transit
	if all.Next < end {
		start = min(start, all.Next)
	}
	if start == clock.Forever {
		s.drainOnly = all.Awaited > 0 && e.bound < end && e.awaitKernels(e.bound)
		if !s.drainOnly {
			e.awaited, e.lastEnd, e.latest = all.Awaited, all.LastEnd, all.Latest
			e.conclude()
		}
		return
	}
	if !s.drainOnly {
		e.kernels.quiet = 0
	}
	s.drainOnly, s.rounds, e.horizon = false, s.rounds+1, max(e.horizon, start)
	e.bound = e.roundHorizon(messages, start)
	e.end = end
	if all.Awaited > 0 && e.awaited == 0 {
		e.end = e.endAfter(s.earliestEnd)
	}
	s.boundary.Begin(start, e.bound)
	e.now = max(e.now, min(start, end))
	e.reached.Store(int64(e.now))
}

// roundHorizon returns where the round that begins at start ends, which is the same on every worker. It also advances earliestEnd.
//
// A worker that has only daemons must not pass the run's end, and so stays behind those that have awaited processes. If there is such
// a worker, rounds are shortened: it then works at the same time as the others, where whole rounds would have them take turns.
func (e *engine) roundHorizon(messages []SyncMessage, start time.Duration) time.Duration {
	const longest = time.Second
	s, all := e.shard, sum(messages)
	window := min(s.boundary.Window(), longest)
	horizon, lead, followed := later(start, window), time.Duration(-1), false
	for _, m := range messages {
		followed = followed || m.Awaited == 0 && m.Next < horizon
		if m.Awaited > 0 {
			lead = max(lead, min(m.Next, all.Transit, horizon))
		}
	}
	s.earliestEnd = max(s.earliestEnd, all.LastEnd, lead)
	if followed && lead >= 0 && window > e.maxWindow {
		return min(horizon, later(lead, (window+e.maxWindow)/2))
	}
	return horizon
}
