package spin

import (
	"maps"
	"slices"

	"golang.org/x/arch/x86/x86asm"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// A Study is what some rounds of a loop show about its end, when each changes something, so that Find proves nothing.
//
// A loop can only end by itself at a comparison whose result changes from round to round, or by moving on
// through memory. If it does neither, it waits. If a result moves towards zero in equal steps, that is a countdown.
// Otherwise nothing is known.
type Study struct {
	// Endless says that no comparison moves towards an end.
	Endless bool
	// RoundsLeft is the length of the shortest countdown, or 0.
	RoundsLeft uint64

	// Spins says that it is a spin-wait: it pauses, and but for its countdowns, only a change to its memory could end it.
	Spins bool

	constants map[observation]bool
	memory    []tracee.Span
}

// Loop returns the spin-wait as one that the thread, which has not run since, may be parked in.
func (s Study) Loop(t tracee.TID) *Loop {
	regs, _ := t.Regs()
	loop := &Loop{At: regs.IP(), memory: snapshot{}}
	for _, span := range s.memory {
		loop.memory.note(t, span)
	}
	return loop
}

// Confirms reports whether both found the same endless loop, or spin-wait. A result that changes slowly seems constant to either.
func (s Study) Confirms(earlier Study) bool {
	return (s.Endless && earlier.Endless || s.Spins && earlier.Spins) && maps.Equal(s.constants, earlier.constants)
}

// An observation is an instruction that was run, with the comparison that it acted on, if any.
type observation struct {
	at      tracee.Addr
	operand tracee.Addr // in memory, or 0
	uses    bool
	comparison
}

// Examine steps the stopped thread t at most budget times, as Find does.
func Examine(t tracee.TID, step func() bool, budget int) Study {
	var path []observation
	var flags comparison
	var memory []tracee.Span
	interpreted, pauses, calls := false, false, false
	const settling, firstTry = 16, 500 // instructions; by the first, the flags have been seen to be set
	for len(path) < budget && (len(path) != firstTry || period(path) == 0) {
		regs, alive := t.Regs()
		next, ok := inspect(t, &regs)
		if !alive || !ok {
			return Study{}
		}
		r, seen := roleOf(t, &next.inst, &regs), observation{at: regs.IP()}
		if len(next.memory) > 0 {
			seen.operand = next.memory[len(next.memory)-1].Addr
		}
		if seen.uses = r.uses; r.uses {
			seen.comparison = flags
		}
		memory, pauses, calls = append(memory, next.memory...), pauses || next.inst.Op == x86asm.PAUSE && len(path) >= settling, calls || next.calls
		if r.sets {
			flags = r.comparison
		}
		if path, interpreted = append(path, seen), interpreted || r.dispatches; !step() {
			return Study{}
		}
	}
	s := judge(path[min(settling, len(path)):], interpreted)
	s.Spins, s.memory = s.Spins && pauses && !calls, memory
	return s
}

// period returns the length of the loop that the path goes round at least three times, or 0.
func period(path []observation) int {
	for length := 1; 3*length <= len(path); length++ {
		if slices.EqualFunc(path[length:], path[:len(path)-length], func(a, b observation) bool { return a.at == b.at }) {
			return length
		}
	}
	return 0
}

// judge sets Spins as if the loop paused.
func judge(path []observation, interpreted bool) Study {
	const forever = 1 << 44 // rounds
	length := period(path)
	s := Study{Spins: length > 0, constants: map[observation]bool{}}
	for i, first := range path[:length] {
		var results, operands []uint64
		for at := i; at < len(path); at += length {
			results, operands = append(results, path[at].result), append(operands, uint64(path[at].operand))
		}
		if s.Spins = s.Spins && steady(operands); !first.uses {
			continue
		}
		switch stride, even := strideOf(results, first.bits); {
		case first.bits == 0:
			s.Spins = false
		case steady(results):
			s.constants[first], s.constants[path[i+length]] = true, true
		case !even:
			s.Spins = false
		case interpreted && (first.routine || first.result>>(first.bits-1) == stride>>(first.bits-1)):
			// It only grows a number by a digit or finds a loop hot, or it moves away from zero and no program counts on its wrapping round.
		default:
			if left := roundsToZero(first.result, stride, first.bits); left < forever && (s.RoundsLeft == 0 || left < s.RoundsLeft) {
				s.RoundsLeft = left
			}
		}
	}
	s.Endless = s.Spins && s.RoundsLeft == 0
	return s
}

// steady allows for an allocator that takes turns with two blocks.
func steady(values []uint64) bool { return slices.Equal(values[2:], values[:len(values)-2]) }

// strideOf returns the difference from each value to the next, and whether that is always the same.
func strideOf(values []uint64, bits int) (stride uint64, even bool) {
	stride = truncate(values[1]-values[0], bits)
	for i := range values[1:] {
		if truncate(values[i+1]-values[i], bits) != stride {
			return 0, false
		}
	}
	return stride, true
}

func roundsToZero(value, stride uint64, bits int) uint64 {
	if down := truncate(-stride, bits); down < stride {
		return value/down + 1
	}
	return truncate(-value, bits)/stride + 1
}
