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

// Totals hold the state from which a run's report is made. An engine keeps them for its nodes, and a coordinator for all workers.
type Totals struct {
	*Plan
	ctx      context.Context
	observer Observer
	began    time.Time
	network  *netem.Network
	// now is where the present window starts, and maxWindow is the longest that a window can be.
	now, maxWindow time.Duration
	// causes lists each node's sources of nondeterminism.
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

// NewTotals starts to measure the run's real time.
func NewTotals(ctx context.Context, plan *Plan, observer Observer) *Totals {
	// The run ends one window after its last awaited process, so this also bounds how long daemons outlive that.
	const longest = 100 * time.Millisecond
	t := &Totals{Plan: plan, ctx: ctx, observer: observer, began: time.Now(), causes: make([][]string, len(plan.Nodes))}
	t.network, t.warnings.given = netem.New(&plan.Network), plan.Report.Warnings
	t.maxWindow = min(t.network.Lookahead(), longest)
	return t
}

// Fail ends the run, unless err is nil or something has cut it short already.
func (t *Totals) Fail(err error) {
	switch cause := context.Cause(t.ctx); {
	case err == nil || results.IsPartial(t.Report.Ending) && t.Report.Ending != results.Unfinished:
	case errors.Is(cause, errWallTimeout):
		t.Report.Ending, t.Report.Problem = results.WallTimeout, fmt.Sprintf("timeout after %s of real time, at %s of virtual time", t.WallTimeout, t.now)
	case cause != nil:
		t.Report.Ending, t.Report.Problem = results.Interrupted, fmt.Sprintf("interrupted at %s of virtual time", t.now)
	default:
		t.Report.Ending, t.Report.Problem = results.Failed, err.Error()
	}
}

// Warn records a warning for the report and passes it on, unless it is a repeat. It may be called from any goroutine.
func (t *Totals) Warn(message string) {
	const most = 100
	t.warnings.Lock()
	defer t.warnings.Unlock()
	if len(t.warnings.given) < most && !slices.Contains(t.warnings.given, message) {
		t.warnings.given = append(t.warnings.given, message)
		t.observer.Warn(message)
	}
}

func digestOf(parts ...string) string {
	return fmt.Sprintf("%x", sha256.Sum256([]byte(strings.Join(parts, "\n"))))
}

// Describe returns the report of the run so far. Its arguments are sources of nondeterminism beyond those that the nodes have found.
func (t *Totals) Describe(nondeterminism ...string) *results.Report {
	r := t.Report
	r.Switches, r.Links = append([]string{}, r.Switches...), append([]results.Link{}, r.Links...) // gob has made empty lists nil
	r.Partial, r.VirtualSeconds, r.WallSeconds = results.IsPartial(r.Ending), t.now.Seconds(), time.Since(t.began).Seconds()
	r.Passed, r.LookaheadSeconds = !r.Partial && r.Ending != results.Deadlock, t.maxWindow.Seconds()
	r.Starved = r.Starved && r.Ending == results.WallTimeout
	var digests []string
	for _, n := range r.Nodes {
		digests = append(digests, n.Name, n.Digest)
		r.Passed = r.Passed && !slices.ContainsFunc(n.Processes, func(p results.Process) bool { return !p.AsExpected })
	}
	r.Digest, r.UnrepeatableBecause = digestOf(digests...), append(t.gatherCauses(), nondeterminism...)
	if r.Partial {
		r.UnrepeatableBecause = append(r.UnrepeatableBecause, results.CutShort)
	}
	r.Repeatable = len(r.UnrepeatableBecause) == 0
	r.Events = slices.DeleteFunc(append([]results.Event{}, r.Events...), func(event results.Event) bool { return event.AtSeconds > r.VirtualSeconds })
	t.network.Report(&r, t.now)
	t.warnings.Lock()
	defer t.warnings.Unlock()
	r.Warnings = append([]string{}, t.warnings.given...)
	return &r
}

// gatherCauses gives each reason why the run may not repeat once, with the nodes that have it.
func (t *Totals) gatherCauses() []string {
	const mostNamed, most = 3, 50
	causes, nodes := []string{}, map[string][]string{}
	for index, own := range t.causes {
		for _, cause := range own {
			nodes[cause] = append(nodes[cause], t.Report.Nodes[index].Name)
			if len(nodes[cause]) == 1 && len(causes) < most {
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
