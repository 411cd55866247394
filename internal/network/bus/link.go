package bus

import (
	"cmp"
	"encoding/gob"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
)

const (
	tick = 100 * time.Millisecond
	// SilenceLimit is how long a peer may be silent before its link fails.
	SilenceLimit = 6 * time.Second

	largestPiece, headerRoom = 256 << 10, 512
)

// The headers. Every message carries a sequence number (Sent, the pieces sent before it), a cumulative acknowledgement (Got), and how
// often its sender has gone back to retransmit (Pass).
const (
	sentHeader, gotHeader, passHeader = "Sent", "Got", "Pass"
	againHeader                       = "Again" // retransmit the pieces after Got, unless the pass that it names is over
	answerHeader                      = "Answer"
	byeHeader                         = "Bye" // with the reason, if there is any
)

// A Link carries values between two processes, in order and whatever their size. NATS delivers a message at most once, so a link is a
// go-back-N protocol: a value goes in numbered pieces, each of which is kept until the peer has acknowledged it. Each end also sends
// heartbeats, which show the other what it has missed, or that it has gone.
type Link struct {
	conn         *Conn
	peer, out    string
	subscription *nats.Subscription
	encoder      *gob.Encoder
	decoder      *gob.Decoder
	sending      sync.Mutex

	mutex   sync.Mutex
	changed sync.Cond
	failure error
	silent  time.Duration
	// unacked has the pieces after the acknowledged ones, for retransmission.
	unacked             []piece
	unackedBytes, acked int
	window              window
	pass                int
	unasked             int // bytes sent since it last asked for an answer
	// unread has the data that has been received and not yet read.
	unread    [][]byte
	got       int
	asked     bool // it has asked for a retransmission since the last tick
	bytesSent uint64
}

type piece struct {
	data []byte
	// inFlight is what unackedBytes was at sentAt, with this piece.
	sentAt   time.Time
	inFlight int
}

// An End is one end of a link.
type End struct {
	// Subject is the same for both ends, and for no other link. First is set for one of them.
	Subject string
	First   bool
	// Peer names the other end in errors.
	Peer string
	// IgnoreSilence says that something else watches the peer, so its silence is no failure. NoHeartbeat is set if the peer ignores ours.
	IgnoreSilence, NoHeartbeat bool
}

func (e End) subjects() (in, out string) {
	if e.First {
		return e.Subject + ".0", e.Subject + ".1"
	}
	return e.Subject + ".1", e.Subject + ".0"
}

// Open opens one end of a link, and does not wait for the other.
func (c *Conn) Open(end End) (*Link, error) {
	in, out := end.subjects()
	l := &Link{conn: c, peer: end.Peer, out: out}
	l.changed.L, l.encoder, l.decoder = &l.mutex, gob.NewEncoder(stream{l}), gob.NewDecoder(stream{l})
	var err error
	if l.subscription, err = c.Subscribe(in, l.onMessage); err == nil {
		err = l.subscription.SetPendingLimits(-1, -1)
	}
	if err != nil {
		return nil, fmt.Errorf("listen to %s: %w", end.Peer, err)
	}
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.sendControl(againHeader, "0") // what the peer has sent already had no one to go to
	go l.watch(end)
	return l, nil
}

// AnnounceDeath tells the peer of an end that the process which held it has died.
func (c *Conn) AnnounceDeath(end End, reason error) {
	_, out := end.subjects()
	_ = c.PublishMsg(&nats.Msg{Subject: out, Header: nats.Header{byeHeader: {byeText(reason)}}})
	_ = c.FlushTimeout(tick)
}

func byeText(reason error) string {
	if reason == nil {
		return ""
	}
	text := strconv.QuoteToASCII(reason.Error())
	return text[1:min(len(text)-1, headerRoom/2)]
}

// publish ignores errors: the message then counts as lost, and is retransmitted.
func (l *Link) publish(sent int, data []byte, header nats.Header) {
	header[sentHeader], header[gotHeader], header[passHeader] = []string{strconv.Itoa(sent)}, []string{strconv.Itoa(l.got)}, []string{strconv.Itoa(l.pass)}
	_ = l.conn.PublishMsg(&nats.Msg{Subject: l.out, Header: header, Data: data})
}

func (l *Link) sent() int { return l.acked + len(l.unacked) }

func (l *Link) sendControl(header, value string) {
	l.publish(l.sent(), nil, nats.Header{header: {value}})
}

