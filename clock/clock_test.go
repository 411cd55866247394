package clock

import (
	"cmp"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestTimersFireInOrderAndNeverEarly(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		type setting struct {
			timer int
			at    Time
		}
		var line Timeline
		var armed []setting // in order of scheduling
		var fired []int
		timers := make([]Timer, 8)
		for i := range timers {
			timers[i].Fire = func() { fired = append(fired, i) }
		}
		forget := func(i int) { armed = slices.DeleteFunc(armed, func(s setting) bool { return s.timer == i }) }
		which := rapid.IntRange(0, len(timers)-1)
		t.Repeat(map[string]func(*rapid.T){
			"schedule": func(t *rapid.T) {
				s := setting{which.Draw(t, "timer"), line.Now() + Time(rapid.IntRange(-2, 20).Draw(t, "in"))}
				line.Schedule(&timers[s.timer], s.at)
				forget(s.timer)
				armed = append(armed, s)
			},
			"stop": func(t *rapid.T) {
				i := which.Draw(t, "timer")
				timers[i].Stop()
				forget(i)
			},
			"move": func(t *rapid.T) {
				fired = nil
				line.Set(line.Now() + Time(rapid.IntRange(-3, 10).Draw(t, "by")))
				var due []int
				for _, s := range slices.SortedStableFunc(slices.Values(armed), func(a, b setting) int { return cmp.Compare(a.at, b.at) }) {
					if s.at <= line.Now() {
						due = append(due, s.timer)
						forget(s.timer)
					}
				}
				if !slices.Equal(fired, due) {
					t.Fatalf("fired %v, want %v", fired, due)
				}
			},
			"": func(t *rapid.T) {
				want := Forever
				for _, s := range armed {
					want = min(want, max(s.at.Sub(line.Now()), 0))
				}
				if got := line.UntilNext(); got != want {
					t.Fatalf("next timer in %v, want %v", got, want)
				}
			},
		})
	})
}

func TestAddNeverWrapsAround(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		start, d := Time(rapid.Int64Min(0).Draw(t, "start")), time.Duration(rapid.Int64Min(0).Draw(t, "d"))
		if end := start.Add(d); end < start || end != Never && end.Sub(start) != d {
			t.Fatalf("%d + %d = %d", start, d, end)
		}
	})
}

func TestSettingTheWallClockMovesOnlyItsOwnTimers(t *testing.T) {
	c := New(time.Unix(1000, 0))
	var fired []string
	c.Wall.Schedule(&Timer{Fire: func() { fired = append(fired, "wall") }}, c.Wall.Now().Add(time.Hour))
	c.Monotonic.Schedule(&Timer{Fire: func() { fired = append(fired, "monotonic") }}, c.Monotonic.Now().Add(time.Minute))
	c.Wall.Set(c.Wall.Now().Add(2 * time.Hour))
	if !slices.Equal(fired, []string{"wall"}) || c.Elapsed() != 0 || c.UntilNext() != time.Minute {
		t.Fatalf("fired %v, elapsed %v, next in %v", fired, c.Elapsed(), c.UntilNext())
	}
}

func TestATimerBeyondTheEndOfWallTimeIsNoTimer(t *testing.T) {
	c := New(time.Date(2200, 1, 1, 0, 0, 0, 0, time.UTC))
	c.Monotonic.Schedule(&Timer{}, c.Monotonic.Now().Add(100*365*24*time.Hour))
	if got := c.UntilNext(); got != Forever {
		t.Fatalf("next timer in %v", got)
	}
}

func TestPollingIsCheapAtFirstAndEndsAnHourSoon(t *testing.T) {
	var m Meter
	var spent time.Duration
	polls := 0
	for ; spent < time.Hour; polls++ {
		if spent += m.Poll(false); polls == 1000 && spent > 2*time.Millisecond {
			t.Fatalf("a thousand polls cost %v", spent)
		}
	}
	if polls > 500_000 {
		t.Errorf("an hour took %d polls", polls)
	}
	if m.Reset(); m.Poll(false) != CallCost || m.Looping() {
		t.Error("a reset did not bring the price back down")
	}
}
