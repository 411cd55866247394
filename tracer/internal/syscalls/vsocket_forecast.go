package syscalls

import (
	"bytes"
	"hash/crc32"
	"io"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/network/sockets"
	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/tracer/internal/fastpath"
	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/vsockets"
)

// The stub cannot reach the network stack. But until the stack's next event, it is known which datagrams a UDP socket
// will take, and which it will give next. A grant comes with that forecast for the sockets that the thread has just
// used, and the stack makes the calls when they are replayed, at the times that they were made.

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
	to, from         rawAddress
	data             bytes.Reader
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

// foretell gives the stub the forecast for a grant, and returns the permits for it.
func (s *State) foretell(t *sched.Thread, g *fastpath.Grant) (permits fastpath.Permits) {
	self, f, memory := threadOf(t), &s.forecast, s.stub.memory
	if f.sender, f.receiver = nil, nil; g.CallCost == 0 { // the stub does not know when its calls are
		return 0
	}
	if h := &self.sends; h.spend(self.files) {
		room := h.socket.Room()
		memory.SetRoom(h.fd, f.to.of(room.Peer), room.Largest, room.Bytes, room.Overhead)
		f.sender, f.peer, permits = h, room.Peer, fastpath.HasRoom
	}
	if h := &self.receives; h.spend(self.files) {
		if size, from, ok := h.socket.Peek(memory.DatagramBuffer()); ok && size > 0 {
			memory.SetDatagram(h.fd, f.from.of(from), size)
			f.receiver, permits = h, permits|fastpath.HasDatagram
		}
	}
	if permits != 0 {
		memory.SetForecastEnd(s.node.NextNetworkEvent())
	}
	return permits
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
	f.data.Reset(data)
	n, errno := socket.Send(&f.data, sockets.Envelope{Peer: f.peer})
	c.t.Record(trace.Event{Kind: trace.Wrote, Code: int32(c.Int(0)), Value: int64(crc32.Checksum(data, castagnoli))})
	return errno == 0 && int64(n) == c.record.Result
}

// receiveDatagram is take, for a call that the stub has made.
func (c replayed) receiveDatagram(socket *vsockets.Socket) bool {
	c.forecast.receiver = nil
	got, errno := socket.Receive(io.Discard, false)
	socket.LastStamp = c.clock.Elapsed() - got.Age
	return errno == 0 && int64(got.Total) == c.record.Result
}
