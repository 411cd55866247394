// Package threadpool does rounds of work on several processors, with a barrier after each.
//
// A traced process belongs to one OS thread for life, so nodes cannot change thread. To balance the load all the same, there are more
// threads than processors, and it is the threads that move. Those of one processor run one after another. The last to finish a round
// does the barrier's work itself, so a round with one thread costs no context switch.
package threadpool

import (
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/base/realtime"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/cpu"
)

// Work is what the pool does. Begin, Run and End get the index of a thread of the pool, and are called on that thread. Begin also gets
// a function that pins any thread of the host to the same processor.
type Work interface {
	Begin(thread int, pin func(tid int) error) error
	Run(thread int)
	// Between is called before each round, while no thread runs. It returns the threads that have work, or none to end. If their work is
	// mostly waiting, it may set atOnce, and the threads of a core then run concurrently.
	Between() (threads []int, atOnce bool)
	End(thread int)
	// Tracees returns the ids of the host's threads that must move with a thread of the pool. It is called only between rounds.
	Tracees(thread int) []int
}

type pool struct {
	work    Work
	threads []thread
	cores   []core
	// unfinished counts the chains of threads that still have work in this round.
	unfinished   atomic.Int32
	over, atOnce bool
	balancedAt   time.Duration
}

type thread struct {
	index, tid int
	core       *core
	next       *thread // on its core, in this round
	wakeup     wakeup
	// busy is the real time that it has run since the last balancing, and load a mean of such times.
	busy, load time.Duration
}

type core struct {
	index       int
	reservation *cpu.Reservation
	first       *thread // in this round
	// wakeups counts how often one of its threads has been woken.
	wakeups atomic.Uint32
}

// Run does the work on so many threads and the reserved processors. It returns when the work has ended, or a Begin has failed.
func Run(work Work, threads int, reservations []*cpu.Reservation) error {
	p := &pool{work: work, threads: make([]thread, threads), cores: make([]core, len(reservations))}
	for i := range p.cores {
		p.cores[i].index, p.cores[i].reservation = i, reservations[i]
	}
	problems := make([]error, threads)
	var begun, ended sync.WaitGroup
	begun.Add(threads)
	for i := range p.threads {
		t := &p.threads[i]
		t.index, t.core = i, &p.cores[i%len(p.cores)]
		ended.Go(func() {
			runtime.LockOSThread() // never unlocked: the thread ends with the goroutine, and its affinity with it
			t.tid = unix.Gettid()
			problems[i] = t.pin(0)
			if problems[i] == nil {
				problems[i] = work.Begin(i, t.pin)
			}
			defer work.End(i)
			begun.Done()
			if i == 0 {
				begun.Wait()
				p.over, p.balancedAt = errors.Join(problems...) != nil, realtime.Now()
				p.startRound(t)
			}
			p.serve(t)
		})
	}
	ended.Wait()
	for _, problem := range problems {
		if problem != nil {
			return problem // the others most likely say the same
		}
	}
	return nil
}

func (t *thread) pin(tid int) error { return t.core.reservation.Pin(tid) }

func (p *pool) serve(t *thread) {
	var spinOn *core
	for t.wakeup.wait(spinOn); !p.over; t.wakeup.wait(spinOn) {
		began := realtime.Now()
		p.work.Run(t.index)
		t.busy += realtime.Now() - began
		// Waking an idle processor is slow, so the last thread to run on one spins for a moment to keep it awake.
		spinOn = t.core
		if p.atOnce || t.next != nil {
			spinOn = nil
		}
		if t.next != nil {
			t.next.wake()
		} else if p.unfinished.Add(-1) == 0 && p.startRound(t) {
			spinOn = nil
		}
	}
}

func (t *thread) wake() {
	t.core.wakeups.Add(1)
	t.wakeup.signal()
}

// startRound reports whether the caller's core has work in it.
func (p *pool) startRound(caller *thread) bool {
	var active []int
	if !p.over {
		p.balance()
		active, p.atOnce = p.work.Between()
	}
	p.over = len(active) == 0
	if p.over {
		for i := range p.threads {
			p.threads[i].wake()
		}
		return true
	}
	var firsts [64]*thread
	starting := firsts[:0]
	for _, index := range active {
		p.threads[index].core.first = nil
	}
	for _, index := range active {
		t := &p.threads[index]
		if first := t.core.first; first == nil || p.atOnce {
			t.next, t.core.first, starting = nil, t, append(starting, t)
		} else {
			t.next, first.next = first.next, t
		}
	}
	p.unfinished.Store(int32(len(starting)))
	// The caller's own core comes last, as the thread that is woken there may take the processor from us.
	var own *thread
	home := caller.core
	for _, t := range starting {
		if t.core == home && own == nil {
			own = t
		} else {
			t.wake()
		}
	}
	if own != nil {
		own.wake()
	}
	return own != nil
}
