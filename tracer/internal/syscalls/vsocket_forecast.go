package syscalls

import (
	"bytes"
	"hash/crc32"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/internal/network/sockets"
	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/tracer/internal/fastpath"
	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/vsockets"
)

// The stub cannot reach the network stack. But within a window, it is known which datagrams a UDP socket will take and
// which it will be sent, up to the first other event. A grant comes with that forecast for the sockets that the thread
// has just used. The stack makes the calls when they are replayed, at the times that they were made, and each
// result is checked against the forecast. vsocket_waits.go adds poll and select.

// A habit is the UDP socket on which a thread has lately sent, or received.
type habit struct {
	fd     int
	file   *files.File
	socket sockets.Forecaster
	grants int // for which it is still worth a forecast
}

// habitGrants covers a wait and a few other calls between two datagrams.
const habitGrants = 4

// A forecast is what the stub has been told with the present grant.
type forecast struct {
	sender, receiver *habit // nil for none
	peer             netip.AddrPort
	until            clock.Time
	// expected is the datagrams in the inbox, of which the stub has received so many.
	expected []sockets.Datagram
	received int
	waits    waitForecast

	to, from rawAddress
	sent     bytes.Reader
	checker  checker
	peeked   []byte
}

// A rawAddress saves encoding the same struct sockaddr again.
type rawAddress struct {
	address netip.AddrPort
	raw     []byte
}

func (r *rawAddress) of(address netip.AddrPort) []byte {
	if address != r.address {
		r.address, r.raw = address, sockaddr(address)
	}
	return r.raw
}

// noteHabit is told of each transfer on a virtual socket.
func (x *transfer) noteHabit() {
	socket, ok := x.virtualSocket().Socket.(sockets.Forecaster)
	switch self := threadOf(x.t); {
	case !ok:
	case x.Nr == unix.SYS_WRITE || x.Nr == unix.SYS_SENDTO:
		self.sends = habit{x.fd, x.file, socket, habitGrants}
	case x.Nr == unix.SYS_READ || x.Nr == unix.SYS_RECVFROM:
		self.receives = habit{x.fd, x.file, socket, habitGrants}
	}
}

// spend counts a grant, and reports whether it is to have a forecast.
func (h *habit) spend(table *files.Table) bool {
	if h.grants == 0 {
		return false
	}
	h.grants--
	return table.Known(h.fd) == h.file
}

// is reports whether a file is the habit's socket, under whatever descriptor. There may be no habit.
func (h *habit) is(f *files.File) bool {
	return h != nil && detailsOf(h.file).socket == detailsOf(f).socket
}

// foretell gives the stub the forecast for a grant, and returns the permits for it.
func (s *State) foretell(t *sched.Thread, g *fastpath.Grant) (permits fastpath.Permits) {
	self, f := threadOf(t), &s.forecast
	f.sender, f.receiver, f.waits.granted = nil, nil, false
	sends, receives := self.sends.spend(self.files), self.receives.spend(self.files)
	if !sends && !receives || g.CallCost == 0 { // under the real clocks, the stub does not know when its calls are
		return 0
	}
	start, until := s.clock.Monotonic.Now()-clock.Time(s.clock.Elapsed()), s.node.Horizon()
	if h := &self.receives; receives {
		until = s.fillInbox(h, start, until)
	} else {
		until = min(until, self.sends.socket.NextEvent())
	}
	if h := &self.sends; sends {
		if room, ok := h.socket.Room(); ok {
			s.stub.memory.SetRoom(h.fd, f.to.of(room.Peer), &room, start)
			f.sender, f.peer = h, room.Peer
		}
	}
	f.until = start.Add(until)
	s.stub.memory.SetForecastEnd(f.until)
	return fastpath.HasRoom.If(f.sender != nil) | fastpath.HasInbox.If(f.receiver != nil) | fastpath.HasWaits.If(s.foretellWaits(t))
}

// fillInbox lists what the socket will receive before the horizon, and returns the time of the first other event.
func (s *State) fillInbox(h *habit, start clock.Time, horizon time.Duration) time.Duration {
	const largest = 16 << 10
	f := &s.forecast
	// Copying is wasted on a thread that soon traps, so it gets little more than it took last time.
	most := min(2*f.received+1, fastpath.MostDatagrams)
	clear(f.expected)
	f.expected, f.received = f.expected[:0], 0
	waiting, ok := h.socket.Waiting()
	inbox := s.stub.memory.NewInbox(h.fd, waiting <= 1) // only the first can be seen
	accept := func(d sockets.Datagram) bool {
		if len(f.expected) == most || !inbox.Add(start.Add(d.At), f.from.of(d.From), d.Data) {
			return false
		}
		f.expected = append(f.expected, d)
		return true
	}
	if ok && waiting > 0 {
		if f.peeked == nil {
			f.peeked = make([]byte, largest)
		}
		first, seen := h.socket.Peek(f.peeked)
		ok = seen && len(first.Data) > 0 && accept(first)
	}
	if ok {
		f.receiver = h
	}
	if !ok || waiting > 1 {
		return min(horizon, h.socket.NextEvent())
	}
	return h.socket.Upcoming(horizon, accept)
}

// foretold returns the socket of a replayed call if that is the one of a habit, which it renews.
func (c replayed) foretold(h *habit, nr, withAddress int32) *vsockets.Socket {
	if h == nil || h.fd != c.Int(0) || c.Nr != nr && c.Nr != withAddress || threadOf(c.t).files.Known(h.fd) != h.file {
		return nil
	}
	h.grants = habitGrants
	return detailsOf(h.file).socket
}

// sendDatagram is put, for a call that the stub has made.
func (c replayed) sendDatagram(socket *vsockets.Socket) bool {
	f, data := &c.forecast, c.record.Data
	f.sent.Reset(data)
	n, errno := socket.Send(&f.sent, sockets.Envelope{Peer: f.peer})
	c.t.Record(trace.Event{Kind: trace.Wrote, Code: int32(c.Int(0)), Value: int64(crc32.Checksum(data, castagnoli))})
	return errno == 0 && int64(n) == c.record.Result
}

// A checker is a writer that compares what it is given with what is expected.
type checker struct {
	expected []byte
	differs  bool
}

func (k *checker) Write(data []byte) (int, error) {
	rest, same := bytes.CutPrefix(k.expected, data)
	k.expected, k.differs = rest, k.differs || !same
	return len(data), nil
}

// receiveDatagram is take, for a call that the stub has made.
func (c replayed) receiveDatagram(socket *vsockets.Socket) bool {
	f := &c.forecast
	if f.received == len(f.expected) {
		return false
	}
	expected := f.expected[f.received]
	f.received, f.checker = f.received+1, checker{expected: expected.Data}
	got, errno := socket.Receive(&f.checker, false)
	socket.LastStamp = c.clock.Elapsed() - got.Age
	return errno == 0 && !f.checker.differs && got.Peer == expected.From && got.Total == len(expected.Data) && int64(got.Total) == c.record.Result
}
