package explore

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/trial"
	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
	"github.com/vtsandbox/vtsandbox/sandbox"
)

func longSchedule(length int) (steps []step) {
	for i := range length {
		steps = append(steps, step{[]string{"a", "b"}[i%2], schedule.Decision{Kind: schedule.Preempt, Point: schedule.Point{Thread: 2, Site: "write", Visit: int64(i)}}})
	}
	return steps
}

// holdOf returns for how long a schedule holds the thread at a visit, or -1 if it does not stop it there.
func holdOf(steps []step, visit int64) time.Duration {
	if i := slices.IndexFunc(steps, func(s step) bool { return s.Visit == visit }); i >= 0 {
		return steps[i].Delay
	}
	return -1
}

func TestShrinkingLeavesWhatTheFailureNeeds(t *testing.T) {
	for name, c := range map[string]struct {
		length int
		fails  func([]step) bool
		want   map[int64]time.Duration
	}{
		"nothing": {1000, func([]step) bool { return true }, nil},
		"three of many, on two nodes": {
			5000, func(s []step) bool { return holdOf(s, 7) >= 0 && holdOf(s, 2500) >= 0 && holdOf(s, 4001) >= 0 },
			map[int64]time.Duration{7: 0, 2500: 0, 4001: 0},
		},
		"a hold in place of all": {
			40, func(s []step) bool { return len(s) == 40 || holdOf(s, 11) >= 5*time.Millisecond },
			map[int64]time.Duration{11: 10 * time.Millisecond},
		},
		"two holds in place of all": {
			8, func(s []step) bool { return len(s) == 8 || holdOf(s, 5) > 0 && holdOf(s, 2) > holdOf(s, 5) },
			map[int64]time.Duration{2: 40 * time.Millisecond, 5: time.Millisecond},
		},
	} {
		s := shrinker{best: longSchedule(c.length), runs: mostShrinkingRuns, expired: func() bool { return false }}
		s.fails = func(candidate []step) ([]step, bool) { return candidate, c.fails(candidate) }
		if finished := s.shrink(); !finished || len(s.best) != len(c.want) {
			t.Errorf("%s: finished %t, with %v", name, finished, s.best)
		}
		for visit, delay := range c.want {
			if holdOf(s.best, visit) != delay {
				t.Errorf("%s: visit %d is not held for %s in %v", name, visit, delay, s.best)
			}
		}
	}
}

func TestShrinkingKeepsToItsBound(t *testing.T) {
	runs := 0
	s := shrinker{best: longSchedule(5000), runs: 50, expired: func() bool { return false }}
	s.fails = func([]step) ([]step, bool) { runs++; return nil, false }
	if finished := s.shrink(); finished || runs != 50 || len(s.best) != 5000 {
		t.Errorf("finished %t after %d runs, with %d steps", finished, runs, len(s.best))
	}
}

// talker fails with the message of its seed. One with no message passes.
type talker []string

func (messages talker) Run(_ context.Context, v trial.Variation) (trial.Trial, error) {
	message := messages[*v.Seed]
	return trial.Trial{
		Result: &sandbox.Result{Ending: sandbox.Exited, Status: min(len(message), 1)},
		Stdout: &trial.Stream{}, Stderr: &trial.Stream{Head: []byte("starting\n" + message + "\n")},
		Records: map[string]*schedule.Record{"": {Order: uint64(len(message)), Points: int64(*v.Seed), Sites: []string{"write", message}}},
	}, nil
}

func TestSeedsAreGroupedByTheirMessageLessItsNumbers(t *testing.T) {
	messages := talker{
		"AssertionError: 2 != 4", "", "app: a.c:10: take: Assertion `n' failed.", "AssertionError: 3 != 4",
		"app: a.c:12: take: Assertion `n' failed.", "panic: bad pointer 0xc0001a", "panic: bad pointer 0xc0ffee",
	}
	p := Plan{Subject: messages, Seeds: len(messages), Jobs: 3, Done: func() {}}
	o, err := p.Execute(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	want := [][]uint64{{0, 3}, {2}, {4}, {5, 6}}
	if !slices.EqualFunc(o.Groups, want, func(g *Group, seeds []uint64) bool { return slices.Equal(g.Seeds, seeds) }) {
		t.Errorf("got %d groups, and want %v", len(o.Groups), want)
	}
	if s := o.Searched; s.Runs != 7 || s.Schedules != 4 || s.Points != 6 || s.Sites != 8 {
		t.Errorf("searched %+v", s)
	}
}

func TestTheStoryLeavesOutTheRuntimeAndControlCharacters(t *testing.T) {
	stack := []schedule.Frame{
		{Function: "lll_lock", Runtime: true}, {Function: "pthread_mutex_lock", Module: "/lib/libc.so.6", Offset: 0x90, Runtime: true},
		{Function: "take", File: "a.c", Line: 7}, {Module: "/bin/app", Offset: 0x12}, {Function: "start_thread", Runtime: true},
	}
	record := &schedule.Record{
		Decisions: []schedule.Decision{{Kind: schedule.Preempt, Delay: time.Millisecond}},
		Story: []schedule.Episode{{
			Stopped:  schedule.Sighting{Thread: 3, Name: "thread 3\x1b", Time: time.Second, Doing: "write stock", Stack: stack},
			Conflict: &schedule.Sighting{Thread: 4, Doing: "read stock", Stack: stack[2:3]}, Ran: []int{4}, Resumed: 2 * time.Second,
		}},
	}
	want := strings.Join([]string{
		"It fails with 1 preemption:",
		"  1. Node db: At 1s, thread 3 was preempted for 1ms as it was about to write stock, in",
		"         pthread_mutex_lock at libc.so.6+0x90",
		"         take at a.c:7",
		"         app+0x12",
		"     Meanwhile thread 4 went on to read stock, in",
		"         take at a.c:7",
		"The run ended with status 134 (SIGABRT).",
	}, "\n")
	if got := Tell(map[string]*schedule.Record{"db": record}, sandbox.Exited, 134); got != want {
		t.Errorf("got:\n%s", got)
	}
}
