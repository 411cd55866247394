package trace

import (
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/base/mapdiff"
)

// A Difference is the place where two traces diverge.
type Difference struct {
	// Common counts the events before it, and Context holds the last of those.
	Common  int64
	Context []string
	// At is the earlier of the times at which the traces go on.
	At time.Duration
	// Sides holds how each trace goes on.
	Sides [2][]string
	// Causes are the likely reasons, the likeliest first.
	Causes []string
}

// A side is one of the traces that are compared.
type side struct {
	*Reader
	event *Event // nil at the end
	cut   bool
	notes []string
}

// advance skips notes and explanations, which are about the run and not part of it.
func (s *side) advance() error {
	for {
		var err error
		s.event, err = s.Next()
		switch {
		case errors.Is(err, ErrCutShort):
			s.cut = true
			return nil
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case s.event.Kind == Story:
			continue
		case s.event.Kind != Note:
			return nil
		}
		const kept = 5 // the latest, which are the nearest to the difference
		s.notes = slices.Insert(s.notes[:min(len(s.notes), kept-1)], 0, strings.Map(printable, string(s.event.Data)))
	}
}

func printable(r rune) rune {
	if r < ' ' || r >= 0x7f && r < 0xa0 {
		return '?'
	}
	return r
}

// Compare reads two traces up to their first difference, with the given number of
// events around it. It returns the number of events, and nil, if both are whole and the same.
func Compare(a, b *Reader, context int) (int64, *Difference, error) {
	sides := [2]*side{{Reader: a}, {Reader: b}}
	var common int64
	var before []*Event
	var lastCall *Event
	for ; ; common++ {
		if err := errors.Join(sides[0].advance(), sides[1].advance()); err != nil {
			return common, nil, err
		}
		x, y := sides[0].event, sides[1].event
		if x == nil && y == nil && !sides[0].cut && !sides[1].cut {
			return common, nil, nil
		} else if x == nil || y == nil || !x.equal(y) {
			break
		}
		before = append(before, x)
		if len(before) > context {
			before = before[1:]
		}
		if x.Kind == Call {
			lastCall = x
		}
	}
	d := &Difference{Common: common, Causes: causes(sides, lastCall), At: math.MaxInt64}
	for _, s := range sides {
		if s.event != nil {
			d.At = min(d.At, s.event.Time)
		}
	}
	for _, e := range before {
		d.Context = append(d.Context, a.Header.Line(e))
	}
	for i, s := range sides {
		for s.event != nil && len(d.Sides[i]) <= context/2 {
			d.Sides[i] = append(d.Sides[i], s.Header.Line(s.event))
			if s.advance() != nil {
				break
			}
		}
	}
	return common, d, nil
}

func causes(sides [2]*side, lastCall *Event) (found []string) {
	a, b := sides[0], sides[1]
	x, y := a.event, b.event
	if x == nil || y == nil {
		return []string{"a trace is cut short, by a run that was killed or a full disk; the two agree as far as it goes"}
	}
	if x.Kind == Input && y.Kind == Input && string(x.Data) == string(y.Data) && x.Time == y.Time {
		found = append(found, inputName(x)+" had different content")
	}
	if !slices.Equal(a.Header.Command, b.Header.Command) {
		found = append(found, fmt.Sprintf("the commands differ: %q and %q", a.Header.Command, b.Header.Command))
	}
	for _, name := range mapdiff.Keys(a.Header.Settings, b.Header.Settings) {
		found = append(found, fmt.Sprintf("the setting %q differs: %q and %q", name, a.Header.Settings[name], b.Header.Settings[name]))
	}
	for _, note := range slices.Concat(a.notes, b.notes) {
		if !slices.Contains(found, note) {
			found = append(found, note)
		}
	}
	if names := mapdiff.Keys(a.Header.Environment, b.Header.Environment); len(names) > 0 {
		found = append(found, fmt.Sprintf("the environment differs in %q", names))
	}
	if len(found) > 0 {
		return found
	}
	if (x.Kind == Return || x.Kind == Result || x.Kind == Pass) && lastCall != nil && lastCall.Thread == x.Thread {
		return []string{a.Header.call(lastCall) + " had another result, so what it looks at had changed; " +
			"an earlier run may have done that, which `vtsandbox repeat` prevents"}
	}
	return []string{"the program saw something that the trace does not hold: a file that it only opened, mapped or listed, " +
		"a file's times, or one of the sources in docs/limits.md"}
}
