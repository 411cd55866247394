package tcpinternals

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/seqnum"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
)

func TestNetstackHasEveryField(t *testing.T) {
	if _, err := netstackLayout(); err != nil {
		t.Fatal(err)
	}
}

func TestAChangedEndpointIsAnErrorThatNamesEachField(t *testing.T) {
	changed := reflect.TypeFor[struct {
		snd          int
		rcv          *tcp.Endpoint
		sndQueueInfo *struct{ tcp.TCPSndBufState }
	}]()
	_, err := resolveLayout(changed)
	for _, want := range []string{"no field protocol", ".snd has the type int", ".rcv has the type *tcp.Endpoint", "no field sndQueueInfo.TCPSndBufState"} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("the error lacks %q: %v", want, err)
		}
	}
}

func TestAPromotedFieldIsRefused(t *testing.T) {
	r := &resolver{}
	if locate(r, new(field[sender, int]), reflect.TypeFor[struct{ *tcp.TCPSenderState }](), "SndCwnd"); len(r.problems) != 1 {
		t.Errorf("the errors are %v, want one", r.problems)
	}
}

func TestSimilarTypesAreRefused(t *testing.T) {
	type moreMethods interface {
		CongestionControl
		Reset()
	}
	type otherArguments interface {
		HandleLossDetected()
		PostRecovery()
		HandleRTOExpired()
		Update(packetsAcked int, rtt, now time.Duration)
	}
	control := reflect.TypeFor[CongestionControl]()
	for _, c := range [][2]reflect.Type{
		{control, reflect.TypeFor[moreMethods]()},
		{control, reflect.TypeFor[otherArguments]()},
		{control, reflect.TypeFor[interface{ PostRecovery() }]()},
		{reflect.TypeFor[seqnum.Value](), reflect.TypeFor[seqnum.Size]()},
		{reflect.TypeFor[timer](), reflect.TypeFor[*timer]()},
		{reflect.TypeFor[[]processor](), reflect.TypeFor[[]*processor]()},
	} {
		if standsFor(c[0], c[1]) {
			t.Errorf("%s is taken to stand for %s", c[0], c[1])
		}
	}
}

func TestAStackWithoutTCPIsRefused(t *testing.T) {
	if _, err := TakeOver(stack.New(stack.Options{})); err == nil {
		t.Error("there is no error")
	}
}
