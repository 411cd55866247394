package tcpinternals

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"sync"
	"unsafe"

	"gvisor.dev/gvisor/pkg/sleep"
	"gvisor.dev/gvisor/pkg/tcpip/seqnum"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
)

// A field is the offset of a T within an S.
type field[S, T any] uintptr

func (f field[S, T]) of(s *S) *T { return (*T)(unsafe.Add(unsafe.Pointer(s), f)) }

// A layout locates every unexported field of netstack that this package uses.
type layout struct {
	protocolType reflect.Type
	// Only the length and the first address of this slice are meaningful. Its elements are processorSize apart.
	processors    field[protocol, []processor]
	processorSize uintptr
	closeWaker    field[processor, sleep.Waker]
	queue         field[processor, epQueue]

	sender     field[tcp.Endpoint, *sender]
	receiver   field[tcp.Endpoint, *receiver]
	sendBuffer field[tcp.Endpoint, tcp.TCPSndBufState]

	receiverState field[receiver, tcp.TCPReceiverState]
	prevBufUsed   field[receiver, int]

	senderState       field[sender, tcp.TCPSenderState]
	rtt               field[sender, tcp.TCPRTTState]
	congestionControl field[sender, CongestionControl]
	resendTimer       field[sender, timer]
	firstSegment      field[sender, *segment]

	next, previous field[segment, *segment]
	sequenceNumber field[segment, seqnum.Value]
}

var netstackLayout = sync.OnceValues(func() (*layout, error) { return resolveLayout(reflect.TypeFor[tcp.Endpoint]()) })

// resolveLayout finds all the fields, starting from the type of an endpoint. Its error names each one that does not fit.
func resolveLayout(endpoint reflect.Type) (*layout, error) {
	l, r := &layout{}, &resolver{}

	protocol := locate(r, new(field[tcp.Endpoint, *protocol]), endpoint, "protocol")
	processor := locate(r, &l.processors, protocol, "dispatcher.processors")
	locate(r, &l.closeWaker, processor, "closeWaker")
	locate(r, &l.queue, processor, "epQ")

	sender := locate(r, &l.sender, endpoint, "snd")
	receiver := locate(r, &l.receiver, endpoint, "rcv")
	locate(r, &l.sendBuffer, endpoint, "sndQueueInfo.TCPSndBufState")

	locate(r, &l.receiverState, receiver, "TCPReceiverState")
	locate(r, &l.prevBufUsed, receiver, "prevBufUsed")

	locate(r, &l.senderState, sender, "TCPSenderState")
	locate(r, &l.rtt, sender, "rtt.TCPRTTState")
	locate(r, &l.congestionControl, sender, "cc")
	locate(r, &l.resendTimer, sender, "resendTimer")
	segment := locate(r, &l.firstSegment, sender, "writeList.writeList.head")

	locate(r, &l.next, segment, "segmentEntry.next")
	locate(r, &l.previous, segment, "segmentEntry.prev")
	locate(r, &l.sequenceNumber, segment, "sequenceNumber")

	if err := errors.Join(r.problems...); err != nil {
		return nil, err
	}
	l.protocolType, l.processorSize = reflect.PointerTo(protocol), processor.Size()
	return l, nil
}

// A resolver collects the errors of calls to locate.
type resolver struct{ problems []error }

// locate sets f to the offset of a dotted path of fields within a struct. It returns the type at the end of the path,
// or its element type if that is a pointer or a slice. After an error it returns nil, and a search within nil is skipped.
func locate[S, T any](r *resolver, f *field[S, T], within reflect.Type, path string) reflect.Type {
	if within == nil {
		return nil
	}
	found := within
	for name := range strings.SplitSeq(path, ".") {
		member, ok := directField(found, name)
		if !ok {
			r.problems = append(r.problems, fmt.Errorf("%s has no field %s", within, path))
			return nil
		}
		*f, found = *f+field[S, T](member.Offset), member.Type
	}
	if !standsFor(reflect.TypeFor[T](), found) {
		r.problems = append(r.problems, fmt.Errorf("%s.%s has the type %s, which does not match %s", within, path, found, reflect.TypeFor[T]()))
		return nil
	}
	if found.Kind() == reflect.Pointer || found.Kind() == reflect.Slice {
		return found.Elem()
	}
	return found
}

// directField ignores promoted fields, whose offsets count from the start of another struct.
func directField(t reflect.Type, name string) (reflect.StructField, bool) {
	if t.Kind() != reflect.Struct {
		return reflect.StructField{}, false
	}
	member, ok := t.FieldByName(name)
	return member, ok && len(member.Index) == 1
}

// standsFor reports whether memory of netstack's type may be accessed as our type.
func standsFor(ours, theirs reflect.Type) bool {
	switch {
	case ours == theirs:
		return true
	case ours.Kind() == reflect.Array && ours.ConvertibleTo(reflect.TypeFor[opaque]()):
		return theirs.Kind() == reflect.Struct && theirs.Name() == ours.Name() && theirs.PkgPath() == reflect.TypeFor[tcp.Endpoint]().PkgPath()
	case ours.Kind() != theirs.Kind():
		return false
	case ours.Kind() == reflect.Interface:
		// Interfaces with the same methods have method tables of the same layout.
		return ours.Implements(theirs) && theirs.Implements(ours)
	case ours.Kind() == reflect.Pointer || ours.Kind() == reflect.Slice:
		return standsFor(ours.Elem(), theirs.Elem())
	}
	return false
}
