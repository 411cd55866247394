package bus

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
)

// All subjects, answers included, are under one prefix, for a server's permissions to name.
const prefix, rollSubject = "vtsandbox.", "vtsandbox.roll"

// NewSubject returns one that no one else has.
func NewSubject() string { return prefix + rand.Text() }

// An Offer is a worker's answer to a roll call. It and the request to hire it are JSON, which any version can read.
type Offer struct {
	Name    string `json:"name"`
	Version string `json:"version"`
	Cores   int    `json:"cores"`
	Subject string `json:"subject"`
}

type hiring struct {
	Version string `json:"version"`
	Link    string `json:"link"`
}

// Serve answers roll calls until the connection closes. It calls hired with the subject of each link to which a coordinator of the same version invites it.
func (c *Conn) Serve(offer Offer, hired func(subject string)) error {
	offer.Subject = NewSubject()
	answer, err := json.Marshal(offer)
	if err != nil {
		return err
	}
	seen := map[string]time.Time{}
	_, err = c.Subscribe(offer.Subject, func(message *nats.Msg) {
		var h hiring
		if json.Unmarshal(message.Data, &h) != nil || h.Version != offer.Version {
			_ = message.Respond([]byte("it runs vtsandbox " + offer.Version))
			return
		}
		maps.DeleteFunc(seen, func(_ string, at time.Time) bool { return time.Since(at) > 10*Patience })
		if _, again := seen[h.Link]; !again { // else our answer was lost
			seen[h.Link] = time.Now()
			hired(h.Link)
		}
		_ = message.Respond(nil)
	})
	if err == nil {
		_, err = c.Subscribe(rollSubject, func(message *nats.Msg) { _ = message.Respond(answer) })
	}
	if err = cmp.Or(err, c.Flush(), c.LastError()); err != nil {
		return fmt.Errorf("listen on the NATS server at %s: %w", c.Server, err)
	}
	return nil
}

// Roll returns the workers that answer, by name. It waits a while for as many as are wanted, or for one.
func (c *Conn) Roll(ctx context.Context, wanted int) ([]Offer, error) {
	const patience, stragglers = 10 * time.Second, 500 * time.Millisecond
	inbox, answers := NewSubject(), make(chan *nats.Msg, 1<<12)
	subscription, err := c.ChanSubscribe(inbox, answers)
	if err != nil {
		return nil, err
	}
	defer func() { _ = subscription.Unsubscribe() }()
	offers, over, call := map[string]Offer{}, time.After(patience), time.After(0)
	for {
		select {
		case <-call:
			call, _ = time.After(2*tick), c.PublishRequest(rollSubject, inbox, nil)
		case message := <-answers:
			var offer Offer
			if json.Unmarshal(message.Data, &offer) == nil && offers[offer.Subject] != offer {
				if offers[offer.Subject] = offer; len(offers) >= wanted {
					over = time.After(stragglers)
				}
			}
		case <-over:
			if err := c.LastError(); errors.Is(err, nats.ErrPermissionViolation) {
				return nil, fmt.Errorf("call the workers: %w; the user needs the subjects %s>", err, prefix)
			}
			return slices.SortedFunc(maps.Values(offers), func(a, b Offer) int { return cmp.Compare(a.Name, b.Name) }), nil
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

// Hire invites a worker to the link with this subject. It asks each second, and takes an answer to any of its requests.
func (c *Conn) Hire(ctx context.Context, worker Offer, version, subject string) error {
	request, err := json.Marshal(hiring{version, subject})
	if err != nil {
		return err
	}
	const tries = int(Patience / time.Second)
	inbox, answers := NewSubject(), make(chan *nats.Msg, tries)
	subscription, err := c.ChanSubscribe(inbox, answers)
	if err != nil {
		return err
	}
	defer func() { _ = subscription.Unsubscribe() }()
	for tried, again := 0, time.After(0); ; {
		select {
		case <-again:
			if tried++; tried > tries {
				return fmt.Errorf("worker %s no longer answers", worker.Name)
			}
			again, _ = time.After(time.Second), c.PublishRequest(worker.Subject, inbox, request)
		case answer := <-answers:
			if len(answer.Data) > 0 {
				return fmt.Errorf("worker %s refuses: %q", worker.Name, answer.Data)
			} else if answer.Header.Get("Status") == "" { // else the server says that no one listens just now
				return nil
			}
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}
