// Package sockets is the interface between a node's system calls and its network stack, so that
// neither imports the other. Nothing here blocks: a call that would block fails with EAGAIN.
package sockets

import (
	"io"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

// A Stack is a node's TCP/IP.
type Stack interface {
	// Open takes the arguments of socket(2). It returns nil for a kind of socket that the stack does not have.
	Open(family, kind, protocol int) Socket
}

// A Socket has the meaning that Linux gives each call. An IPv6 socket names IPv4 peers by mapped addresses.
type Socket interface {
	Bind(address netip.AddrPort) unix.Errno
	// Connect dissolves the association if the address is the zero value.
	Connect(address netip.AddrPort) unix.Errno
	Listen(backlog int) unix.Errno
	Accept() (Socket, netip.AddrPort, unix.Errno)
	Shutdown(how int) unix.Errno
	Close()

	LocalAddress() netip.AddrPort
	PeerAddress() (netip.AddrPort, unix.Errno)

	// Send takes as much of a stream as fits, or a whole datagram.
	Send(data Payload, envelope Envelope) (int, unix.Errno)
	// Receive writes as much of a stream as the writer takes, or one datagram.
	Receive(to io.Writer, peek bool) (Received, unix.Errno)
	// Queued returns the bytes that wait to be read, and those that wait to be acknowledged or sent.
	Queued() (in, out int)

	// Option and SetOption fail with ENOPROTOOPT for those that the stack does not have.
	Option(level, name int) ([]byte, unix.Errno)
	SetOption(level, name int, value []byte) unix.Errno

	// Events returns what poll(2) would. Watch registers a function that is called with the events that may have become ready.
	Events() int16
	Watch(changed func(events int16))
}

// A Forecaster is a datagram socket that can tell what its next calls will do. That holds
// until the stack's next event, other than those that Upcoming has listed. Asking leaves no trace in it.
type Forecaster interface {
	// NextEvent returns the time of the first that is known.
	NextEvent() time.Duration
	// Room says which datagrams Send will take, if it can tell.
	Room() (Room, bool)
	// Waiting returns how many datagrams have arrived, and whether Receive will give them rather than an error.
	Waiting() (count int, ok bool)
	// Peek copies the first of those. It reports false if that does not fit.
	Peek(into []byte) (Datagram, bool)
	// Upcoming offers the datagrams that it will get before a time, while at most one is waiting and for as long as the stack has
	// no other event. It returns the time of the first event that was not accepted, or the given time.
	Upcoming(before time.Duration, accept func(Datagram) bool) time.Duration
}

// A Datagram is one that can be received from a time on. Its data must not be changed.
type Datagram struct {
	At   time.Duration
	From netip.AddrPort
	Data []byte
}

// Room is for datagrams of up to Largest bytes, whose envelope has Peer and nothing else.
// Send takes one while Used is less than Size, and the socket polls writable while it is less than half.
type Room struct {
	Peer                netip.AddrPort
	Largest, Size, Used int
	// Each datagram adds at most its size and Overhead to Used, and before ExactUntil, just that.
	Overhead   int
	ExactUntil time.Duration
	// Departures take from Used again, each when its own time and all before it have come.
	Departures []Departure
}

// A Departure is a datagram's leaving the host.
type Departure struct {
	At   time.Duration
	Cost int
}

// A Payload is data that is read only as far as there is room for it.
type Payload interface {
	io.Reader
	Len() int
}

// An Envelope is a datagram's peer address and control messages, as in struct msghdr.
type Envelope struct {
	// Peer is the zero value to mean the peer that the socket is connected to.
	Peer    netip.AddrPort
	Control []unix.SocketControlMessage
}

// Received describes what Receive has taken.
type Received struct {
	Envelope
	// Count bytes have been written, of the Total that the datagram had.
	Count, Total int
	// Age is how long ago a datagram arrived.
	Age time.Duration
}
