package host

import (
	"slices"
	"time"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/netem/internal/fabric"
)

// A batcher joins the packets of a fast TCP stream before the stack sees them, as
// a real card's receive offload does. It holds only packets that come back to back and
// whose sender has more, so the end of a message is never late, and that of a burst hardly.
type batcher struct {
	host         *Host
	open, unused []*batch
	runs         [64]run // by flow
}

// A run counts the packets that a stream has brought in order. Batches are kept to a small part of
// that: a window that losses keep small would else have one acknowledgement, whose loss means a timeout.
type run struct {
	flow   uint64
	next   uint32
	length int
}

// most counts a packet of data, and returns how many its batch may have.
func (r *batcher) most(packet fabric.Packet, size int) int {
	const share = 32
	flow := packet.Frame.Flow
	latest := &r.runs[flow%uint64(len(r.runs))]
	if latest.flow != flow || latest.next != sequenceOf(packet) {
		*latest = run{flow: flow}
	}
	latest.next, latest.length = sequenceOf(packet)+uint32(size), latest.length+1
	return min(latest.length/share, r.host.BatchPackets)
}

// A batch is consecutive packets of one stream.
type batch struct {
	packets []fabric.Packet
	bytes   int
	// It is flushed when the stream has paused until quiet, or at the latest.
	quiet, latest time.Duration
	timer         clock.Timer
}

func (b *batch) flow() uint64 { return b.packets[0].Frame.Flow }

func (r *batcher) add(packet fabric.Packet) {
	const mostStreams, pause = 16, 3
	h, frame := r.host, packet.Frame
	size := int(packet.Size) - frame.Header
	var flags header.TCPFlags
	var most int
	if frame.MSS > 0 && size > 0 {
		flags, most = flagsOf(packet), r.most(packet, size)
	}
	more := flags == header.TCPFlagAck && pause*packet.Spacing < h.Batch && most > 1

	var b *batch
	if i := slices.IndexFunc(r.open, func(b *batch) bool { return b.flow() == frame.Flow }); i >= 0 {
		b = r.open[i]
		if flags&^header.TCPFlagPsh != header.TCPFlagAck || sequenceOf(packet) != sequenceOf(b.packets[0])+uint32(b.bytes) || b.bytes+size > largestSegment {
			r.flush(b)
			b = nil
		}
	}
	if b == nil && (!more || len(r.open) == mostStreams) {
		r.deliver(size, packet)
		return
	}
	if b == nil {
		b = r.begin()
	}
	b.quiet = h.now() + pause*packet.Spacing + 1
	if b.packets, b.bytes = append(b.packets, packet), b.bytes+size; !more || len(b.packets) >= most {
		r.flush(b)
	} else if len(b.packets) == 1 {
		r.wait(b)
	}
}

func (r *batcher) begin() (b *batch) {
	if last := len(r.unused) - 1; last >= 0 {
		b, r.unused = r.unused[last], r.unused[:last]
	} else {
		b = &batch{}
		b.timer.Fire = func() { r.wait(b) }
	}
	r.open, b.latest = append(r.open, b), r.host.now()+r.host.Batch
	return b
}

// wait looks at the batch when it may be due, which spares moving the timer for every packet.
func (r *batcher) wait(b *batch) {
	if due := min(b.quiet, b.latest); due > r.host.now() {
		r.host.clock.line.Schedule(&b.timer, clock.Time(due))
	} else {
		r.flush(b)
	}
}

func (r *batcher) flush(b *batch) {
	b.timer.Stop()
	r.open = slices.DeleteFunc(r.open, func(other *batch) bool { return other == b })
	r.deliver(b.bytes, b.packets...)
	clear(b.packets)
	b.packets, b.bytes, r.unused = b.packets[:0], 0, append(r.unused, b)
}

func (r *batcher) deliver(bytes int, packets ...fabric.Packet) {
	h, frame := r.host, packets[len(packets)-1].Frame
	view := buffer.NewViewSize(frame.Header + bytes)
	join(view.AsSlice(), packets...)
	protocol := header.IPv6ProtocolNumber
	if isIPv4(frame.Data) {
		protocol = header.IPv4ProtocolNumber
	}
	losing, blocks := h.lossNews(protocol, view.AsSlice())
	joined := stack.NewPacketBuffer(stack.PacketBufferOptions{Payload: buffer.MakeWithView(view)})
	defer joined.DecRef()
	h.nic.fit(h.port.PathMTU(int(frame.From), h.now()))
	handle := func() {
		h.nic.dispatcher.DeliverNetworkPacket(protocol, joined)
		h.tcp.Run()
	}
	if losing == nil {
		handle()
	} else {
		losing.around(blocks, handle)
	}
}
