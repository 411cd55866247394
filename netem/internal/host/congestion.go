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
// It replaces netstack's, which behaves too unlike Linux for experiments. Netstack's CUBIC measures in whole milliseconds,
// so it leaves slow start at once on short paths, and it rounds away the growth of large windows.
// Netstack's Reno is several times too fast under loss.
type congestion struct {
	host *Host
	conn tcpinternals.Conn
	recovery
	// During recovery, sender.SndCwnd only meters out new data, and savedCwnd holds the real congestion window.
	// New data up to countedUpTo has been counted in recovery.sent.
	savedCwnd   int
	countedUpTo seqnum.Value

	sender *tcp.TCPSenderState
	// estimate is netstack's RTT estimate. beforeRTO is a copy from the time of a timeout, kept until the next ACK of new data.
	estimate  *tcp.TCPRTTState
	beforeRTO *tcp.TCPRTTState
	reno      bool
	// fraction is the part of the window that is less than a packet.
	fraction float64

	// A round ends when data is acknowledged that was sent after it began.
	roundEnd            seqnum.Value
	roundStart, lastAck time.Duration
	trainBroken         time.Duration // the start of the latest round in which the ACK train had a gap
	rtt, minRTT         time.Duration
	// The most packets that were in flight, in this round and the one before.
	inFlight, inFlightBefore int

	// CUBIC's state. An epoch starts after a loss. The names are those of RFC 9438.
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
	c.epoch = 0
	if window < c.wMax {
		c.wMax = window * (1 + cubicBeta) / 2 // fast convergence: release bandwidth to new flows
	} else {
		c.wMax = window
	}
	c.sender.Ssthresh = max(int(window*keep), 2)
}

func (c *congestion) HandleRTOExpired() {
	wasRecovering := c.phase == fastRecovery
	if c.sender.SndCwnd = c.cwnd(); c.sender.SndCwnd > 1 && !wasRecovering { // reduce ssthresh only once for a loss
		c.HandleLossDetected()
	}
	c.recovery, c.host.sawLoss = recovery{phase: rtoRecovery, end: c.sender.SndNxt}, true
	c.sender.SndCwnd, c.wMax, c.beforeRTO = 1, 0, new(*c.estimate)
}

// cwnd returns the congestion window in packets, also during recovery.
func (c *congestion) cwnd() int {
	if c.cwndIsSaved() {
		return c.savedCwnd
	}
	return c.sender.SndCwnd
}

func (*congestion) PostRecovery() {}

// Update is called for each ACK of new data. coarseRTT is rounded to milliseconds.
func (c *congestion) Update(acked int, coarseRTT time.Duration) {
	s, now := c.sender, c.host.now()
	if c.beforeRTO != nil && c.beforeRTO.SRTTInited {
		// Karn's algorithm: discard this RTT sample. If only the ACK was lost, the echoed timestamp can be that of the original transmission.
		*c.estimate = *c.beforeRTO
		c.setTimeout(0)
	} else {
		c.setTimeout(coarseRTT)
	}
	c.beforeRTO = nil
	c.conn.ResetRetransmitTimer(s.RTO)
	if c.cwndIsSaved() {
		return
	}
	gap := now - c.lastAck
	c.lastAck = now
	if c.roundEnd.LessThan(s.SndUna) || c.roundStart == 0 {
		c.beginRound(coarseRTT)
		gap = 0
	}
	c.inFlight = max(c.inFlight, s.Outstanding+acked)
	used := max(c.inFlight, c.inFlightBefore)
	switch {
	case s.SndCwnd < s.Ssthresh && s.SndCwnd < 2*used:
		if s.SndCwnd = min(s.SndCwnd+acked, s.Ssthresh); !c.reno && c.wMax == 0 && c.shouldExitSlowStart(gap) {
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

// setTimeout computes the RTO as Linux does. Netstack's is hardly more than the RTT on a long, steady path, which causes spurious timeouts.
// When ACKs are few, the smoothed RTT also lags far behind a queue that is filling, so the latest sample is a lower bound.
func (c *congestion) setTimeout(latest time.Duration) {
	if c.estimate.SRTTInited {
		c.sender.RTO = min(max(c.estimate.SRTT, latest)+max(4*c.estimate.RTTVar, tcp.MinRTO), tcp.MaxRTO)
	}
}

// beginRound starts a round, and takes the length of the last one as a precise RTT sample.
// A round is longer than the RTT if the sender paused, so the coarse RTT caps the sample.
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

// shouldExitSlowStart is HyStart (Ha and Rhee, 2011) with Linux's constants. Slow start ends if the RTT has grown (delay increase),
// or if ACKs have kept coming for half an RTT (ACK train). It also ends if the host's own link has that
// much queued, where Linux would stop feeding the link.
func (c *congestion) shouldExitSlowStart(gap time.Duration) bool {
	const leastWindow, longestGap = 16, 2 * time.Millisecond
	if gap > longestGap {
		c.trainBroken = c.roundStart
	}
	train := c.trainBroken != c.roundStart && c.host.now()-c.roundStart > c.minRTT/2+c.host.Batch && c.inFlightBefore >= c.sender.SndCwnd/4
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

// cwndIsSaved reports whether the congestion window is in savedCwnd, and not in sender.SndCwnd.
func (c *congestion) cwndIsSaved() bool { return c.phase == disorder || c.phase == fastRecovery }
