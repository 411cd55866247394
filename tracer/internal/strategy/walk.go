package strategy

import "time"

// walk is a random walk: at any point, any thread may go next.
type walk struct {
	base
	switchOneIn int
}

func newWalk(b base) *walk { return &walk{b, oneOf(b.Rand, 2, 2, 4, 4, 16, 64)} }

func (w *walk) Name() string {
	if w.visits == 0 {
		return "late wake-ups"
	}
	return "random walk"
}

func (w *walk) Preempts(v *Visit) (time.Duration, bool) {
	return 0, len(v.Rivals) > 0 && w.IntN(w.switchOneIn) == 0
}

func (w *walk) Pick(queue []int) int { return w.IntN(len(queue)) }
