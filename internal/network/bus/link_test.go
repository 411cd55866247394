package bus

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

func serve(t *testing.T, options server.Options) *server.Server {
	t.Helper()
	options.Host, options.Port, options.NoLog, options.NoSigs, options.AuthTimeout = "127.0.0.1", server.RANDOM_PORT, true, true, 30
	s, err := server.NewServer(&options)
	if err != nil {
		t.Fatal(err)
	}
	s.Start()
	if !s.ReadyForConnections(time.Minute) {
		t.Fatal("the server does not start")
	}
	t.Cleanup(s.Shutdown)
	return s
}

func connect(t *testing.T, s *server.Server) *Conn {
	t.Helper()
	conn, err := Access{URL: "secret@" + s.Addr().String()}.Connect()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(conn.Close)
	return conn
}

func open(t *testing.T, conn *Conn, end End) *Link {
	t.Helper()
	l, err := conn.Open(end)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Abort(nil) })
	return l
}

func TestValuesOfAnySizeSurviveLostAndRepeatedMessages(t *testing.T) {
	t.Parallel()
	conn := connect(t, serve(t, server.Options{Authorization: "secret", MaxPayload: 64 << 10}))
	for from, to := range map[string]string{"a.1": "b.1", "b.0": "a.0"} {
		random := rand.New(rand.NewPCG(1, 2))
		if _, err := conn.Subscribe(from, func(m *nats.Msg) {
			for range []int{0, 2, 1, 1, 1, 1, 1, 1, 1, 1}[random.IntN(10)] {
				_ = conn.PublishMsg(&nats.Msg{Subject: to, Header: m.Header, Data: m.Data})
			}
		}); err != nil {
			t.Fatal(err)
		}
	}
	a, b := open(t, conn, End{Subject: "a", First: true}), open(t, conn, End{Subject: "b"})
	random := rand.NewChaCha8([32]byte{})
	for _, size := range []int{1, 100, 64 << 10, mostWindow + 1, 3, 200 << 10, 5} {
		value := make([]byte, size)
		_, _ = random.Read(value)
		// Both send before either receives, as workers do.
		for _, l := range []*Link{a, b} {
			if err := l.Send(value); err != nil {
				t.Fatal(err)
			}
		}
		for _, l := range []*Link{a, b} {
			var got []byte
			if err := l.Receive(&got); err != nil || !bytes.Equal(got, value) {
				t.Fatalf("of %d bytes, %d came: %v", size, len(got), err)
			}
		}
	}
}

func TestALinkThatFailsSaysWhy(t *testing.T) {
	t.Parallel()
	for want, harm := range map[string]func(*server.Server, *Conn, *Link){
		"the peer has gone: it was":    func(_ *server.Server, _ *Conn, peer *Link) { peer.Abort(errors.New("it was\ntold to")) },
		"the peer has been silent for": func(_ *server.Server, conn *Conn, _ *Link) { conn.Close() },
		"lost the NATS server at nats": func(s *server.Server, _ *Conn, _ *Link) { s.Shutdown() },
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			s := serve(t, server.Options{Authorization: "secret"})
			conn, got := connect(t, s), 0
			own, peer := open(t, connect(t, s), End{Subject: "x", First: true, Peer: "the peer"}), open(t, conn, End{Subject: "x"})
			if err := peer.Send(7); err != nil || own.Receive(&got) != nil || got != 7 {
				t.Fatal(got, err)
			}
			harm(s, conn, peer)
			if err := own.Receive(&got); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
				t.Errorf("the error is %v", err)
			}
		})
	}
}

func TestTheEmbeddedServerHasASecretOfItsOwn(t *testing.T) {
	t.Parallel()
	secrets := map[string]bool{}
	for range 2 {
		access, stop, err := Embed()
		if err != nil {
			t.Fatal(err)
		}
		secret, address, _ := strings.Cut(access.URL, "@")
		secrets[secret] = true
		if access.CheckAuthRequired() != nil || !strings.HasPrefix(address, "127.0.0.1:") {
			t.Errorf("at %s: %v", address, access.CheckAuthRequired())
		}
		stop()
	}
	if len(secrets) != 2 {
		t.Error("two have the same")
	}
}
