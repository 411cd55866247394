package tcpinternals

import (
	"time"
	_ "unsafe" // for go:linkname

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/seqnum"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
)

// These stand for netstack's unexported types of the same names. They are opaque: use only pointers to them.
type (
	protocol  opaque
	processor opaque
	epQueue   opaque
	sender    opaque
	receiver  opaque
	segment   opaque
	timer     opaque
)

type opaque [1]byte

// A method's receiver is the first parameter. The tests compare each declaration with gVisor's source.

//go:linkname dequeue gvisor.dev/gvisor/pkg/tcpip/transport/tcp.(*epQueue).dequeue
func dequeue(*epQueue) *tcp.Endpoint

//go:linkname handleConnecting gvisor.dev/gvisor/pkg/tcpip/transport/tcp.handleConnecting
func handleConnecting(*tcp.Endpoint)

//go:linkname handleConnected gvisor.dev/gvisor/pkg/tcpip/transport/tcp.handleConnected
func handleConnected(*tcp.Endpoint)

//go:linkname handleTimeWait gvisor.dev/gvisor/pkg/tcpip/transport/tcp.handleTimeWait
func handleTimeWait(*tcp.Endpoint)

//go:linkname handleListen gvisor.dev/gvisor/pkg/tcpip/transport/tcp.handleListen
func handleListen(*tcp.Endpoint)

//go:linkname drainClosingSegmentQueue gvisor.dev/gvisor/pkg/tcpip/transport/tcp.(*Endpoint).drainClosingSegmentQueue
func drainClosingSegmentQueue(*tcp.Endpoint)

//go:linkname sendAck gvisor.dev/gvisor/pkg/tcpip/transport/tcp.(*sender).sendAck
func sendAck(*sender)

//go:linkname sendData gvisor.dev/gvisor/pkg/tcpip/transport/tcp.(*sender).sendData
func sendData(*sender)

//go:linkname splitSeg gvisor.dev/gvisor/pkg/tcpip/transport/tcp.(*sender).splitSeg
func splitSeg(*sender, *segment, int)

//go:linkname sendSegment gvisor.dev/gvisor/pkg/tcpip/transport/tcp.(*sender).sendSegment
func sendSegment(*sender, *segment) tcpip.Error

//go:linkname logicalLen gvisor.dev/gvisor/pkg/tcpip/transport/tcp.(*segment).logicalLen
func logicalLen(*segment) seqnum.Size

//go:linkname enableTimer gvisor.dev/gvisor/pkg/tcpip/transport/tcp.(*timer).enable
func enableTimer(*timer, time.Duration)
