package schedule

import (
	"cmp"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/output/trace"
)

// Printable leaves out the characters by which a guest's or a stranger's text could control the terminal.
func Printable(text string) string {
	return strings.Map(func(r rune) rune {
		if r != '\n' && r != '\t' && !strconv.IsPrint(r) {
			return -1
		}
		return r
	}, text)
}

func (p Point) String() string {
	switch {
	case p.Site == "start":
		return "its start"
	case strings.Contains(p.Site, "+"):
		return fmt.Sprintf("its visit %d to %s", p.Visit, p.Site)
	}
	return fmt.Sprintf("its call %d of %s", p.Visit, p.Site)
}

func (d Decision) String() string {
	switch d.Kind {
	case Pick:
		return fmt.Sprintf("thread %d runs out of turn, after thread %d has come to %s", d.Next, d.Thread, d.Point)
	case Late:
		return fmt.Sprintf("thread %d runs %s late after %s", d.Thread, rounded(d.Delay), d.Point)
	case Slice:
		return fmt.Sprintf("thread %d gets a timeslice of %s after %s", d.Thread, d.Delay, d.Point)
	}
	text := fmt.Sprintf("thread %d is preempted at %s", d.Thread, d.Point)
	if d.Steps > 0 {
		text = fmt.Sprintf("thread %d is preempted %d instructions after %s", d.Thread, d.Steps, d.Point)
	}
	if d.Delay > 0 {
		text += fmt.Sprint(", for ", rounded(d.Delay))
	}
	return text
}

func rounded(d time.Duration) time.Duration {
	if d < time.Microsecond {
		return d
	}
	return d.Round(time.Microsecond)
}

// String gives the function and its line, or else as much as is known.
func (f Frame) String() string {
	place := fmt.Sprintf("%#x", f.Offset)
	if f.File != "" {
		place = fmt.Sprintf("%s:%d", f.File, f.Line)
	} else if f.Module != "" {
		place = path.Base(f.Module) + "+" + place
	}
	if f.Function == "" {
		return place
	}
	return f.Function + " at " + place
}

// Frames returns the first few of the program's own, after the runtime's function that it has called, if it is in one.
// A stack that is all the runtime's is only cut short.
func (s Sighting) Frames() []Frame {
	const most = 5
	frames := s.Stack
	if first := slices.IndexFunc(frames, func(f Frame) bool { return !f.Runtime }); first >= 0 {
		own := slices.DeleteFunc(slices.Clone(frames), func(f Frame) bool { return f.Runtime })
		frames = slices.Concat(frames[max(first-1, 0):first], own)
	}
	return frames[:min(len(frames), most)]
}

// Place returns the innermost of the program's own frames, or else the innermost of all, or "".
func (s Sighting) Place() string {
	if len(s.Stack) == 0 {
		return ""
	}
	return s.Stack[max(slices.IndexFunc(s.Stack, func(f Frame) bool { return !f.Runtime }), 0)].String()
}

// Tell returns a sentence about the thread, with the verb after its name, and then a line for each of its frames.
func (s Sighting) Tell(verb string) string {
	text := cmp.Or(s.Name, fmt.Sprint("thread ", s.Thread)) + " " + verb
	if len(s.Stack) == 0 {
		return text + "."
	}
	text += ", in"
	for _, f := range s.Frames() {
		text += "\n    " + f.String()
	}
	return text
}

// Tell says where the thread was stopped, and what the others did meanwhile.
func (e Episode) Tell(d Decision) string {
	verb := "was preempted"
	if d.Kind == Late {
		verb = "was kept waiting"
	}
	if d.Kind != Slice && d.Delay > 0 {
		verb += fmt.Sprint(" for ", rounded(d.Delay))
	}
	if e.Stopped.Doing != "" {
		verb += " as it was about to " + e.Stopped.Doing
	}
	text := fmt.Sprintf("At %s, %s\n", rounded(e.Stopped.Time), e.Stopped.Tell(verb))
	if e.Conflict != nil {
		text += "Meanwhile " + e.Conflict.Tell("went on to "+e.Conflict.Doing) + "\n"
	}
	switch {
	case len(e.Ran) == 0:
		text += "No other thread ran meanwhile.\n"
	case e.Conflict == nil || len(e.Ran) > 1:
		text += "Meanwhile " + threadList(e.Ran) + " ran.\n"
	}
	if e.Resumed == 0 {
		text += fmt.Sprintf("Thread %d never ran again.\n", e.Stopped.Thread)
	}
	return strings.TrimSuffix(text, "\n")
}

func threadList(ids []int) string {
	const most = 8
	var words []string
	for _, id := range ids[:min(len(ids), most)] {
		words = append(words, strconv.Itoa(id))
	}
	if len(ids) > most {
		words = append(words, fmt.Sprint(len(ids)-most, " more"))
	}
	last := len(words) - 1
	if last == 0 {
		return "thread " + words[0]
	}
	return "threads " + strings.Join(words[:last], ", ") + " and " + words[last]
}

// Marks returns the story as a trace holds it, for a run that ended at that time. The record may be nil.
func (r *Record) Marks(end time.Duration) (marks []trace.Mark) {
	if r == nil {
		return nil
	}
	for _, e := range r.Story {
		s, c := e.Stopped, e.Conflict
		marks = append(marks, trace.Mark{Name: "preempted", Thread: s.Thread, From: s.Time, To: max(cmp.Or(e.Resumed, end), s.Time), Text: e.Tell(r.Decisions[e.Decision])})
		if c != nil {
			marks = append(marks, trace.Mark{Name: "conflict", Thread: c.Thread, From: c.Time, To: c.Time, Text: c.Tell("went on to " + c.Doing)})
		}
	}
	for _, s := range r.Ending {
		marks = append(marks, trace.Mark{Name: "failure", Thread: s.Thread, From: s.Time, To: s.Time, Text: s.Tell("had to " + s.Doing)})
	}
	return marks
}
