package fabric

import (
	"time"

	"github.com/vtsandbox/vtsandbox/internal/network/topology"
	"github.com/vtsandbox/vtsandbox/netem/internal/dot11"
)

// A medium is an 802.11a channel on which every station hears every other. To routes it is a switch.
//
// A packet's fate here depends on later ones, so it waits in its station's queue, and
// the medium has an event of its own in the fabric's heap for the next transmission.
type medium struct {
	topology.Medium
	vertex   int32
	stations []*station

	alarm  Frame // marks its events, of which only the one with the latest serial counts
	serial uint64
	next   time.Duration
	// errorRates is a cache.
	errorRates map[errorKey]float64
}

type errorKey struct {
	mode *dot11.Mode
	snr  float64
}

// A station is the DCF of one link's end.
type station struct {
	medium *medium
	up     *pipe
	queue  []queued
	// It counts down its backoff, in slots, from resume on, whether or not it has anything to send.
	resume    time.Duration
	backoff   int
	window    int
	attempts  int
	delivered bool // the first in the queue, whose acknowledgement was lost
}

type queued struct {
	Packet
	down *pipe
}

func (f *Fabric) addMedium(vertex int, settings topology.Medium) {
	m := &medium{Medium: settings, vertex: int32(vertex), next: Never, alarm: Frame{From: int32(vertex)}, errorRates: map[errorKey]float64{}}
	for _, down := range f.from[vertex] {
		up := down.reverse
		up.station, up.merges = &station{medium: m, up: up, window: dot11.CWMin}, true
		up.transit, down.transit = dot11.ModeOf(54e6).Airtime(dot11.Overhead), 0
		m.stations = append(m.stations, up.station)
	}
}

// start returns when the station will send if no other does.
func (s *station) start() time.Duration {
	if len(s.queue) == 0 {
		return Never
	}
	late := max(s.queue[0].At-s.resume, 0)
	return s.resume + dot11.Slot*max(time.Duration(s.backoff), (late+dot11.Slot-1)/dot11.Slot)
}

func (s *station) drawBackoff() { s.backoff = int(s.up.chance() * float64(s.window+1)) }

// onAir takes a packet that has come to a station, or the medium's own event.
func (f *Fabric) onAir(e *entry, arrived func(host int)) {
	m := e.next.station.medium
	if e.Frame != &m.alarm {
		f.enqueue(e.next.station, e.Packet, arrived)
	} else if e.Serial == m.serial {
		f.transmit(m, arrived)
		m.next = Never
	}
	next := Never
	for _, s := range m.stations {
		next = min(next, s.start())
	}
	if next != m.next {
		m.next, m.serial = next, m.serial+1
		f.merging.push(entry{next - e.next.reach, Packet{Frame: &m.alarm, Serial: m.serial}, e.next})
	}
}

func (f *Fabric) enqueue(s *station, packet Packet, arrived func(host int)) {
	up, now := s.up, packet.At
	up.catchUp(now)
	switch state, down := up.stateAt(now), f.route(s.medium.vertex, packet.Frame, now); {
	case down == nil || down == up.reverse:
		f.ports[packet.Frame.From].Drops[NoRoute]++
	case state.Down:
		up.drop(LinkDown, now, 0)
	case int(packet.Size) > min(up.link.MTU, down.link.MTU):
		up.drop(TooBig, now, len(s.queue))
	case len(s.queue) > state.Queue:
		up.drop(QueueFull, now, state.Queue)
	default:
		if len(s.queue) == 0 && s.backoff == 0 && now < s.resume-dot11.DIFS {
			s.drawBackoff() // it has found the medium busy
		}
		up.noteQueue(now, len(s.queue))
		s.queue = append(s.queue, queued{packet, down})
		return
	}
	f.border.dropped(&packet)
	f.release(s, packet, now+up.transit, arrived)
}

// release tells a sender that wants to know that its packet has left its own station.
func (f *Fabric) release(s *station, packet Packet, at time.Duration, arrived func(host int)) {
	if frame := packet.Frame; frame.Left != nil && frame.From == s.up.reverse.to {
		packet.At, packet.Receipt, packet.Frame = at, true, &Frame{From: frame.From, To: frame.From, Left: frame.Left}
		f.place(entry{key: at, Packet: packet}, arrived)
	}
}

