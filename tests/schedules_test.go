package tests

import (
	"flag"
	"reflect"
	"strconv"
	"strings"
	"testing"

	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
	"github.com/vtsandbox/vtsandbox/sandbox"
)

var scheduleSeeds = flag.Int("schedules", 8, "how many seeds TestDecisionsAloneBringARunBack tries for each program")

// A fixed plan has breakpoints only where it decides, and an explained one has them everywhere. Neither may show in the run.
func TestDecisionsAloneBringARunBack(t *testing.T) {
	t.Parallel()
	for name, program := range map[string]func(*testing.T, int) []string{
		"calls": func(t *testing.T, seed int) []string {
			return []string{compile(t, "programs/sequences.c"), strconv.Itoa(seed), "60"}
		},
		"go": func(t *testing.T, seed int) []string {
			return []string{compile(t, "programs/sequences/main.go"), strconv.Itoa(seed), "40"}
		},
		"locks": func(t *testing.T, seed int) []string {
			program := raceProgram(t, "c")
			cases := raceCases(t, program)
			return []string{program, cases[seed%len(cases)], "racy"}
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir, pool, between := folderWithInput(t), &sandbox.Pool{}, 0
			defer pool.Close()
			for seed := range *scheduleSeeds {
				c := sandbox.Command{Args: program(t, seed), Dir: dir, Seed: new(uint64(seed)), Chaos: true, Throwaway: true, Pool: pool, WallTimeout: defaultLimit}
				want, drawn := runPlan(t, c, schedule.Plan{})
				for _, explain := range []bool{false, true} {
					got, made := runPlan(t, c, schedule.Plan{Fixed: true, Decisions: drawn.Decisions, Explain: explain})
					if got.Digest != want.Digest && !explain || got.Status != want.Status || !explain && !reflect.DeepEqual(made.Decisions, drawn.Decisions) {
						t.Errorf("seed %d (%s), explained %v: status %d and %d of %d decisions, want status %d and the same digest",
							seed, drawn.Strategy, explain, got.Status, len(made.Decisions), len(drawn.Decisions), want.Status)
					}
				}
				for _, d := range drawn.Decisions {
					if strings.Contains(d.Site, "+0x") {
						between++
					}
				}
			}
			if between == 0 {
				t.Error("no thread was preempted between calls")
			}
		})
	}
}

func runPlan(t *testing.T, c sandbox.Command, plan schedule.Plan) (*sandbox.Result, *schedule.Record) {
	t.Helper()
	exchange := &schedule.Exchange{Plans: map[string]schedule.Plan{"": plan}}
	result, err := c.Run(schedule.WithExchange(t.Context(), exchange))
	if err != nil || len(result.Unrepeatable) > 0 {
		t.Fatalf("%v with seed %d: %v, %+v", c.Args, *c.Seed, err, result)
	}
	return result, exchange.Records[""]
}
