package syscalls

import (
	"math"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/trace"
	"github.com/vtsandbox/vtsandbox/tracer/internal/seccomp"
)

type handler func(call) outcome

// A row is one line of the table.
type row struct {
	nr int32
	// arguments has a letter for each argument that goes in the trace: d for an
	// int, o for one shown in octal, u for a size, x for a pointer, s for the path.
	arguments string
	treatment treatment
	handle    handler
	when      condition
}

// treatment is what is mostly done with a call, in the manual's words.
type treatment string

const (
	answered  treatment = "Answered by vtsandbox"
	held      treatment = "Held until Linux can run it without sleeping"
	sleeps    treatment = "Left to sleep in Linux while other threads run"
	corrected treatment = "Run by Linux, with its result corrected"
	observed  treatment = "Run by Linux, and noted"
	absent    treatment = "Refused with ENOSYS"
)

// A condition narrows a row to some of a call's uses.
type condition struct {
	text    string
	matches []seccomp.Match
}

var always condition

func withValue(text string, arg uint, values ...uint64) condition {
	c := condition{text: text}
	for _, value := range values {
		c.matches = append(c.matches, seccomp.Match{Arg: arg, Mask: math.MaxUint32, Value: value})
	}
	return c
}

func withFlag(text string, arg uint, flags ...uint64) condition {
	c := condition{text: text}
	for _, flag := range flags {
		c.matches = append(c.matches, seccomp.Match{Arg: arg, Mask: flag, Value: flag})
	}
	return c
}

func toCreate(flagsArg uint) condition {
	return withFlag("to create or truncate", flagsArg, unix.O_CREAT, unix.O_TRUNC, unix.O_TMPFILE)
}

// notFromRealpath goes by the size of glibc's buffer. A compiler resolves
// thousands of paths that way, and the links that need correcting are no paths.
func notFromRealpath(sizeArg uint) condition {
	return unless("except from glibc's realpath", sizeArg, 1023)
}

func unless(text string, arg uint, value uint64) condition {
	return condition{text, []seccomp.Match{{Arg: arg, Value: value}}}
}

var byNumber [512]*row

func init() {
	for i := range table {
		byNumber[table[i].nr] = &table[i]
	}
}

func rowOf(nr int32) *row {
	if nr < 0 || int(nr) >= len(byNumber) {
		return nil
	}
	return byNumber[nr]
}

// Traps implements [sched.Calls].
func (*State) Traps(nr int32) bool { return rowOf(nr) != nil }

// Signatures says how to print the calls in a trace.
func Signatures() map[int32]trace.Signature {
	signatures := map[int32]trace.Signature{}
	for _, r := range table {
		signatures[r.nr] = trace.Signature{Name: seccomp.Name(r.nr), Arguments: r.arguments}
	}
	return signatures
}

// Filter returns the seccomp program for the table.
func Filter() ([]byte, error) {
	rules := make([]seccomp.Rule, len(table))
	for i, r := range table {
		if rules[i] = (seccomp.Rule{Nr: r.nr, When: r.when.matches}); r.treatment == absent {
			rules[i].Refuse = unix.ENOSYS
		}
	}
	return seccomp.Compile(rules)
}
