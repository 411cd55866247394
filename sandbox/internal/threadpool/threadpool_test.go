package threadpool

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

// A checkedWork gives random threads work, and checks that each does it once, on its own thread, before the next round.
type checkedWork struct {
	t             *testing.T
	random        *rand.Rand
	rounds        int
	tids, pending []int
	ended         atomic.Int32
	beginError    error
}

func (d *checkedWork) Begin(thread int, _ func(int) error) error {
	d.tids[thread] = unix.Gettid()
	if thread == len(d.tids)-1 {
		return d.beginError
	}
	return nil
}

func (d *checkedWork) Run(thread int) {
	d.pending[thread]--
	if d.tids[thread] != unix.Gettid() {
		d.t.Errorf("thread %d has changed its id", thread)
	}
}

func (d *checkedWork) Between() ([]int, bool) {
	if slices.Min(d.pending) != 0 || slices.Max(d.pending) != 0 {
		d.t.Errorf("at the barrier, the threads still have %v", d.pending)
	}
	d.rounds--
	if d.rounds < 0 {
		return nil, false
	}
	active := d.random.Perm(len(d.pending))[:1+d.random.IntN(len(d.pending))]
	for _, thread := range active {
		d.pending[thread]++
	}
	return active, d.rounds%5 == 0
}

func (d *checkedWork) End(int)           { d.ended.Add(1) }
func (d *checkedWork) Tracees(int) []int { return nil }

func TestEveryThreadWorksOnceInItsRounds(t *testing.T) {
	reservations, err := cpu.Reserve(2, false)
	if err != nil {
		t.Fatal(err)
	}
	for _, beginError := range []error{nil, errors.New("no")} {
		const threads = 5
		d := &checkedWork{t: t, random: rand.New(rand.NewPCG(1, 2)), rounds: 3000, tids: make([]int, threads), pending: make([]int, threads), beginError: beginError}
		if err := Run(d, threads, reservations); err != beginError || d.ended.Load() != threads || (d.rounds < 0) != (beginError == nil) {
			t.Errorf("%v, with %d threads ended and %d rounds left", err, d.ended.Load(), d.rounds)
		}
	}
}

func TestBusyThreadsMoveAndTheRestStay(t *testing.T) {
	for _, c := range []struct {
		loads        []time.Duration
		places, want []int
	}{
		{[]time.Duration{90, 0, 80, 0}, []int{0, 1, 0, 1}, []int{0, 1, 1, 1}},
		{[]time.Duration{50, 45, 5, 4}, []int{1, 0, 1, 0}, []int{1, 0, 1, 0}},
		{[]time.Duration{10, 10, 20}, []int{1, 1, 1}, []int{0, 0, 1}},
	} {
		if got := assignCores(c.loads, c.places, 2); !slices.Equal(got, c.want) {
			t.Errorf("%v on %v moves to %v, want %v", c.loads, c.places, got, c.want)
		}
	}
}
