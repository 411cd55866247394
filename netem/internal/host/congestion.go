package host

import (
	"math"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/seqnum"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/vtsandbox/vtsandbox/netem/internal/fabric"
	"github.com/vtsandbox/vtsandbox/netem/internal/tcpinternals"
)

// congestion is a connection's congestion control: CUBIC (RFC 9438) with HyStart, or Reno (RFC 5681).
//
// It takes the place of netstack's own, which would mislead. Its CUBIC measures in whole milliseconds,
// and so leaves slow start at once on short paths, and rounds away the growth of large windows.
// Its Reno is several times too fast under loss.
type congestion struct {
	host *Host
	conn tcpinternals.Conn
	recovery
	// window is the true one while a recovery uses the sender's to let out new data, from granted on.
	window  int
	granted seqnum.Value

	sender *tcp.TCPSenderState
	// estimate is netstack's of the round trip, and trusted what that was before a timeout that has yet to be recovered from.
	estimate *tcp.TCPRTTState
	trusted  *tcp.TCPRTTState
	reno     bool
	// fraction is the part of the window that is less than a packet.
	fraction float64

	// A round ends when data is acknowledged that was sent after it began.
	roundEnd            seqnum.Value
	roundStart, lastAck time.Duration
	broken              time.Duration // the start of the latest round in which acknowledgements paused
	rtt, minRTT         time.Duration
	// The most packets that were in flight, in this round and the one before.
	inFlight, inFlightBefore int

	// An epoch of CUBIC's starts at a loss. The names are the RFC's.
	epoch         time.Duration // 0 if the next acknowledgement starts one
	wMax, wEst, k float64
}

const cubicC, cubicBeta = 0.4, 0.7

// install makes c the congestion control of a connection.
func (c *congestion) install(conn tcpinternals.Conn) {
	c.conn, c.sender, c.estimate = conn, conn.Sender, conn.RTT
	c.setTimeout(0)
	conn.SetCongestionControl(c)
}

// congestionOf returns nil unless the endpoint uses our congestion control. The endpoint may be nil.
func (h *Host) congestionOf(endpoint *tcp.Endpoint) *congestion {
	if endpoint == nil {
		return nil
	}
	conn, established := h.tcp.Conn(endpoint)
	if !established {
		return nil
	}
	c, _ := conn.CongestionControl().(*congestion)
	return c
}

func (c *congestion) HandleLossDetected() {
	window, keep := float64(c.sender.SndCwnd), cubicBeta
	if c.reno {
		keep = 0.5
	}
	if c.epoch = 0; window < c.wMax {
		c.wMax = window * (1 + cubicBeta) / 2 // it gives way to a newcomer
	} else {
		c.wMax = window
	}
	c.sender.Ssthresh = max(int(window*keep), 2)
}

func (c *congestion) HandleRTOExpired() {
	repaired := c.phase == repairing
	if c.sender.SndCwnd = c.trueWindow(); c.sender.SndCwnd > 1 && !repaired { // and not again for the same loss
		c.HandleLossDetected()
	}
	c.recovery, c.host.hasLost = recovery{phase: timedOut, end: c.sender.SndNxt}, true
	c.sender.SndCwnd, c.wMax, c.trusted = 1, 0, new(*c.estimate)
}

func (c *congestion) trueWindow() int {
	if c.holdsWindow() {
		return c.window
	}
	return c.sender.SndCwnd
}

func (*congestion) PostRecovery() {}

