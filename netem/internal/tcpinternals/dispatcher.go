// Package tcpinternals is the only code that reaches behind the public API of netstack, gVisor's TCP/IP stack.
// It lets the caller process TCP segments on its own goroutine, and replace congestion control and loss recovery.
//
// It depends on the version of gVisor in go.mod, in three ways:
//
//   - Unexported functions, in linknames.go. The linker checks their names, and the tests their signatures.
//   - Unexported fields, in layout.go. [TakeOver] finds them and checks their types. Nothing uses reflection after that.
//   - Behaviour that netstack does not promise. The tests exercise it on two stacks that are wired to each other.
//
// Run this package's tests before changing gVisor's version. Only one goroutine at a time may use a stack.
package tcpinternals

import (
	"errors"
	"fmt"
	"reflect"
	"unsafe"

	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
)

// A Dispatcher replaces the goroutines on which netstack processes incoming TCP segments.
//
// Pausing and resuming those around each delivery would be deterministic too. But the caller's
// goroutine is locked to a thread, so each delivery would cost two context switches.
type Dispatcher struct {
	layout *layout
	queue  *epQueue // the endpoints that have segments to process
}

// TakeOver stops the TCP goroutines of a new stack. From then on, segments are processed only in [Dispatcher.Run].
// It fails, and leaves the stack as it was, if netstack's fields are not the ones that this package expects.
func TakeOver(s *stack.Stack) (*Dispatcher, error) {
	l, err := netstackLayout()
	if err != nil {
		return nil, fmt.Errorf("this program was built with a version of gVisor that vtsandbox does not know (%w); use the one in vtsandbox's go.mod", err)
	}
	instance := s.TransportProtocolInstance(tcp.ProtocolNumber)
	if reflect.TypeOf(instance) != l.protocolType {
		return nil, errors.New("the network stack was created without netstack's TCP")
	}
	processors := l.processors.of((*protocol)(reflect.ValueOf(instance).UnsafePointer()))
	first := unsafe.SliceData(*processors)
	for i := range uintptr(len(*processors)) {
		l.closeWaker.of((*processor)(unsafe.Add(unsafe.Pointer(first), i*l.processorSize))).Assert()
	}
	instance.Wait()
	// Netstack makes a processor for each CPU, and hashes endpoints over them. With one, the order is the same on every machine.
	*processors = (*processors)[:1]
	return &Dispatcher{l, l.queue.of(first)}, nil
}

// Run processes every queued segment. It stands in for netstack's processor.start. No endpoint may be locked.
func (d *Dispatcher) Run() {
	for e := dequeue(d.queue); e != nil; e = dequeue(d.queue) {
		switch e.EndpointState() {
		case tcp.StateConnecting, tcp.StateSynSent, tcp.StateSynRecv:
			handleConnecting(e)
		case tcp.StateListen:
			handleListen(e)
		case tcp.StateTimeWait:
			handleTimeWait(e)
		case tcp.StateInitial, tcp.StateBound, tcp.StateClose, tcp.StateError:
			// The handlers above lock the endpoint themselves. For this one, netstack's processor holds the lock.
			e.LockUser()
			drainClosingSegmentQueue(e)
			e.UnlockUser()
		default:
			d.layout.keepWindowOpen(e)
			handleConnected(e)
		}
		// A handler takes a limited number of segments. UnlockUser queues the endpoint again if any are left.
		e.LockUser()
		e.UnlockUser()
	}
}
