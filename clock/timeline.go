package clock

import (
	"container/heap"
	"time"
)

// A Timeline is a current time and the timers that wait for a later one.
// The zero value stands at time 0.
type Timeline struct {
	now    Time
	timers timerHeap
	armed  uint64 // timers ever scheduled; orders those due at one instant
}

// A Timer calls Fire once its timeline reaches the scheduled time.
type Timer struct {
	Fire func()

	line  *Timeline // nil unless scheduled
	at    Time
	order uint64
	index int
}

// Now returns the current time.
func (l *Timeline) Now() Time { return l.now }

// Schedule arms t for the given time, in place of any earlier setting. A time
// that has passed fires at the next move, even one of no length.
func (l *Timeline) Schedule(t *Timer, at Time) {
	t.Stop()
	l.armed++
	t.line, t.at, t.order = l, at, l.armed
	heap.Push(&l.timers, t)
}

// Stop disarms the timer, if it is armed.
func (t *Timer) Stop() {
	if t.line != nil {
		heap.Remove(&t.line.timers, t.index)
		t.line = nil
	}
}

// Pending reports whether any timer is armed, even one for [Never].
func (l *Timeline) Pending() bool { return len(l.timers) > 0 }

// UntilNext returns the distance to the first timer, or [Forever].
func (l *Timeline) UntilNext() time.Duration {
	if len(l.timers) == 0 {
		return Forever
	}
	if at := l.timers[0].at; at > l.now {
		return at.Sub(l.now)
	}
	return 0
}

// Advance moves time on by d and fires the timers that are then due.
func (l *Timeline) Advance(d time.Duration) { l.Set(l.now.Add(d)) }

// Set moves time in either direction and fires the timers that are then due:
// earliest first, and those of one instant in the order they were scheduled.
func (l *Timeline) Set(now Time) {
	l.now = min(now, Never-1)
	for len(l.timers) > 0 && l.timers[0].at <= l.now {
		t := l.timers[0]
		t.Stop()
		t.Fire()
	}
}

type timerHeap []*Timer

func (h timerHeap) Len() int { return len(h) }

func (h timerHeap) Less(i, j int) bool {
	if h[i].at != h[j].at {
		return h[i].at < h[j].at
	}
	return h[i].order < h[j].order
}

func (h timerHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *timerHeap) Push(x any) {
	t := x.(*Timer)
	t.index = len(*h)
	*h = append(*h, t)
}

func (h *timerHeap) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last] = nil
	*h = (*h)[:last]
	return t
}
