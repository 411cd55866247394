package explore

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/trial"
	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
	"github.com/vtsandbox/vtsandbox/sandbox"
)

// Explain shrinks the schedule of each group, tells its story, and has it saved. The groups share the time for shrinking, which is 0
// for none. Once ctx has ended, it makes no run, and tells what it can from the decisions alone.
func (p Plan) Explain(ctx context.Context, o *Outcome, shrinking time.Duration, save func(*Group)) {
	const mostSharing = 3
	deadline := time.Now().Add(shrinking)
	for i, g := range o.Groups {
		p.explain(ctx, g, time.Until(deadline)/time.Duration(min(len(o.Groups)-i, mostSharing)))
		save(g)
	}
	for i := range o.Failures {
		f := &o.Failures[i]
		f.Schedule, f.Explanation, f.Preemptions = f.group.Schedule, f.group.Explanation, f.group.Preemptions
		f.Replay = p.Replay(f.Seed, f.Schedule)
	}
}

func (p Plan) explain(ctx context.Context, g *Group, shrinking time.Duration) {
	// With other decisions a program may spin for ever, so each run has a limit. Explaining a run makes it slower.
	const slack, slower = 5 * time.Second, 10
	patience, deadline := slack+slower*g.wall, time.Now().Add(shrinking)
	run := func(steps []step, explained bool, limit time.Duration) (trial.Trial, bool) {
		if ctx.Err() != nil {
			return trial.Trial{}, false
		}
		limited, cancel := context.WithTimeout(ctx, limit)
		defer cancel()
		t, err := p.Subject.Run(limited, trial.Variation{Seed: &g.Seed, Plan: Fixed(byNode(steps), explained)})
		return t, err == nil && symptomOf(t) == g.symptom
	}
	var note string
	if g.Ending == sandbox.WallTimeout {
		note = "The schedule is not shrunk, since the run was cut short in real time; limit it with --timeout instead."
	} else {
		s := shrinker{best: stepsOf(g.Records), runs: mostShrinkingRuns, expired: func() bool { return ctx.Err() != nil || !time.Now().Before(deadline) }}
		s.sites = map[string][]string{}
		for node, r := range g.Records {
			s.sites[node] = r.Sites
		}
		s.fails = func(candidate []step) ([]step, bool) {
			t, failed := run(candidate, false, patience)
			if failed {
				g.Records, g.Digest = t.Records, t.Digest
			}
			return stepsOf(t.Records), failed
		}
		if !s.shrink() {
			note = "The schedule is not shrunk to the end, so fewer may be enough."
		}
		if t, failed := run(s.best, true, slower*patience); failed {
			g.Records, g.Digest = t.Records, t.Digest
		} else if ctx.Err() == nil {
			note = "Another run with this schedule did not fail in the same way, so the failure depends on something else too."
		}
	}
	g.Preemptions = preemptions(stepsOf(g.Records))
	g.Explanation = strings.TrimSpace(Tell(g.Records, g.Ending, g.ExitStatus) + "\n" + note)
}

// Fixed returns the plan of a run that makes these decisions, by node, and no others.
func Fixed(decisions map[string][]schedule.Decision, explained bool) func(node string) schedule.Plan {
	return func(node string) schedule.Plan {
		return schedule.Plan{Fixed: true, Decisions: decisions[node], Explain: explained}
	}
}

// Tell returns the story of a run that has failed. It has none of the program's output, which may hold secrets.
func Tell(records map[string]*schedule.Record, ending sandbox.Ending, status int) string {
	const mostDecisions, mostThreads = 6, 6
	steps := stepsOf(records)
	lines := []string{headline(len(steps), preemptions(steps))}
	item := func(label, node, text string) {
		if node != "" {
			text = "Node " + node + ": " + text
		}
		lines = append(lines, label+strings.ReplaceAll(text, "\n", "\n"+strings.Repeat(" ", len(label))))
	}
	nodes, told := slices.Sorted(maps.Keys(records)), 0
	for _, node := range nodes {
		r := records[node]
		for i := 0; i < len(r.Decisions) && told < mostDecisions; i++ {
			text := "T" + r.Decisions[i].String()[1:] + "."
			if e := EpisodeOf(r, i); e != nil {
				text = e.Tell(r.Decisions[i])
			}
			told++
			item(fmt.Sprintf("  %d. ", told), node, text)
		}
	}
	if told < len(steps) {
		lines = append(lines, fmt.Sprintf("  The schedule has %d more decisions.", len(steps)-told))
	}
	told = 0
	for _, node := range nodes {
		for _, s := range records[node].Ending {
			if told++; told <= mostThreads {
				item("  ", node, "In the end, "+s.Tell("had to "+s.Doing))
			}
		}
	}
	return schedule.Printable(strings.Join(append(lines, conclusion(ending, status)), "\n"))
}

// EpisodeOf returns what a record tells of one of its decisions, or nil.
func EpisodeOf(r *schedule.Record, decision int) *schedule.Episode {
	if i := slices.IndexFunc(r.Story, func(e schedule.Episode) bool { return e.Decision == decision }); i >= 0 {
		return &r.Story[i]
	}
	return nil
}

func headline(decisions, preemptions int) string {
	switch {
	case decisions == 0:
		return "It fails with no preemption at all, when its threads take turns round-robin."
	case preemptions == 0:
		return "It fails with no preemption, when its threads take turns in another order:"
	case preemptions == 1:
		return "It fails with 1 preemption:"
	}
	return fmt.Sprintf("It fails with %d preemptions:", preemptions)
}

func conclusion(ending sandbox.Ending, status int) string {
	switch signal := unix.SignalName(unix.Signal(status - 128)); {
	case ending == sandbox.Deadlock:
		return "The run ended in a deadlock."
	case ending == sandbox.Timeout:
		return "The run reached its limit in virtual time."
	case ending == sandbox.WallTimeout:
		return "The run reached its limit in real time."
	case status > 128 && signal != "":
		return fmt.Sprintf("The run ended with status %d (%s).", status, signal)
	}
	return fmt.Sprintf("The run ended with status %d.", status)
}

// Functions returns the program's own functions in the stacks of the group's story.
func (g *Group) Functions() []string {
	var sightings []schedule.Sighting
	for _, r := range g.Records {
		sightings = append(sightings, r.Ending...)
		for _, e := range r.Story {
			sightings = append(sightings, e.Stopped)
			if e.Conflict != nil {
				sightings = append(sightings, *e.Conflict)
			}
		}
	}
	names := []string{}
	for _, s := range sightings {
		for _, f := range s.Stack {
			if !f.Runtime && f.Function != "" {
				names = append(names, f.Function)
			}
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}