func (l *Link) onMessage(message *nats.Msg) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	defer l.changed.Broadcast()
	header := message.Header
	if reason, bye := header[byeHeader]; bye && reason[0] != "" {
		l.fail(fmt.Errorf("%s has gone: %s", l.peer, reason[0]))
	} else if bye {
		l.fail(fmt.Errorf("%s has gone", l.peer))
	}
	sent, badSent := strconv.Atoi(header.Get(sentHeader))
	got, badGot := strconv.Atoi(header.Get(gotHeader))
	if l.failure != nil || badSent != nil || badGot != nil || got > l.sent() {
		return
	}
	for l.silent = 0; l.acked < got; l.acked++ {
		first := l.unacked[0]
		l.window.acknowledge(first.inFlight, time.Since(first.sentAt))
		l.unacked[0], l.unacked, l.unackedBytes = piece{}, l.unacked[1:], l.unackedBytes-len(first.data)
	}
	if sent == l.got && len(message.Data) > 0 {
		l.unread, l.got, l.asked = append(l.unread, message.Data), l.got+1, false
	}
	// The peer asks until the pieces come, which on a slow path is many times for one loss.
	if header.Get(againHeader) == strconv.Itoa(l.pass) {
		l.pass++
		for i, p := range l.unacked {
			l.publish(l.acked+i, p.data, nats.Header{answerHeader: {""}})
		}
	}
	if _, answer := header[answerHeader]; sent > l.got && !l.asked {
		l.asked = true
		l.sendControl(againHeader, header.Get(passHeader))
	} else if answer {
		l.publish(l.sent(), nil, nats.Header{})
	}
}

// watch sends heartbeats, and fails the link if the peer is silent. It counts ticks and not time, so that the peer is not blamed when
// this process has been suspended.
func (l *Link) watch(end End) {
	const heartbeat = 5 * tick
	for quiet, over := tick, false; !over; quiet += tick {
		time.Sleep(tick)
		l.mutex.Lock()
		l.window.age()
		l.silent, l.asked = l.silent+tick, false
		if l.silent > SilenceLimit && !end.IgnoreSilence {
			l.sendControl(byeHeader, byeText(fmt.Errorf("it has heard nothing from %s for %s", end.Peer, SilenceLimit)))
			l.fail(l.silence())
		}
		over = l.failure != nil
		switch {
		case over:
		case len(l.unacked) > 0 && quiet >= min(l.window.latest, heartbeat):
			quiet = 0
			l.sendControl(answerHeader, "")
		case !end.NoHeartbeat && quiet >= heartbeat:
			quiet = 0
			l.publish(l.sent(), nil, nats.Header{})
		}
		l.mutex.Unlock()
	}
}

func (l *Link) silence() error {
	if !l.conn.IsConnected() {
		return fmt.Errorf("lost the NATS server at %s, which did not come back within %s", l.conn.Server, SilenceLimit)
	} else if err := l.conn.LastError(); errors.Is(err, nats.ErrPermissionViolation) {
		return fmt.Errorf("cannot reach %s: %w", l.peer, err)
	}
	return fmt.Errorf("%s has been silent for %s", l.peer, SilenceLimit)
}

func (l *Link) fail(err error) {
	l.failure = cmp.Or(l.failure, err)
	l.changed.Broadcast()
}

// A stream is a link as bytes.
type stream struct{ *Link }

func (s stream) Write(data []byte) (int, error) {
	largest := min(int(s.conn.MaxPayload())-headerRoom, largestPiece)
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for rest := data; len(rest) > 0; {
		for s.unackedBytes >= s.window.size() && s.failure == nil {
			s.changed.Wait()
		}
		if s.failure != nil {
			return 0, s.failure
		}
		// An answer for each quarter of the window keeps it moving.
		quarter, header := s.window.size()/4, nats.Header{}
		size := min(len(rest), quarter, largest)
		s.unasked += size
		if s.unasked >= quarter {
			s.unasked, header[answerHeader] = 0, []string{""}
		}
		s.unackedBytes, s.bytesSent = s.unackedBytes+size, s.bytesSent+uint64(size)
		s.unacked = append(s.unacked, piece{slices.Clone(rest[:size]), time.Now(), s.unackedBytes})
		s.publish(s.sent()-1, rest[:size], header)
		rest = rest[size:]
	}
	return len(data), nil
}

func (s stream) Read(data []byte) (int, error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for len(s.unread) == 0 {
		if s.failure != nil {
			return 0, s.failure
		}
		s.changed.Wait()
	}
	n := copy(data, s.unread[0])
	s.unread[0] = s.unread[0][n:]
	if len(s.unread[0]) == 0 {
		s.unread[0], s.unread = nil, s.unread[1:]
	}
	return n, nil
}

// Send queues a value for the peer, and blocks only while the window is full. It may be called from any goroutine.
func (l *Link) Send(value any) error {
	l.sending.Lock()
	defer l.sending.Unlock()
	return l.encoder.Encode(value)
}

// Receive decodes the next value into one that must be zero. After a failure, it still returns the values that had arrived.
func (l *Link) Receive(value any) error { return l.decoder.Decode(value) }

// BytesSent returns the size of the values sent, not counting retransmissions.
func (l *Link) BytesSent() uint64 {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.bytesSent
}

// Abort ends the link at once, and tells the peer why, if there is a reason.
func (l *Link) Abort(reason error) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.failure == nil {
		l.sendControl(byeHeader, byeText(reason))
	}
	l.fail(cmp.Or(reason, errors.New("the link is closed")))
	_ = l.subscription.Unsubscribe()
}

// Close ends the link when the peer has all that was sent, or has failed.
func (l *Link) Close() {
	defer l.Abort(nil)
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if len(l.unacked) > 0 && l.failure == nil {
		l.sendControl(answerHeader, "")
	}
	for len(l.unacked) > 0 && l.failure == nil {
		l.changed.Wait()
	}
}
