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

// A Forecaster is a datagram socket that can tell what its next calls will do, provided that
// they come before the stack's next event. Asking leaves no trace in it.
type Forecaster interface {
	// Room says which datagrams Send is sure to take.
	Room() Room
	// Peek copies the datagram that Receive is sure to give. It reports false if there is none, or it does not fit.
	Peek(into []byte) (size int, from netip.AddrPort, ok bool)
}

// Room is for datagrams of up to Largest bytes, whose envelope has Peer and nothing else. Each takes
// its size and Overhead from Bytes, and Send takes another for as long as anything is left.
type Room struct {
	Peer                     netip.AddrPort
	Largest, Bytes, Overhead int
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
