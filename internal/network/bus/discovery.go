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
const prefix, discoverySubject = "vtsandbox.", "vtsandbox.roll"

// NewSubject returns a random NATS subject, which no one else uses.
func NewSubject() string { return prefix + rand.Text() }

// WorkerInfo is a worker's answer to a discovery request. It and an assignment are JSON, which any version can read.
type WorkerInfo struct {
	Name    string `json:"name"`
	Version string `json:"version"`
	Cores   int    `json:"cores"`
	Subject string `json:"subject"`
}

type assignment struct {
	Version string `json:"version"`
	Link    string `json:"link"`
}

// Serve answers discovery requests until the connection closes. When a coordinator of the same version assigns it a job, it calls
// assigned with the subject of the job's link.
func (c *Conn) Serve(info WorkerInfo, assigned func(subject string)) error {
	info.Subject = NewSubject()
	answer, err := json.Marshal(info)
	if err != nil {
		return err
	}
	seen := map[string]time.Time{}
	_, err = c.Subscribe(info.Subject, func(message *nats.Msg) {
		var h assignment
		if json.Unmarshal(message.Data, &h) != nil || h.Version != info.Version {
			_ = message.Respond([]byte("it runs vtsandbox " + info.Version))
			return
		}
		maps.DeleteFunc(seen, func(_ string, at time.Time) bool { return time.Since(at) > 10*SilenceLimit })
		if _, again := seen[h.Link]; !again { // else our answer was lost
			seen[h.Link] = time.Now()
			assigned(h.Link)
		}
		_ = message.Respond(nil)
	})
	if err == nil {
		_, err = c.Subscribe(discoverySubject, func(message *nats.Msg) { _ = message.Respond(answer) })
	}
	if err = cmp.Or(err, c.Flush(), c.LastError()); err != nil {
		return fmt.Errorf("listen on the NATS server at %s: %w", c.Server, err)
	}
	return nil
}

// Discover returns the workers that answer, sorted by name. It waits up to ten seconds for as many as are wanted, or for one.
func (c *Conn) Discover(ctx context.Context, wanted int) ([]WorkerInfo, error) {
	const patience, stragglers = 10 * time.Second, 500 * time.Millisecond
	inbox, answers := NewSubject(), make(chan *nats.Msg, 1<<12)
	subscription, err := c.ChanSubscribe(inbox, answers)
	if err != nil {
		return nil, err
	}
	defer func() { _ = subscription.Unsubscribe() }()
	found, over, call := map[string]WorkerInfo{}, time.After(patience), time.After(0)
	for {
		select {
		case <-call:
			call, _ = time.After(2*tick), c.PublishRequest(discoverySubject, inbox, nil)
		case message := <-answers:
			var info WorkerInfo
			if json.Unmarshal(message.Data, &info) == nil && found[info.Subject] != info {
				found[info.Subject] = info
				if len(found) >= wanted {
					over = time.After(stragglers)
				}
			}
		case <-over:
			if err := c.LastError(); errors.Is(err, nats.ErrPermissionViolation) {
				return nil, fmt.Errorf("look for workers: %w; the NATS user needs permission for the subjects %s>", err, prefix)
			}
			return slices.SortedFunc(maps.Values(found), func(a, b WorkerInfo) int { return cmp.Compare(a.Name, b.Name) }), nil
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

// Assign asks a worker to start a session on the link with this subject. It repeats the request each second until one is answered.
func (c *Conn) Assign(ctx context.Context, worker WorkerInfo, version, subject string) error {
	request, err := json.Marshal(assignment{version, subject})
	if err != nil {
		return err
	}
	const tries = int(SilenceLimit / time.Second)
	inbox, answers := NewSubject(), make(chan *nats.Msg, tries)
	subscription, err := c.ChanSubscribe(inbox, answers)
	if err != nil {
		return err
	}
	defer func() { _ = subscription.Unsubscribe() }()
	for tried, again := 0, time.After(0); ; {
		select {
		case <-again:
			tried++
			if tried > tries {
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