// Update is called for each acknowledgement of new data. The round trip that it is given is rounded to milliseconds.
func (c *congestion) Update(acked int, coarseRTT time.Duration) {
	s, now := c.sender, c.host.now()
	if c.trusted != nil && c.trusted.SRTTInited {
		// Karn's rule. The time that is echoed may be that of the first sending, if it was the acknowledgement that was lost.
		*c.estimate = *c.trusted
		c.setTimeout(0)
	} else {
		c.setTimeout(coarseRTT)
	}
	c.trusted = nil
	if c.conn.ResetRetransmitTimer(s.RTO); c.holdsWindow() {
		return
	}
	gap := now - c.lastAck
	if c.lastAck = now; c.roundEnd.LessThan(s.SndUna) || c.roundStart == 0 {
		c.beginRound(coarseRTT)
		gap = 0
	}
	c.inFlight = max(c.inFlight, s.Outstanding+acked)
	used := max(c.inFlight, c.inFlightBefore)
	switch {
	case s.SndCwnd < s.Ssthresh && s.SndCwnd < 2*used:
		if s.SndCwnd = min(s.SndCwnd+acked, s.Ssthresh); !c.reno && c.wMax == 0 && c.pathIsFull(gap) {
			s.Ssthresh = s.SndCwnd
		}
	case used < s.SndCwnd-1:
		// A window that is not used proves nothing, and must not grow (RFC 7661).
		if c.epoch != 0 {
			c.epoch += gap
		}
	case c.reno:
		c.grow(float64(acked) / float64(s.SndCwnd))
	default:
		c.grow(c.cubicGrowth(float64(acked)))
	}
}

// setTimeout does as Linux does. Netstack's is hardly more than the round trip of a long, steady path, and so expires with nothing lost.
// Its mean also lags far behind a queue that fills, when acknowledgements are few, so the latest round trip counts too.
func (c *congestion) setTimeout(latest time.Duration) {
	if c.estimate.SRTTInited {
		c.sender.RTO = min(max(c.estimate.SRTT, latest)+max(4*c.estimate.RTTVar, tcp.MinRTO), tcp.MaxRTO)
	}
}

// beginRound takes the last round's length for the round trip, as far as the coarse one allows. It is longer if the sender paused.
func (c *congestion) beginRound(coarseRTT time.Duration) {
	now := c.host.now()
	if c.rtt = max(coarseRTT, 0) + time.Millisecond; c.roundStart != 0 {
		c.rtt = min(c.rtt, now-c.roundStart)
	}
	if c.minRTT == 0 || c.rtt < c.minRTT {
		c.minRTT = c.rtt
	}
	c.roundEnd, c.roundStart, c.inFlight, c.inFlightBefore = c.sender.SndNxt, now, 0, c.inFlight
}

// pathIsFull is HyStart (Ha and Rhee, 2011) with Linux's constants: either the round trip has grown,
// or acknowledgements have kept coming for half of one, and so will fill the next.
// It is also full if the host's own link has that much to send, where Linux would stop feeding it.
func (c *congestion) pathIsFull(gap time.Duration) bool {
	const leastWindow, longestGap = 16, 2 * time.Millisecond
	if gap > longestGap {
		c.broken = c.roundStart
	}
	train := c.broken != c.roundStart && c.host.now()-c.roundStart > c.minRTT/2+c.host.Batch && c.inFlightBefore >= c.sender.SndCwnd/4
	delay := c.rtt > c.minRTT+min(max(c.minRTT/8, 4*time.Millisecond), 16*time.Millisecond)
	drained := c.host.nic.drained
	backlog := drained != fabric.Never && drained-c.host.now() > c.minRTT/2+2*c.host.Batch
	return c.sender.SndCwnd >= leastWindow && (train || delay || backlog)
}

func (c *congestion) cubicGrowth(acked float64) float64 {
	window, now := float64(c.sender.SndCwnd)+c.fraction, c.host.now()
	if c.epoch == 0 {
		c.wMax = max(c.wMax, window)
		c.epoch, c.wEst, c.k = now, window, math.Cbrt((c.wMax-window)/cubicC)
	}
	alpha := 3 * (1 - cubicBeta) / (1 + cubicBeta)
	if c.wEst >= c.wMax {
		alpha = 1
	}
	c.wEst += alpha * acked / window
	t := (now - c.epoch + c.minRTT).Seconds() - c.k
	target := min(float64(cubicC*t*t*t)+c.wMax, 1.5*window)
	return max(c.wEst-window, (target-window)/window*acked, 0)
}

func (c *congestion) grow(packets float64) {
	whole, fraction := math.Modf(c.fraction + packets)
	c.sender.SndCwnd, c.fraction = c.sender.SndCwnd+int(whole), fraction
}

// holdsWindow reports whether a recovery has put the true window aside.
func (c *congestion) holdsWindow() bool { return c.phase == doubting || c.phase == repairing }
