package spin

import (
	"testing"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// loop returns ten rounds of one whose branches act on the given comparisons.
func loop(branches ...func(round uint64) comparison) (path []observation) {
	for round := range uint64(10) {
		for i, branch := range branches {
			path = append(path, observation{at: tracee.Addr(2 * i)}, observation{at: tracee.Addr(2*i + 1), uses: true, comparison: branch(round)})
		}
	}
	return path
}

func TestALoopIsJudgedByItsComparisons(t *testing.T) {
	flag := func(uint64) comparison { return comparison{bits: 8} }
	upTo := func(limit uint64, routine bool) func(uint64) comparison {
		return func(round uint64) comparison { return comparison{round - limit, 64, routine} }
	}
	down := func(round uint64) comparison { return comparison{result: 4000 - 4*round, bits: 32} }
	past := func(round uint64) comparison { return comparison{result: 500 + round, bits: 64} }
	hash := func(round uint64) comparison { return comparison{result: round * round, bits: 64} }
	unknown := func(uint64) comparison { return comparison{} }
	walk := loop(flag)
	for i := range walk {
		walk[i].operand = tracee.Addr(8 * i)
	}
	for name, c := range map[string]struct {
		path                 []observation
		interpreted, endless bool
		left                 uint64
	}{
		"a flag":                          {path: loop(flag), endless: true},
		"a flag and a limit":              {path: loop(flag, upTo(1000, false)), left: 1001},
		"the nearer limit":                {path: loop(upTo(1<<40, false), down), left: 1001},
		"a limit that has been passed":    {path: loop(flag, past), endless: true},
		"a search":                        {path: loop(flag, hash)},
		"an instruction that is unknown":  {path: loop(flag, unknown)},
		"an interpreter's overflow check": {path: loop(flag, upTo(1<<30, true)), interpreted: true, endless: true},
		"the same limit, compiled":        {path: loop(flag, upTo(1<<30, true)), left: 1<<30 + 1},
		"a walk through memory":           {path: walk},
		"no loop":                         {path: loop(flag, flag)[:7]},
	} {
		if got := judge(c.path, c.interpreted); got.Endless != c.endless || got.RoundsLeft != c.left {
			t.Errorf("%s: %+v", name, got)
		}
	}
	slow := func(uint64) comparison { return comparison{result: 1, bits: 8} }
	if first := judge(loop(flag), false); !judge(loop(flag), false).Confirms(first) || judge(loop(slow), false).Confirms(first) {
		t.Error("a result that changes slowly must not pass for constant")
	}
}
