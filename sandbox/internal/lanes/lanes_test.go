package lanes

import (
	"errors"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/sandbox/internal/cpu"
)

// A drill gives random lanes work, and checks that each does it once, on its own thread, before the next round.
type drill struct {
	t             *testing.T
	random        *rand.Rand
	rounds        int
	threads, owed []int
	ended         atomic.Int32
	refusal       error
}

func (d *drill) Begin(lane int, _ func(int) error) error {
	if d.threads[lane] = unix.Gettid(); lane == len(d.threads)-1 {
		return d.refusal
	}
	return nil
}

func (d *drill) Run(lane int) {
	if d.owed[lane]--; d.threads[lane] != unix.Gettid() {
		d.t.Errorf("lane %d has changed its thread", lane)
	}
}

func (d *drill) Between() ([]int, bool) {
	if slices.Min(d.owed) != 0 || slices.Max(d.owed) != 0 {
		d.t.Errorf("at the barrier, the lanes owe %v", d.owed)
	}
	if d.rounds--; d.rounds < 0 {
		return nil, false
	}
	active := d.random.Perm(len(d.owed))[:1+d.random.IntN(len(d.owed))]
	for _, lane := range active {
		d.owed[lane]++
	}
	return active, d.rounds%5 == 0
}

func (d *drill) End(int)           { d.ended.Add(1) }
func (d *drill) Threads(int) []int { return nil }

func TestEveryLaneWorksOnceInItsRounds(t *testing.T) {
	seats, err := cpu.Claim(2, false)
	if err != nil {
		t.Fatal(err)
	}
	for _, refusal := range []error{nil, errors.New("no")} {
		const lanes = 5
		d := &drill{t: t, random: rand.New(rand.NewPCG(1, 2)), rounds: 3000, threads: make([]int, lanes), owed: make([]int, lanes), refusal: refusal}
		if err := Run(d, lanes, seats); err != refusal || d.ended.Load() != lanes || (d.rounds < 0) != (refusal == nil) {
			t.Errorf("%v, with %d lanes ended and %d rounds left", err, d.ended.Load(), d.rounds)
		}
	}
}

func TestBusyLanesAreSpreadAndTheRestStay(t *testing.T) {
	for _, c := range []struct {
		loads        []time.Duration
		places, want []int
	}{
		{[]time.Duration{90, 0, 80, 0}, []int{0, 1, 0, 1}, []int{0, 1, 1, 1}},
		{[]time.Duration{50, 45, 5, 4}, []int{1, 0, 1, 0}, []int{1, 0, 1, 0}},
		{[]time.Duration{10, 10, 20}, []int{1, 1, 1}, []int{0, 0, 1}},
	} {
		if got := spread(c.loads, c.places, 2); !slices.Equal(got, c.want) {
			t.Errorf("%v on %v moves to %v, want %v", c.loads, c.places, got, c.want)
		}
	}
}
