package syscalls

import (
	"math"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/tracer/internal/fastpath"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/seccomp"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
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

// holds evaluates the condition as the filter does.
func (c condition) holds(call *tracee.Call) bool {
	return len(c.matches) == 0 || slices.ContainsFunc(c.matches, func(m seccomp.Match) bool {
		return m.Mask == 0 && call.Args[m.Arg] != m.Value || m.Mask != 0 && call.Args[m.Arg]&m.Mask == m.Value
	})
}

// A layer sees a call before the handler that it would otherwise have.
type layer func(c call, plain handler) outcome

// A layerRow is a line of a table that only some nodes have.
type layerRow struct {
	nr        int32
	arguments string // if the call has no row of its own
	handle    layer
	when      condition
}

// onSocket takes over a call whose first argument is a virtual socket.
func onSocket(handle func(*transfer) outcome) layer {
	return func(c call, plain handler) outcome {
		if x := c.virtualTransfer(); x != nil {
			return handle(x)
		}
		return plain(c)
	}
}

// Features says which of those tables a node has.
type Features struct{ Network, Disk, Measured bool }

// rows is a table by number.
type rows [512]*row

func (r *rows) of(nr int32) *row {
	if nr < 0 || int(nr) >= len(r) {
		return nil
	}
	return r[nr]
}

var madeRows sync.Map // by Features

func rowsFor(features Features) *rows {
	if made, ok := madeRows.Load(features); ok {
		return made.(*rows)
	}
	r := &rows{}
	for i := range table {
		r[table[i].nr] = &table[i]
	}
	for _, layered := range []struct {
		wanted bool
		rows   []layerRow
	}{{features.Disk, diskTable}, {features.Measured, measuredTable}, {features.Network, socketTable}} {
		for _, l := range layered.rows {
			if layered.wanted {
				r[l.nr] = l.over(r[l.nr])
			}
		}
	}
	madeRows.Store(features, r)
	return r
}

// over returns the row that does the work of both. The one beneath may be nil.
func (l layerRow) over(beneath *row) *row {
	r := &row{nr: l.nr, arguments: l.arguments, treatment: answered, when: l.when}
	plain := func(call) outcome { return sched.Continue }
	if beneath != nil {
		if r.arguments, r.when = beneath.arguments, always; len(l.when.matches) > 0 && len(beneath.when.matches) > 0 {
			r.when.matches = slices.Concat(l.when.matches, beneath.when.matches)
		}
		plain = func(c call) outcome {
			if beneath.when.holds(c.Call) {
				return beneath.handle(c)
			}
			return sched.Continue
		}
	}
	r.handle = func(c call) outcome {
		if l.when.holds(c.Call) {
			return l.handle(c, plain)
		}
		return plain(c)
	}
	return r
}

// Traps implements [sched.Calls].
func (s *State) Traps(nr int32) bool { return s.rows.of(nr) != nil }

// Signatures says how to print the calls in a trace.
func Signatures(features Features) map[int32]trace.Signature {
	signatures := map[int32]trace.Signature{}
	for _, r := range rowsFor(features) {
		if r != nil {
			signatures[r.nr] = trace.Signature{Name: seccomp.Name(r.nr), Arguments: r.arguments}
		}
	}
	return signatures
}

// Filter returns the seccomp program for a node.
func Filter(features Features) ([]byte, error) {
	var rules []seccomp.Rule
	for _, r := range rowsFor(features) {
		if r == nil {
			continue
		}
		rule := seccomp.Rule{Nr: r.nr, When: r.when.matches}
		if r.treatment == absent {
			rule.Refuse = unix.ENOSYS
		}
		rules = append(rules, rule)
	}
	return seccomp.Compile(rules, fastpath.Gate())
}
