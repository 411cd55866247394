package tcpinternals

import (
	"bytes"
	"runtime"
	"runtime/pprof"
	"strings"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
)

func TestTakeOverLeavesNoGoroutineAndOneQueue(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(8)) // netstack starts so many processors
	// Each stack hashes endpoints with its own random seed, so some would pick a queue that Run does not serve.
	for range 10 {
		connect(t)
	}
	// A goroutine that has told its WaitGroup may take a moment to exit.
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(time.Millisecond) {
		var stacks strings.Builder
		if err := pprof.Lookup("goroutine").WriteTo(&stacks, 1); err != nil {
			t.Fatal(err)
		}
		if !strings.Contains(stacks.String(), "gvisor.dev/") {
			return
		} else if time.Now().After(deadline) {
			t.Fatalf("netstack still has goroutines:\n%s", &stacks)
		}
	}
}

func TestAHandshakeAdvancesOnlyInRun(t *testing.T) {
	client, server, _ := dial(t)
	if server.inject(client.sentOne()); len(server.sent()) > 0 {
		t.Fatal("the SYN was answered before Run")
	}
	server.dispatcher.Run()
	client.inject(server.sentOne())
	client.wantState(tcp.StateSynSent)
	if _, ok := client.dispatcher.Conn(client.Endpoint); ok {
		t.Error("there is a Conn before the handshake is complete")
	}
	client.dispatcher.Run()
	client.wantState(tcp.StateEstablished)
}

func TestRunProcessesMoreSegmentsThanOneHandlerTakes(t *testing.T) {
	const segments = 350 // a handler takes 100
	client, server, _ := connect(t)
	client.Sender.SndCwnd = segments
	for range segments {
		client.write(1)
	}
	packets := client.sent()
	server.inject(packets...)
	server.dispatcher.Run()
	if got := len(server.read()); got != segments || len(packets) != segments {
		t.Errorf("%d bytes have arrived in %d packets, want %d of each", got, len(packets), segments)
	}
}

func TestTimeWaitAcknowledgesARepeatedFIN(t *testing.T) {
	client, server, _ := connect(t)
	must(t, client.Endpoint.Shutdown(tcpip.ShutdownWrite))
	exchange(client, server)
	client.wantState(tcp.StateFinWait2)
	server.wantState(tcp.StateCloseWait)
	must(t, server.Endpoint.Shutdown(tcpip.ShutdownWrite))
	fin := server.sentOne()
	client.receive(fin)
	client.wantState(tcp.StateTimeWait)
	client.sentOne() // the first ACK is lost
	client.receive(fin)
	server.receive(client.sentOne())
	server.wantState(tcp.StateClose)
}

// onSend is told of each packet while the stack is sending it.
type onSend func()

func (f onSend) WriteNotify() { f() }

func TestAClosedEndpointIsDrainedUnderItsLock(t *testing.T) {
	client, server, _ := connect(t)
	client.write(1)
	exchange(client, server)
	client.write(1)
	server.inject(client.sentOne())
	// With unread data, this resets the connection, and leaves the second segment in the queue.
	must(t, server.Endpoint.Shutdown(tcpip.ShutdownRead|tcpip.ShutdownWrite))
	server.wantState(tcp.StateError)
	server.sentOne()

	server.link.AddNotify(onSend(func() {
		if server.Endpoint.TryLock() {
			t.Fatal("the endpoint is not locked")
		}
	}))
	server.dispatcher.Run()
	if flags := server.sentOne().tcp().Flags(); !flags.Contains(header.TCPFlagRst) {
		t.Errorf("the queued segment was answered with %s, want a reset", flags)
	}
}

func TestUnreadSmallSegmentsDoNotHoldBackTheWindow(t *testing.T) {
	client, server, _ := connect(t)
	// A larger buffer makes room that netstack, left to itself, would not advertise while unread data grows.
	options := server.Endpoint.SocketOptions()
	want := client.write(1)
	exchange(client, server)
	before := server.Receiver.RcvAcc
	options.SetReceiveBufferSize(2*options.GetReceiveBufferSize(), false)
	want = append(want, client.write(1)...)
	exchange(client, server)
	if !before.LessThan(server.Receiver.RcvAcc) {
		t.Errorf("the window's right edge has stayed at %d", before)
	}
	if got := server.read(); !bytes.Equal(got, want) {
		t.Errorf("read %v, want %v", got, want)
	}
}
