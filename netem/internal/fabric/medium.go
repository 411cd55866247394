package fabric

import (
	"time"

	"github.com/vtsandbox/vtsandbox/internal/network/topology"
	"github.com/vtsandbox/vtsandbox/netem/internal/dot11"
)

// A medium is an 802.11a channel on which every station hears every other. Routing treats it as a switch.
//
// Whether a packet collides depends on later packets, so its fate cannot be computed as it enters. It waits in its
// station's queue, and the medium keeps a timer event in the fabric's heap for the next transmission.
type medium struct {
	topology.Medium
	vertex   int32
	stations []*station

	timerFrame Frame // identifies the medium's timer events; all but the one with the latest serial are stale
	serial     uint64
	next       time.Duration
	// errorRates caches bit error rates, which are costly to compute.
	errorRates map[errorKey]float64
}

type errorKey struct {
	mode *dot11.Mode
	snr  float64
}

// A station is one radio on a medium, and runs 802.11's distributed coordination function (DCF).
type station struct {
	medium *medium
	up     *pipe
	queue  []queued
	// The backoff, in slots, counts down from the time resume, whether or not there is anything to send.
	resume    time.Duration
	backoff   int
	window    int
	attempts  int
	delivered bool // the head of the queue has been received, but its ACK was lost
}

type queued struct {
	Packet
	down *pipe
}

func (f *Fabric) addMedium(vertex int, settings topology.Medium) {
	m := &medium{Medium: settings, vertex: int32(vertex), next: Never, timerFrame: Frame{From: int32(vertex)}, errorRates: map[errorKey]float64{}}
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

func (s *station) drawBackoff() { s.backoff = int(s.up.uniform() * float64(s.window+1)) }

// handleMediumEvent handles a packet that has come to a station's queue, or the medium's timer, and then sets the timer again.
func (f *Fabric) handleMediumEvent(e *entry, arrived func(host int)) {
	m := e.next.station.medium
	if e.Frame != &m.timerFrame {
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
		f.merging.push(entry{next - e.next.reach, Packet{Frame: &m.timerFrame, Serial: m.serial}, e.next})
	}
}

func (f *Fabric) enqueue(s *station, packet Packet, arrived func(host int)) {
	up, now := s.up, packet.At
	up.applyChanges(now)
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
	f.boundary.dropped(&packet)
	f.completeTx(s, packet, now+up.transit, arrived)
}

// completeTx sends a transmit-completion notice, if the frame asks for one and the station is its sender's own.
func (f *Fabric) completeTx(s *station, packet Packet, at time.Duration, arrived func(host int)) {
	if frame := packet.Frame; frame.OnTxComplete != nil && frame.From == s.up.reverse.to {
		packet.At, packet.TxComplete, packet.Frame = at, true, &Frame{From: frame.From, To: frame.From, OnTxComplete: frame.OnTxComplete}
		f.place(entry{key: at, Packet: packet}, arrived)
	}
}

// transmit starts a transmission at each station whose backoff ends now, or too soon after now for it to sense the others.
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
		resume += dot11.SIFS + ack.Airtime(dot11.AckSize) // the frame's NAV reserves the time for the ACK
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
		f.finishAttempt(s.station, acknowledged, s.end, arrived)
	}
}

// survives decides at random whether a frame between two stations arrives without a bit error.
func (m *medium) survives(up, down *pipe, mode *dot11.Mode, bytes int, at time.Duration) bool {
	key := errorKey{mode, m.SNR + up.stateAt(at).Gain + down.stateAt(at).Gain}
	ber, known := m.errorRates[key]
	if !known {
		ber = 1 - (1-mode.BitErrorRate(key.snr))*(1-m.BER)
		m.errorRates[key] = ber
	}
	return ber == 0 || up.uniform() < dot11.Survival(ber, bytes)
}

// lost reports whether a data frame is dropped by the loss or down settings of the sender's link or the receiver's.
func (s *station) lost(down *pipe, at time.Duration) bool {
	from, to := s.up.stateAt(at), down.stateAt(at)
	return from.Down || to.Down || from.Loss+to.Loss > 0 && s.up.uniform() >= (1-from.Loss)*(1-to.Loss)
}

func (f *Fabric) deliver(s *station, q queued, at, airtime time.Duration, arrived func(host int)) {
	q.down.applyChanges(s.medium.next)
	s.up.carried(at, at, q.Size, 0)
	q.down.carried(at, at, q.Size, 0)
	e := entry{Packet: q.Packet}
	e.At, e.Spacing = at, max(e.Spacing, airtime)
	if going, waits := f.nextHop(q.down, &e); waits || going && f.travel(&e) {
		f.place(e, arrived)
	} else {
		f.boundary.dropped(&e.Packet)
	}
}

// finishAttempt ends a transmission attempt: it schedules a retry, or removes the packet from the queue.
func (f *Fabric) finishAttempt(s *station, acknowledged bool, at time.Duration, arrived func(host int)) {
	defer s.drawBackoff()
	if s.attempts++; !acknowledged && s.attempts < dot11.Attempts {
		s.window, s.up.Retransmissions = min(2*s.window+1, dot11.CWMax), s.up.Retransmissions+1
		return
	}
	if !s.delivered {
		s.up.drop(RetryLimit, at, len(s.queue)-1)
		f.boundary.dropped(&s.queue[0].Packet)
	}
	f.completeTx(s, s.queue[0].Packet, at, arrived)
	s.queue[0] = queued{}
	s.queue, s.window, s.attempts, s.delivered = s.queue[1:], dot11.CWMin, 0, false
}
