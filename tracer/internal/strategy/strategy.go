// Package strategy makes chaos's choices: where a thread is preempted, which runs next, and how late one wakes up.
//
// No one way of choosing finds every kind of bug, so each seed draws one, and its parameters. Nothing is learnt from
// other runs, so that a seed alone brings its run back. The package is plain logic, and knows threads by their ids.
package strategy

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/vtsandbox/vtsandbox/tracer/internal/accesses"
)

// A Visit is a point at which the running thread can be preempted.
type Visit struct {
	Thread int
	// Site is a hash of the call or instruction. If that is not the program's own, Caller is a hash of the place in the program that it was reached from, or 0.
	Site, Caller uint64
	// Plain says that it is an access of which only a sample have breakpoints.
	Plain bool
	// Near says that it is in one of the functions that the search is to keep near, or was reached from one.
	Near bool
	// Address is that of the memory, or 0.
	Address uint64
	// Rivals are the other threads that can run, as far as is known.
	Rivals []int
}

// A Strategy is one seed's way of choosing.
type Strategy interface {
	Name() string
	// Share says how many of a module's plain accesses of one class are to be sites, given about how many there are.
	// With 0, its atomic instructions are not either.
	Share(class accesses.Class, count uint64) float64
	// Visits is how many of each thread's visits to an instruction are points. With 0, only calls are.
	Visits() int64
	// SparesSpawners says that a thread which is starting others is not preempted, so that they all get to take part.
	SparesSpawners() bool
	// Preempts may keep the thread out of the queue for a time, too.
	Preempts(v *Visit) (delay time.Duration, preempts bool)
	// Pick returns the index of the thread that is to run next.
	Pick(queue []int) int
	// Yielded is told of a thread whose turn has ended for another reason, though it could run on.
	Yielded(thread int)
	// Late returns how long a thread that is about to run must wait first.
	Late() time.Duration
}

// New draws a strategy. Where instructions cannot be points, callsOnly must be set.
func New(random *rand.Rand, callsOnly, near bool) Strategy {
	base := base{Rand: random, visits: oneOf[int64](random, 16, 16, 64, 256, 2048), inRuntime: random.IntN(3) == 0, sparesSpawners: random.IntN(3) != 0}
	if random.IntN(4) == 0 {
		base.lateness = newLateness(random)
	}
	switch percent := random.IntN(100); {
	case callsOnly || percent < 18 && !near:
		base.visits, base.lateness, base.sparesSpawners = 0, newLateness(random), false
		return newWalk(base)
	case percent < 63:
		return newHold(base, near)
	case percent < 86:
		return newPOS(base)
	case percent < 94:
		return newPCT(base)
	}
	return newWalk(base)
}

func oneOf[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// logUniform returns a number from 1 to most, of which each doubling is as likely as the next. share is from 0 to 1.
func logUniform(share float64, most int64) int64 {
	return min(int64(math.Pow(float64(most+1), share)), most)
}

// Fraction turns a hash into a number from 0 to 1, which differs with the salt.
func Fraction(hash, salt uint64) float64 { return float64(Mix(hash, salt)>>11) / (1 << 53) }

// Mix combines two hashes, with the finalizer of SplitMix64.
func Mix(a, b uint64) uint64 {
	x := a*0x9e3779b97f4a7c15 + b
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// base has what the strategies share.
type base struct {
	*rand.Rand
	visits   int64
	lateness *lateness // nil for none
	// inRuntime says that the atomic instructions of the runtime are sites, as well as the calls that lead to them.
	inRuntime, sparesSpawners bool
}

func (b *base) Visits() int64        { return b.visits }
func (b *base) SparesSpawners() bool { return b.sparesSpawners }
func (b *base) Yielded(int)          {}

// Share gives a small program all of its sites.
func (b *base) Share(class accesses.Class, count uint64) float64 {
	if class == accesses.Program {
		return min(1, 4000/float64(count))
	} else if class == accesses.Runtime && !b.inRuntime {
		return 0
	}
	return min(1, 500/float64(count))
}

// lateness is the wake-ups of a busy machine. Some bugs need many short delays, and some one long one.
type lateness struct {
	oneIn   int
	longest time.Duration
}

func newLateness(random *rand.Rand) *lateness {
	return &lateness{oneOf(random, 2, 8, 32), oneOf(random, 100*time.Microsecond, 2*time.Millisecond, 20*time.Millisecond, 200*time.Millisecond)}
}

func (b *base) Late() time.Duration {
	l := b.lateness
	if l == nil || b.IntN(l.oneIn) != 0 {
		return 0
	}
	d := time.Duration(b.Int64N(int64(l.longest))) >> b.IntN(4) // most are short
	l.oneIn += int(d / (5 * time.Millisecond))                  // so that a long run is not all delay
	return d
}
