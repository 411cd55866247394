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
	// Patience is how long a peer may be silent.
	Patience = 6 * time.Second

	largestPiece, headerRoom = 256 << 10, 512
)

// The headers. Every message says how many pieces its sender has sent before it, and how many it has got, and how often it has gone back to send again.
const (
	sentHeader, gotHeader, passHeader = "Sent", "Got", "Pass"
	againHeader                       = "Again" // send those after Got once more, unless the pass that it names is over
	answerHeader                      = "Answer"
	byeHeader                         = "Bye" // with the reason, if there is any
)

// A Link carries values between two processes, in order and whatever their size. NATS delivers a message
// at most once, so a value goes in numbered pieces, each of which is kept until the peer has confirmed it.
// Each end also speaks a few times a second, which shows the other what it has missed, or that it has gone.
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
	// kept has the pieces after the confirmed ones.
	kept                 []piece
	keptBytes, confirmed int
	window               window
	pass                 int
	unasked              int // bytes sent since it last asked for an answer
	// unread has the end of the pieces that it has got.
	unread    [][]byte
	got       int
	asked     bool // for the next piece, since the last tick
	bytesSent uint64
}

type piece struct {
	data []byte
	// inFlight is what keptBytes was at sentAt, with this piece.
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
	// Trusting says that someone else watches the peer, so its silence is no failure. Trusted says that the peer thinks so of us.
	Trusting, Trusted bool
}

func (e End) subjects() (in, out string) {
	if e.First {
		return e.Subject + ".0", e.Subject + ".1"
	}
	return e.Subject + ".1", e.Subject + ".0"
}

// Open does not wait for the other end.
func (c *Conn) Open(end End) (*Link, error) {
	in, out := end.subjects()
	l := &Link{conn: c, peer: end.Peer, out: out}
	l.changed.L, l.encoder, l.decoder = &l.mutex, gob.NewEncoder(stream{l}), gob.NewDecoder(stream{l})
	var err error
	if l.subscription, err = c.Subscribe(in, l.hear); err == nil {
		err = l.subscription.SetPendingLimits(-1, -1)
	}
	if err != nil {
		return nil, fmt.Errorf("listen to %s: %w", end.Peer, err)
	}
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.tell(againHeader, "0") // what the peer has sent already had no one to go to
	go l.watch(end)
	return l, nil
}

// Disown tells the peer of an end that the process which had it has died.
func (c *Conn) Disown(end End, reason error) {
	_, out := end.subjects()
	_ = c.PublishMsg(&nats.Msg{Subject: out, Header: nats.Header{byeHeader: {farewell(reason)}}})
	_ = c.FlushTimeout(tick)
}

func farewell(reason error) string {
	if reason == nil {
		return ""
	}
	text := strconv.QuoteToASCII(reason.Error())
	return text[1:min(len(text)-1, headerRoom/2)]
}

// publish takes an error for a loss, which is mended like any other.
func (l *Link) publish(sent int, data []byte, header nats.Header) {
	header[sentHeader], header[gotHeader], header[passHeader] = []string{strconv.Itoa(sent)}, []string{strconv.Itoa(l.got)}, []string{strconv.Itoa(l.pass)}
	_ = l.conn.PublishMsg(&nats.Msg{Subject: l.out, Header: header, Data: data})
}

func (l *Link) sent() int { return l.confirmed + len(l.kept) }

func (l *Link) tell(header, value string) { l.publish(l.sent(), nil, nats.Header{header: {value}}) }

func (l *Link) hear(message *nats.Msg) {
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
	for l.silent = 0; l.confirmed < got; l.confirmed++ {
		first := l.kept[0]
		l.window.confirm(first.inFlight, time.Since(first.sentAt))
		l.kept[0], l.kept, l.keptBytes = piece{}, l.kept[1:], l.keptBytes-len(first.data)
	}
	if sent == l.got && len(message.Data) > 0 {
		l.unread, l.got, l.asked = append(l.unread, message.Data), l.got+1, false
	}
	// The peer asks until the pieces come, which on a slow path is many times for one loss.
	if header.Get(againHeader) == strconv.Itoa(l.pass) {
		l.pass++
		for i, p := range l.kept {
			l.publish(l.confirmed+i, p.data, nats.Header{answerHeader: {""}})
		}
	}
	if _, answer := header[answerHeader]; sent > l.got && !l.asked {
		l.asked = true
		l.tell(againHeader, header.Get(passHeader))
	} else if answer {
		l.publish(l.sent(), nil, nats.Header{})
	}
}

// watch counts ticks and not time, so that being stopped for a while is no failure of the peer's.
func (l *Link) watch(end End) {
	const heartbeat = 5 * tick
	for quiet, over := tick, false; !over; quiet += tick {
		time.Sleep(tick)
		l.mutex.Lock()
		l.window.age()
		if l.silent, l.asked = l.silent+tick, false; l.silent > Patience && !end.Trusting {
			l.tell(byeHeader, farewell(fmt.Errorf("it has heard nothing from %s for %s", end.Peer, Patience)))
			l.fail(l.silence())
		}
		switch over = l.failure != nil; {
		case over:
		case len(l.kept) > 0 && quiet >= min(l.window.latest, heartbeat):
			quiet = 0
			l.tell(answerHeader, "")
		case !end.Trusted && quiet >= heartbeat:
			quiet = 0
			l.publish(l.sent(), nil, nats.Header{})
		}
		l.mutex.Unlock()
	}
}

func (l *Link) silence() error {
	if !l.conn.IsConnected() {
		return fmt.Errorf("lost the NATS server at %s, which did not come back within %s", l.conn.Server, Patience)
	} else if err := l.conn.LastError(); errors.Is(err, nats.ErrPermissionViolation) {
		return fmt.Errorf("cannot reach %s: %w", l.peer, err)
	}
	return fmt.Errorf("%s has been silent for %s", l.peer, Patience)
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
		for s.keptBytes >= s.window.size() && s.failure == nil {
			s.changed.Wait()
		}
		if s.failure != nil {
			return 0, s.failure
		}
		// An answer for each quarter of the window keeps it moving.
		quarter, header := s.window.size()/4, nats.Header{}
		size := min(len(rest), quarter, largest)
		if s.unasked += size; s.unasked >= quarter {
			s.unasked, header[answerHeader] = 0, []string{""}
		}
		s.keptBytes, s.bytesSent = s.keptBytes+size, s.bytesSent+uint64(size)
		s.kept = append(s.kept, piece{slices.Clone(rest[:size]), time.Now(), s.keptBytes})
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
	if s.unread[0] = s.unread[0][n:]; len(s.unread[0]) == 0 {
		s.unread[0], s.unread = nil, s.unread[1:]
	}
	return n, nil
}

// Send may be called from any goroutine. It waits only while much is unconfirmed.
func (l *Link) Send(value any) error {
	l.sending.Lock()
	defer l.sending.Unlock()
	return l.encoder.Encode(value)
}

// Receive fills a zero value with the next one. What has arrived comes before a failure.
func (l *Link) Receive(value any) error { return l.decoder.Decode(value) }

// BytesSent counts those of the values, each once.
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
		l.tell(byeHeader, farewell(reason))
	}
	l.fail(cmp.Or(reason, errors.New("the link is closed")))
	_ = l.subscription.Unsubscribe()
}

// Close ends the link when the peer has all that was sent, or has failed.
func (l *Link) Close() {
	defer l.Abort(nil)
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if len(l.kept) > 0 && l.failure == nil {
		l.tell(answerHeader, "")
	}
	for len(l.kept) > 0 && l.failure == nil {
		l.changed.Wait()
	}
}