// transmit has the stations send whose backoff ends now, or too soon after for them to notice.
func (f *Fabric) transmit(m *medium, arrived func(host int)) {
	type sending struct {
		*station
		mode *dot11.Mode
		end  time.Duration
	}
	senders, busy := make([]sending, 0, 4), m.next
	for _, s := range m.stations {
		if start := s.start(); start < m.next+dot11.Sensing {
			mode := dot11.ModeOf(s.up.stateAt(start).Rate)
			senders = append(senders, sending{s, mode, start + mode.Airtime(int(s.queue[0].Size)+dot11.Overhead)})
			busy = max(busy, senders[len(senders)-1].end)
		} else if idle := m.next + dot11.Sensing - 1 - s.resume; idle > 0 {
			s.backoff = int(max(time.Duration(s.backoff)-idle/dot11.Slot, 0))
		}
	}
	// Frames that start together cannot even be told from noise, so DIFS follows them, and not EIFS.
	resume, acknowledged := busy+dot11.DIFS, false
	if only := senders[0]; len(senders) == 1 {
		first, ack := only.queue[0], only.mode.Ack()
		resume += dot11.SIFS + ack.Airtime(dot11.AckSize) // the frame has reserved that
		if m.survives(only.up, first.down, only.mode, int(first.Size)+dot11.Overhead, busy) && !only.lost(first.down, busy) {
			if !only.delivered {
				f.deliver(only.station, first, busy, busy-m.next, arrived)
			}
			only.delivered, acknowledged = true, m.survives(only.up, first.down, ack, dot11.AckSize, busy)
		}
	}
	for _, s := range m.stations {
		s.resume = max(s.resume, resume)
	}
	for _, s := range senders {
		if len(senders) > 1 {
			s.up.Collisions++
		}
		if !acknowledged {
			s.resume = max(s.end+dot11.AckTimeout, busy) + dot11.DIFS
		}
		f.conclude(s.station, acknowledged, s.end, arrived)
	}
}

// survives draws whether a frame between two stations has no wrong bit.
func (m *medium) survives(up, down *pipe, mode *dot11.Mode, bytes int, at time.Duration) bool {
	key := errorKey{mode, m.SNR + up.stateAt(at).Gain + down.stateAt(at).Gain}
	ber, known := m.errorRates[key]
	if !known {
		ber = 1 - (1-mode.BitErrorRate(key.snr))*(1-m.BER)
		m.errorRates[key] = ber
	}
	return ber == 0 || up.chance() < dot11.Survival(ber, bytes)
}

// lost applies the two links' own settings to a data frame.
func (s *station) lost(down *pipe, at time.Duration) bool {
	from, to := s.up.stateAt(at), down.stateAt(at)
	return from.Down || to.Down || from.Loss+to.Loss > 0 && s.up.chance() >= (1-from.Loss)*(1-to.Loss)
}

func (f *Fabric) deliver(s *station, q queued, at, airtime time.Duration, arrived func(host int)) {
	q.down.catchUp(s.medium.next)
	s.up.carried(at, at, q.Size, 0)
	q.down.carried(at, at, q.Size, 0)
	e := entry{Packet: q.Packet}
	e.At, e.Spacing = at, max(e.Spacing, airtime)
	if going, waits := f.onward(q.down, &e); waits || going && f.travel(&e) {
		f.place(e, arrived)
	} else {
		f.border.dropped(&e.Packet)
	}
}

// conclude ends an attempt.
func (f *Fabric) conclude(s *station, acknowledged bool, at time.Duration, arrived func(host int)) {
	defer s.drawBackoff()
	if s.attempts++; !acknowledged && s.attempts < dot11.Attempts {
		s.window, s.up.Retransmissions = min(2*s.window+1, dot11.CWMax), s.up.Retransmissions+1
		return
	}
	if !s.delivered {
		s.up.drop(Unanswered, at, len(s.queue)-1)
		f.border.dropped(&s.queue[0].Packet)
	}
	f.release(s, s.queue[0].Packet, at, arrived)
	s.queue[0] = queued{}
	s.queue, s.window, s.attempts, s.delivered = s.queue[1:], dot11.CWMin, 0, false
}
