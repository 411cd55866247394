package engine

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/netem"
)

// An Account is what a run's report is made from. The engine keeps one, and so does the coordinator of several.
type Account struct {
	*Plan
	ctx      context.Context
	observer Observer
	began    time.Time
	network  *netem.Network
	// now is where the present window starts, and length the longest that one is.
	now, length time.Duration
	// causes has, by node, why it may not repeat.
	causes [][]string

	warnings struct {
		sync.Mutex
		given []string
	}
}

var errWallTimeout = errors.New("wall timeout")

// Limit returns a context that also ends at the plan's limit in real time.
func (p *Plan) Limit(ctx context.Context) (context.Context, func()) {
	if p.WallTimeout == 0 {
		return ctx, func() {}
	}
	return context.WithTimeoutCause(ctx, p.WallTimeout, errWallTimeout)
}

// NewAccount starts the run's real time.
func NewAccount(ctx context.Context, plan *Plan, observer Observer) *Account {
	// News of the run's end spreads as a packet would, so this also bounds how long daemons outlive it.
	const longest = 100 * time.Millisecond
	a := &Account{Plan: plan, ctx: ctx, observer: observer, began: time.Now(), causes: make([][]string, len(plan.Nodes))}
	a.network, a.warnings.given = netem.New(&plan.Network), plan.Report.Warnings
	a.length = min(a.network.Lookahead(), longest)
	return a
}

// Fail ends the run, unless err is nil or something has cut it short already.
func (a *Account) Fail(err error) {
	switch cause := context.Cause(a.ctx); {
	case err == nil || results.IsPartial(a.Report.Ending) && a.Report.Ending != results.Unfinished:
	case errors.Is(cause, errWallTimeout):
		a.Report.Ending, a.Report.Problem = results.WallTimeout, fmt.Sprintf("timeout after %s of real time, at %s of virtual time", a.WallTimeout, a.now)
	case cause != nil:
		a.Report.Ending, a.Report.Problem = results.Interrupted, fmt.Sprintf("interrupted at %s of virtual time", a.now)
	default:
		a.Report.Ending, a.Report.Problem = results.Failed, err.Error()
	}
}

// Warn may be called from any goroutine.
func (a *Account) Warn(message string) {
	const most = 100
	a.warnings.Lock()
	defer a.warnings.Unlock()
	if len(a.warnings.given) < most && !slices.Contains(a.warnings.given, message) {
		a.warnings.given = append(a.warnings.given, message)
		a.observer.Warn(message)
	}
}

func digestOf(parts ...string) string {
	return fmt.Sprintf("%x", sha256.Sum256([]byte(strings.Join(parts, "\n"))))
}

// Describe returns the report of the run so far. The doubts are further reasons why it may not repeat.
func (a *Account) Describe(doubts ...string) *results.Report {
	r := a.Report
	r.Switches, r.Links = append([]string{}, r.Switches...), append([]results.Link{}, r.Links...) // gob has made empty lists nil
	r.Partial, r.VirtualSeconds, r.WallSeconds = results.IsPartial(r.Ending), a.now.Seconds(), time.Since(a.began).Seconds()
	r.Passed, r.LookaheadSeconds = !r.Partial && r.Ending != results.Deadlock, a.length.Seconds()
	r.Starved = r.Starved && r.Ending == results.WallTimeout
	var digests []string
	for _, n := range r.Nodes {
		digests = append(digests, n.Name, n.Digest)
		r.Passed = r.Passed && !slices.ContainsFunc(n.Processes, func(p results.Process) bool { return !p.AsExpected })
	}
	r.Digest, r.UnrepeatableBecause = digestOf(digests...), append(a.gatherCauses(), doubts...)
	if r.Partial {
		r.UnrepeatableBecause = append(r.UnrepeatableBecause, results.CutShort)
	}
	r.Repeatable = len(r.UnrepeatableBecause) == 0
	r.Events = slices.DeleteFunc(append([]results.Event{}, r.Events...), func(event results.Event) bool { return event.AtSeconds > r.VirtualSeconds })
	a.network.Report(&r, a.now)
	a.warnings.Lock()
	defer a.warnings.Unlock()
	r.Warnings = append([]string{}, a.warnings.given...)
	return &r
}

// gatherCauses gives each reason why the run may not repeat once, with the nodes that have it.
func (a *Account) gatherCauses() []string {
	const mostNamed, most = 3, 50
	causes, nodes := []string{}, map[string][]string{}
	for index, own := range a.causes {
		for _, cause := range own {
			if nodes[cause] = append(nodes[cause], a.Report.Nodes[index].Name); len(nodes[cause]) == 1 && len(causes) < most {
				causes = append(causes, cause)
			}
		}
	}
	for i, cause := range causes {
		names := nodes[cause]
		who := strings.Join(names[:min(len(names), mostNamed)], ", ")
		if len(names) > mostNamed {
			who += fmt.Sprintf(" and %d more", len(names)-mostNamed)
		}
		causes[i] = "on " + who + ": " + cause
	}
	return causes
}
