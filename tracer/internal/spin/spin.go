// Package spin proves that a thread which makes no trapped call is only waiting.
//
// The thread is stepped one instruction at a time, and each piece of memory is
// noted before its first use. If the registers come back to where they began
// and all of that memory is as it was, the thread will go round for ever unless
// something else changes that memory. How often it has gone round then makes no
// difference to it, so stopping it at an agreed point of the loop is repeatable
// although the moment of looking was not.
package spin

import (
	"bytes"
	"slices"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// A Loop is a proven wait.
type Loop struct {
	// Steps is its length in instructions.
	Steps int
	// Calls is set if it asks the kernel something, so that more than memory can end it.
	Calls bool
	// At is where the thread stands.
	At tracee.Addr

	memory snapshot
}

// Changed reports whether memory that the loop uses has changed since it was found.
func (l *Loop) Changed(t tracee.TID) bool { return l.memory.changed(t) }

// Find steps the stopped thread t at most budget times in search of a loop, and
// if there is one, on to its agreed point. step runs one instruction and
// reports whether all went as usual.
func Find(t tracee.TID, step func() bool, budget int) *Loop {
	loop := &Loop{}
	var states []tracee.Regs
	var vectors []byte
	for range budget + 1 {
		regs, ok := t.Regs()
		if !ok {
			return nil
		}
		state := essence(regs)
		if len(states) == 0 {
			loop.memory, vectors = snapshot{}, t.VectorState()
		} else if state == states[0] && !loop.memory.changed(t) && bytes.Equal(vectors, t.VectorState()) {
			return loop.settle(t, step, states)
		}
		next, ok := inspect(t, &regs)
		if !ok {
			return nil
		}
		for _, span := range next.memory {
			loop.memory.note(t, span)
		}
		if states = append(states, state); !step() {
			return nil
		}
		if next.calls && !loop.Calls {
			// A stepped call leaves the trap flag in a scratch register, so start over from here.
			loop.Calls, states = true, nil
		}
	}
	return nil
}

// settle steps on to the least state that the loop passes exactly once.
func (l *Loop) settle(t tracee.TID, step func() bool, states []tracee.Regs) *Loop {
	visits := map[tracee.Regs]int{}
	for _, state := range states {
		visits[state]++
	}
	once := slices.DeleteFunc(slices.Clone(states), func(r tracee.Regs) bool { return visits[r] > 1 })
	if len(once) == 0 {
		return nil
	}
	target := slices.MinFunc(once, compare)
	for range slices.Index(states, target) {
		if !step() {
			return nil
		}
	}
	l.Steps, l.At = len(states), target.IP()
	l.memory.refresh(t)
	return l
}

// Count steps t as Find does, until done says so or it comes to what must not be stepped, and returns how often.
func Count(t tracee.TID, step func() bool, budget int, done func() bool) (steps int) {
	for ; steps < budget && !done(); steps++ {
		regs, alive := t.Regs()
		if _, ok := inspect(t, &regs); !alive || !ok || !step() {
			break
		}
	}
	return steps
}
