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

// gro is generic receive offload: it merges the packets of a fast TCP stream before the stack sees them.
// It holds back only packets that come back to back and have no PSH flag. So the end of
// a message is never delayed, and the end of a burst only slightly.
type gro struct {
	host         *Host
	open, unused []*batch
	runs         [64]run // by flow
}

// A run counts the consecutive in-order packets of a stream. A batch is limited to a small fraction of the run. Otherwise
// a window that losses keep small would get a single ACK, and losing that would mean a timeout.
type run struct {
	flow   uint64
	next   uint32
	length int
}

// batchLimit adds a data packet to its stream's run, and returns how many packets its batch may have.
func (g *gro) batchLimit(packet fabric.Packet, size int) int {
	const share = 32
	flow := packet.Frame.Flow
	latest := &g.runs[flow%uint64(len(g.runs))]
	if latest.flow != flow || latest.next != sequenceOf(packet) {
		*latest = run{flow: flow}
	}
	latest.next, latest.length = sequenceOf(packet)+uint32(size), latest.length+1
	return min(latest.length/share, g.host.BatchPackets)
}

// A batch is consecutive packets of one stream.
type batch struct {
	packets []fabric.Packet
	bytes   int
	// The batch is flushed at quiet if no more packets come, and at latest in any case.
	quiet, latest time.Duration
	timer         clock.Timer
}

func (b *batch) flow() uint64 { return b.packets[0].Frame.Flow }

func (g *gro) add(packet fabric.Packet) {
	const mostStreams, pause = 16, 3
	h, frame := g.host, packet.Frame
	size := int(packet.Size) - frame.Header
	var flags header.TCPFlags
	var most int
	if frame.MSS > 0 && size > 0 {
		flags, most = flagsOf(packet), g.batchLimit(packet, size)
	}
	more := flags == header.TCPFlagAck && pause*packet.Spacing < h.Batch && most > 1

	var b *batch
	if i := slices.IndexFunc(g.open, func(b *batch) bool { return b.flow() == frame.Flow }); i >= 0 {
		b = g.open[i]
		if flags&^header.TCPFlagPsh != header.TCPFlagAck || sequenceOf(packet) != sequenceOf(b.packets[0])+uint32(b.bytes) || b.bytes+size > largestSegment {
			g.flush(b)
			b = nil
		}
	}
	if b == nil && (!more || len(g.open) == mostStreams) {
		g.deliver(size, packet)
		return
	}
	if b == nil {
		b = g.begin()
	}
	b.quiet = h.now() + pause*packet.Spacing + 1
	if b.packets, b.bytes = append(b.packets, packet), b.bytes+size; !more || len(b.packets) >= most {
		g.flush(b)
	} else if len(b.packets) == 1 {
		g.wait(b)
	}
}

func (g *gro) begin() (b *batch) {
	if last := len(g.unused) - 1; last >= 0 {
		b, g.unused = g.unused[last], g.unused[:last]
	} else {
		b = &batch{}
		b.timer.Fire = func() { g.wait(b) }
	}
	g.open, b.latest = append(g.open, b), g.host.now()+g.host.Batch
	return b
}

// wait flushes the batch if it is due, and otherwise sets the timer to check again. This saves moving the timer for every packet.
func (g *gro) wait(b *batch) {
	if due := min(b.quiet, b.latest); due > g.host.now() {
		g.host.clock.line.Schedule(&b.timer, clock.Time(due))
	} else {
		g.flush(b)
	}
}

func (g *gro) flush(b *batch) {
	b.timer.Stop()
	g.open = slices.DeleteFunc(g.open, func(other *batch) bool { return other == b })
	g.deliver(b.bytes, b.packets...)
	clear(b.packets)
	b.packets, b.bytes, g.unused = b.packets[:0], 0, append(g.unused, b)
}

func (g *gro) deliver(bytes int, packets ...fabric.Packet) {
	h, frame := g.host, packets[len(packets)-1].Frame
	view := buffer.NewViewSize(frame.Header + bytes)
	join(view.AsSlice(), packets...)
	protocol := header.IPv6ProtocolNumber
	if isIPv4(frame.Data) {
		protocol = header.IPv4ProtocolNumber
	}
	recovering, blocks := h.checkForLoss(protocol, view.AsSlice())
	joined := stack.NewPacketBuffer(stack.PacketBufferOptions{Payload: buffer.MakeWithView(view)})
	defer joined.DecRef()
	h.nic.setPathMTU(h.port.PathMTU(int(frame.From), h.now()))
	handle := func() {
		h.nic.dispatcher.DeliverNetworkPacket(protocol, joined)
		h.tcp.Run()
	}
	if recovering == nil {
		handle()
	} else {
		recovering.processAck(blocks, handle)
	}
}
