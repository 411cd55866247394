package strategy

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/vtsandbox/vtsandbox/tracer/internal/accesses"
)

// interleave runs threads of so many steps each under a strategy, as the scheduler would, and returns who made each step.
// A thread that is held runs again when no other can.
func interleave(s Strategy, threads, steps int) (order []int) {
	s.Share(accesses.Program, uint64(steps))
	var queue, held []int
	for thread := range threads {
		queue = append(queue, thread)
	}
	made := make([]int, threads)
	for resumed := make([]bool, threads); len(queue)+len(held) > 0; {
		if len(queue) == 0 {
			queue, held = held[:1:1], held[1:]
		}
		i := s.Pick(queue)
		thread := queue[i]
		for queue = slices.Delete(queue, i, i+1); made[thread] < steps; made[thread]++ {
			if !resumed[thread] {
				delay, preempts := s.Preempts(&Visit{Thread: thread, Site: uint64(made[thread]), Caller: 1, Address: 8, Rivals: queue})
				if resumed[thread] = preempts; preempts && delay > 0 {
					held = append(held, thread)
					break
				} else if preempts {
					queue = append(queue, thread)
					break
				}
			}
			order, resumed[thread] = append(order, thread), false
		}
	}
	return order
}

func TestEachStrategyReachesEveryOrderOfTwoShortThreads(t *testing.T) {
	const orders = 6 // of two steps each
	seen := map[string]map[[4]int]bool{}
	for seed := range uint64(4000) {
		s := New(rand.New(rand.NewPCG(seed, 0)), false, false)
		if seen[s.Name()] == nil {
			seen[s.Name()] = map[[4]int]bool{}
		}
		seen[s.Name()][[4]int(interleave(s, 2, 2))] = true
	}
	for _, name := range []string{"hold", "POS", "PCT", "random walk", "late wake-ups"} {
		if len(seen[name]) != orders {
			t.Errorf("%s gave %d of %d orders", name, len(seen[name]), orders)
		}
	}
}

// One thread must make its last step while none of the many before it has made theirs.
func TestHoldingDoesNotDependOnTheNumberOfThreads(t *testing.T) {
	const threads, steps, seeds = 100, 3, 400
	found := 0
	for seed := range uint64(seeds) {
		order := interleave(newHold(base{Rand: rand.New(rand.NewPCG(seed, 0)), visits: 16}, false), threads, steps)
		made := make([]int, threads)
		for _, thread := range order {
			if made[thread]++; made[thread] == steps {
				if !slices.Contains(made, 0) {
					found++
				}
				break
			}
		}
	}
	if found < seeds/20 {
		t.Errorf("all threads had begun before any ended for %d of %d seeds", found, seeds)
	}
}

func TestHoldsAddUpToSecondsAtMost(t *testing.T) {
	h, total := newHold(base{Rand: rand.New(rand.NewPCG(1, 0)), visits: 16}, false), time.Duration(0)
	for site := range uint64(100_000) {
		delay, _ := h.Preempts(&Visit{Site: site, Plain: true})
		total += delay
	}
	if total < time.Second || total > 5*time.Second {
		t.Errorf("threads were held for %s", total)
	}
}
