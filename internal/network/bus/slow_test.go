package bus

import (
	"bytes"
	"net"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

// A proxy passes on 2 Mbit/s each way, on each connection to a server.
type proxy struct {
	accepted atomic.Int64
	// mute is how many of the first connections swallow everything.
	mute atomic.Int64
}

func (p *proxy) connect(t *testing.T, s *server.Server) *Conn {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			if far, err := net.Dial("tcp", s.Addr().String()); err == nil {
				number := p.accepted.Add(1)
				go p.forward(number, near, far)
				go p.forward(number, far, near)
			}
		}
	}()
	conn := must(Access{URL: "secret@" + listener.Addr().String()}.Connect())
	t.Cleanup(conn.Close)
	return conn
}

func (p *proxy) forward(number int64, from, to net.Conn) {
	defer func() { _ = to.Close() }()
	for buffer := make([]byte, 16<<10); ; {
		n, err := from.Read(buffer)
		if err != nil {
			return
		}
		time.Sleep(time.Duration(n) * 8 * time.Second / 2e6)
		if number > p.mute.Load() {
			_, _ = to.Write(buffer[:n])
		}
	}
}

func TestASlowConnectionIsKept(t *testing.T) {
	t.Parallel()
	s, p := serve(t, server.Options{Authorization: "secret"}), &proxy{}
	links := []*Link{open(t, p.connect(t, s), End{Subject: "x", First: true}), open(t, connect(t, s), End{Subject: "x"})}
	value := bytes.Repeat([]byte("slow"), 250_000)
	for _, l := range links {
		go func() { _ = l.Send(value) }()
	}
	for _, l := range links {
		var got []byte
		if err := l.Receive(&got); err != nil || !bytes.Equal(got, value) {
			t.Fatalf("%d bytes came: %v", len(got), err)
		}
	}
	if n := p.accepted.Load(); n != 1 {
		t.Errorf("it took %d connections", n)
	}
}

func TestAConnectionThatGoesSilentIsReplaced(t *testing.T) {
	t.Parallel()
	s, p := serve(t, server.Options{Authorization: "secret"}), &proxy{}
	own, peer := open(t, p.connect(t, s), End{Subject: "x", First: true}), open(t, connect(t, s), End{Subject: "x"})
	p.mute.Store(1)
	got := 0
	if err := peer.Send(7); err != nil {
		t.Fatal(err)
	} else if err := own.Receive(&got); err != nil || got != 7 {
		t.Error(got, err)
	}
}

func TestALossThatIsReportedManyTimesIsMendedOnce(t *testing.T) {
	t.Parallel()
	conn := connect(t, serve(t, server.Options{Authorization: "secret"}))
	heard := must(conn.SubscribeSync("x.1"))
	l := open(t, conn, End{Subject: "x", First: true, IgnoreSilence: true})
	if err := l.Send(7); err != nil {
		t.Fatal(err)
	}
	for _, pass := range []int{0, 0, 0, 1, 0, 1} {
		l.onMessage(&nats.Msg{Header: nats.Header{sentHeader: {"0"}, gotHeader: {"0"}, againHeader: {strconv.Itoa(pass)}}})
	}
	l.Abort(nil)
	copies := 0
	for m := must(heard.NextMsg(time.Minute)); m.Header[byeHeader] == nil; m = must(heard.NextMsg(time.Minute)) {
		copies += min(len(m.Data), 1)
	}
	if copies != 3 {
		t.Errorf("after two losses, the piece has been sent %d times", copies)
	}
}

func TestHiringTakesALateAnswerButNotTheServersOwn(t *testing.T) {
	t.Parallel()
	conn := connect(t, serve(t, server.Options{Authorization: "secret"}))
	var first *nats.Msg
	must(conn.Subscribe("late", func(m *nats.Msg) {
		if first == nil {
			first = m
		} else {
			_ = first.Respond(nil)
		}
	}))
	if err := conn.Assign(t.Context(), WorkerInfo{Subject: "late"}, "v1", "x"); err != nil {
		t.Error(err)
	}
	// The first request finds no one.
	time.AfterFunc(3*tick, func() { _, _ = conn.Subscribe("back", func(m *nats.Msg) { _ = m.Respond([]byte("no")) }) })
	if err := conn.Assign(t.Context(), WorkerInfo{Subject: "back"}, "v1", "x"); err == nil || !strings.Contains(err.Error(), "refuses") {
		t.Errorf("the error is %v", err)
	}
}
