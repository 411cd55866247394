// Package tap joins the kernel's interfaces in a node to the fabric.
//
// Linux handles a frame within the write that hands it over, and queues one within the call
// that sends it. So reading the interfaces before time moves gives each frame its exact time.
package tap

import (
	"encoding/binary"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/netem/internal/ethernet"
	"github.com/vtsandbox/vtsandbox/netem/internal/fabric"
	"github.com/vtsandbox/vtsandbox/netem/internal/host"
	"github.com/vtsandbox/vtsandbox/netem/internal/pcap"
)

// An Interface is a node's end of one link.
type Interface struct {
	Index int // of its port
	Port  *fabric.Port
	// Stations has the interfaces that it can reach, and may include itself.
	Stations []ethernet.Station
}

// Taps are the interfaces of one node.
type Taps struct {
	interfaces []Interface
	files      []unix.PollFd
	capture    *pcap.Writer
	now, due   time.Duration
	digest     uint64
	buffer     []byte
}

// New takes a non-blocking TAP descriptor for each interface. The capture may be nil.
func New(interfaces []Interface, fds []int, capture *pcap.Writer) *Taps {
	t := &Taps{interfaces: interfaces, capture: capture, due: fabric.Never, buffer: make([]byte, ethernet.HeaderSize+1<<16)}
	for _, fd := range fds {
		t.files = append(t.files, unix.PollFd{Fd: int32(fd), Events: unix.POLLIN})
	}
	return t
}

// Next returns the time of the next event that is known so far, or [fabric.Never].
func (t *Taps) Next() time.Duration {
	next := t.due
	for _, i := range t.interfaces {
		next = min(next, i.Port.NextArrival())
	}
	return next
}

// ScheduleDrain adds an event at which the interfaces are read, to pick up frames that the kernel's own timers have sent.
func (t *Taps) ScheduleDrain(at time.Duration) { t.due = min(t.due, at) }

// Step moves to the next event and deals with it.
func (t *Taps) Step() {
	if t.now = t.Next(); t.due == t.now {
		t.due = fabric.Never
	}
	if i := slices.IndexFunc(t.interfaces, func(i Interface) bool { return i.Port.NextArrival() == t.now }); i >= 0 {
		packet := t.interfaces[i].Port.Receive()
		t.digest = packet.AddTo(t.digest)
		frame := append(append(t.buffer[:0], packet.Frame.Ethernet[:]...), host.WireBytes(packet)...)
		t.record(frame)
		_, _ = unix.Write(int(t.files[i].Fd), frame) // it fails if the guest has taken the interface down
	}
	t.Drain()
}

// MoveTo moves to a time that is before the next event.
func (t *Taps) MoveTo(at time.Duration) { t.now = max(t.now, at) }

// Drain reads the frames that the kernel has transmitted, and sends them into the fabric.
func (t *Taps) Drain() {
	const most = 1 << 16 // a loop among the node's own interfaces could keep one supplied for ever
	for {
		if _, err := unix.Poll(t.files, 0); err != unix.EINTR {
			break
		}
	}
	for i, file := range t.files {
		for n := 0; file.Revents&unix.POLLIN != 0 && n < most; n++ {
			size, _ := unix.Read(int(file.Fd), t.buffer)
			if size < ethernet.HeaderSize {
				break
			}
			t.send(&t.interfaces[i], slices.Clone(t.buffer[:min(size, len(t.buffer))]))
		}
	}
}

// send forwards a frame as a switch that has learnt every address would. A frame for an unknown address is flooded to all that might forward it.
func (t *Taps) send(from *Interface, frame []byte) {
	t.record(frame)
	header, data := (*ethernet.Header)(frame), frame[ethernet.HeaderSize:]
	to, flow := header.To(), fabric.Mix(binary.BigEndian.Uint64(frame))^binary.BigEndian.Uint64(frame[4:])
	stations := from.Stations
	if i := slices.IndexFunc(stations, func(s ethernet.Station) bool { return s.Address == to && s.Port != from.Index }); i >= 0 {
		stations = stations[i : i+1]
	}
	for _, s := range stations {
		if s.Port != from.Index && (s.Kernel || to.IsGroup() || len(stations) == 1) {
			f := &fabric.Frame{From: int32(from.Index), To: int32(s.Port), Flow: flow, Data: data, Ethernet: header}
			from.Port.Send(fabric.Packet{Frame: f, At: t.now, Size: int32(len(data))})
		}
	}
}

func (t *Taps) record(frame []byte) {
	if t.capture != nil {
		t.capture.Write(t.now, frame)
	}
}

// Digest returns a hash of the times, senders and sizes of the frames that have arrived.
func (t *Taps) Digest() uint64 { return t.digest }

// Flush writes out what the capture has buffered.
func (t *Taps) Flush() error { return t.capture.Flush() }
