package fabric

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/network/topology"
)

// Never is later than every event.
const Never time.Duration = math.MaxInt64

const (
	// A queue counts as full if it would not drain before this, so that times cannot overflow.
	endOfTime      = 200 * 365 * 24 * time.Hour
	smallestPacket = 20
)

// A pipe is one direction of a link: a queue, a transmitter and a wire.
type pipe struct {
	link *topology.Link
	// to is the vertex that it leads to. index is twice the link's index, plus one for the direction away from end 1.
	to, index int32
	reverse   *pipe
	// transit is the least time that any packet takes through it, and reach the least from any host to its entrance.
	transit, reach time.Duration
	// merges says that packets can come to it from more than one place, and remote that another worker owns it.
	merges, remote bool
	// passed counts the packets that went on to each next pipe, or under -1 to a host. It is nil unless [Shard.Counting] is set.
	passed map[int32]uint64
	// station is set if the pipe leads into a Wi-Fi medium. The station then does the queueing and sending.
	station *station

	pipeState
}

// pipeState is the part of a pipe that changes. It is sent along when the pipe moves to another worker.
type pipeState struct {
	State    int           // index of the link state that was in force when the latest packet entered
	ChangeAt time.Duration // when the next link state begins
	DownAt   time.Duration // when the link next goes down

	Waiting     fifo          // when each packet in the queue will leave it
	Free        time.Duration // when the transmitter becomes idle; Fraction has the part below a nanosecond
	Fraction    float64
	LastArrival time.Duration
	RED         red
	CoDel       codel
	Random      rand.PCG

	Traffic
}

func newPipe(link *topology.Link, to int, random *rand.ChaCha8) *pipe {
	p := &pipe{link: link, to: int32(to), transit: Never, pipeState: pipeState{State: -1}}
	p.Random.Seed(random.Uint64(), random.Uint64())
	for i := range link.States {
		s := &link.States[i]
		p.transit = min(p.transit, s.Delay-s.Jitter+time.Duration(sendingTime(s, smallestPacket)))
	}
	// Without this, two hosts could affect each other within one instant, and neither could go first.
	p.transit = max(p.transit, 1)
	return p
}

// sendingTime returns the serialization delay in nanoseconds.
func sendingTime(s *topology.State, size int32) float64 {
	if s.Rate == 0 {
		return 0
	}
	return float64(size) * 8e9 / s.Rate
}

// uniform returns a random number in [0, 1).
func (p *pipe) uniform() float64 { return float64(p.Random.Uint64()>>11) / (1 << 53) }

// applyChanges applies the link's state changes up to now. Going down empties the queue and the wire.
func (p *pipe) applyChanges(now time.Duration) {
	states := p.link.States
	for p.State+1 < len(states) && states[p.State+1].From <= now {
		if p.State++; states[p.State].Down {
			p.Waiting, p.Free, p.Fraction, p.LastArrival = fifo{}, 0, 0, 0
		}
	}
	if p.ChangeAt = Never; p.State+1 < len(states) {
		p.ChangeAt = states[p.State+1].From
	}
	if p.DownAt > now {
		return
	}
	p.DownAt = Never
	for _, s := range states[p.State+1:] {
		if s.Down {
			p.DownAt = s.From
			break
		}
	}
}

// stateAt returns the link's state at a time that is not before the current state.
func (p *pipe) stateAt(at time.Duration) *topology.State {
	states, i := p.link.States, p.State
	for at >= p.ChangeAt && i+1 < len(states) && states[i+1].From <= at {
		i++
	}
	return &states[i]
}

// carry sends a packet that enters the pipe at packet.At. It reports whether the packet arrives, and if so sets At to the time of arrival.
func (p *pipe) carry(packet *Packet) bool {
	now := packet.At
	if now >= p.ChangeAt {
		p.applyChanges(now)
	}
	state := &p.link.States[p.State]
	queued, start := p.Waiting.after(now), max(now, p.Free)
	switch {
	case state.Down:
		return p.drop(LinkDown, now, 0)
	case int(packet.Size) > p.link.MTU:
		return p.drop(TooBig, now, queued)
	case p.link.Policy == topology.RED && p.RED.drops(p, queued, state.Queue, float64(now-p.Free)/sendingTime(state, packet.Size)):
		return p.drop(DroppedByRED, now, queued)
	case queued >= state.Queue || start > endOfTime:
		return p.drop(QueueFull, now, queued)
	}
	if start > now {
		p.Waiting.push(start)
		queued++
	} else if now > p.Free {
		p.Fraction = 0
	}
	if p.link.Policy == topology.CoDel && p.CoDel.drops(start, start-now, queued) {
		return p.drop(DroppedByCoDel, start, queued)
	}

	state = p.stateAt(start)
	exact := p.Fraction + sendingTime(state, packet.Size)
	sending := time.Duration(exact)
	p.Free, p.Fraction = start+sending, exact-float64(sending)
	arrival := p.Free + state.Delay
	if state.Jitter > 0 {
		arrival += time.Duration(float64(state.Jitter) * (float64(2*p.uniform()) - 1))
	}
	arrival = max(arrival, p.LastArrival, now+p.transit)
	switch {
	case arrival >= p.DownAt:
		return p.drop(LinkDown, p.DownAt, 0)
	case state.Loss > 0 && p.uniform() < state.Loss:
		return p.drop(Lost, start, queued)
	}
	p.carried(now, p.Free, packet.Size, queued)
	p.LastArrival, packet.At, packet.Spacing = arrival, arrival, max(packet.Spacing, sending)
	return true
}

// A fifo is times in rising order.
type fifo struct {
	Times []time.Duration
	Head  int
}

func (f *fifo) push(at time.Duration) {
	if len(f.Times) == cap(f.Times) && f.Head > len(f.Times)/2 {
		f.Times, f.Head = f.Times[:copy(f.Times, f.Times[f.Head:])], 0
	}
	f.Times = append(f.Times, at)
}

// after discards the times up to now, and returns how many are left.
func (f *fifo) after(now time.Duration) int {
	for f.Head < len(f.Times) && f.Times[f.Head] <= now {
		f.Head++
	}
	return len(f.Times) - f.Head
}
