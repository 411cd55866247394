package fastpath

// #include "layout.h"
import "C"

import (
	"unsafe"

	"github.com/vtsandbox/vtsandbox/clock"
)

// A forecast lets the stub use emulated UDP sockets. Its two parts count only in a grant with these permits.
const (
	HasRoom     Permits = C.VTS_HAS_ROOM
	HasDatagram Permits = C.VTS_HAS_DATAGRAM
)

// SetForecastEnd has the forecast hold for calls that are handled before the given time.
func (m *Memory) SetForecastEnd(until clock.Time) { m.shared.forecast.until = C.int64_t(until) }

// SetRoom lets the stub send datagrams of up to largest bytes to a struct sockaddr, or with none, to the socket's peer.
// Each takes its size and overhead from bytes, and the next may be sent while anything is left.
func (m *Memory) SetRoom(fd int, peer []byte, largest, bytes, overhead int) {
	room := &m.shared.forecast.room
	room.fd, room.largest, room.bytes, room.overhead = C.int64_t(fd), C.uint64_t(largest), C.int64_t(bytes), C.int64_t(overhead)
	setAddress(&room.peer, peer)
}

// DatagramBuffer is where the data for SetDatagram goes.
func (m *Memory) DatagramBuffer() []byte {
	return unsafe.Slice((*byte)(&m.shared.forecast.next.data[0]), C.VTS_DATAGRAM_MAX)
}

// SetDatagram lets the stub receive one datagram, which comes from a struct sockaddr.
func (m *Memory) SetDatagram(fd int, sender []byte, size int) {
	next := &m.shared.forecast.next
	next.fd, next.size = C.int64_t(fd), C.uint64_t(size)
	setAddress(&next.sender, sender)
}

func setAddress(to *C.struct_vts_address, raw []byte) {
	to.length = C.uint32_t(copy(unsafe.Slice((*byte)(&to.bytes[0]), len(to.bytes)), raw))
}
