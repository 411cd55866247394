package trace

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"path"
	"slices"
	"time"
)

// A slice is an event of the Trace Event Format, which Perfetto and chrome://tracing open.
type slice struct {
	Phase    string            `json:"ph"`
	Name     string            `json:"name"`
	Process  int               `json:"pid"`
	Thread   int               `json:"tid"`
	Time     json.Number       `json:"ts"`
	Duration json.Number       `json:"dur,omitempty"`
	Scope    string            `json:"s,omitempty"`
	Details  map[string]string `json:"args,omitempty"`
}

func microseconds(d time.Duration) json.Number {
	return json.Number(fmt.Sprintf("%d.%03d", d/time.Microsecond, d%time.Microsecond))
}

// ExportPerfetto writes a trace with a track for each thread, and a slice on it
// for each call. The output is whole even if the trace is cut short.
func ExportPerfetto(w io.Writer, r *Reader) error {
	x := exporter{Header: &r.Header, out: bufio.NewWriter(w), tracks: map[int]*track{}, separator: "\n"}
	_, _ = x.out.WriteString(`{"displayTimeUnit":"ns","traceEvents":[`) // a bufio.Writer keeps its error for Flush
	err := r.each(x.add)
	for _, id := range slices.Sorted(maps.Keys(x.tracks)) {
		x.endCall(x.tracks[id], "unfinished")
	}
	_, _ = x.out.WriteString("\n]}\n")
	return errors.Join(err, x.out.Flush())
}

type exporter struct {
	*Header
	out       *bufio.Writer
	separator string
	tracks    map[int]*track
	now       time.Duration
}

type track struct {
	process, thread int
	program         string
	call            *Event
	passed          time.Duration // when the call was left to Linux, or 0
}

func (x *exporter) emit(t *track, s slice, at time.Duration) {
	s.Process, s.Thread, s.Time = t.process, t.thread, microseconds(at)
	encoded, _ := json.Marshal(s) // strings and numbers
	_, _ = x.out.WriteString(x.separator)
	_, _ = x.out.Write(encoded)
	x.separator = ",\n"
}

func (x *exporter) name(t *track, program string) {
	t.program = program
	x.emit(t, slice{Phase: "M", Name: "thread_name", Details: map[string]string{"name": program}}, 0)
	if t.thread == t.process {
		x.emit(t, slice{Phase: "M", Name: "process_name", Details: map[string]string{"name": program}}, 0)
	}
}

func (x *exporter) endCall(t *track, outcome string) {
	if t.call != nil {
		details := map[string]string{"call": x.call(t.call), "result": outcome}
		length := cmp.Or(t.passed, x.now) - t.call.Time
		x.emit(t, slice{Phase: "X", Name: x.callName(t.call), Duration: microseconds(length), Details: details}, t.call.Time)
	}
	t.call, t.passed = nil, 0
}

// mark gives each thread in the explanation a track of its own, since a stop need not nest with the thread's calls.
func (x *exporter) mark(m Mark) {
	const process = 1 << 30 // above any that Linux gives
	t := &track{process: process, thread: process + m.Thread}
	x.emit(t, slice{Phase: "M", Name: "process_name", Details: map[string]string{"name": "explanation"}}, 0)
	x.emit(t, slice{Phase: "M", Name: "thread_name", Details: map[string]string{"name": fmt.Sprint("thread ", m.Thread)}}, 0)
	x.emit(t, slice{Phase: "X", Name: m.Name, Duration: microseconds(m.To - m.From), Details: map[string]string{"what": m.Text}}, m.From)
}

// markNames has the kinds of event that get a mark on their track.
var markNames = map[Kind]string{Signal: "signal", Spawn: "spawn", Exec: "exec", Exit: "exit", Output: "output", Switch: "runs"}

func (x *exporter) add(e *Event) error {
	x.now = e.Time
	t := x.tracks[e.Thread]
	if t == nil {
		t = &track{process: e.Thread, thread: e.Thread}
		x.tracks[e.Thread] = t
	}
	switch e.Kind {
	case Call:
		x.endCall(t, "?")
		t.call = e
	case Pass:
		t.passed = e.Time
	case Return, Result:
		x.endCall(t, result(e))
	case Spawn:
		if old := x.tracks[int(e.Value)]; old != nil {
			x.endCall(old, "?")
		}
		child := &track{process: int(e.Code), thread: int(e.Value)}
		x.tracks[child.thread] = child
		x.name(child, t.program)
	case Exec:
		x.name(t, path.Base(string(e.Data)))
	case Exit:
		for _, id := range slices.Sorted(maps.Keys(x.tracks)) {
			if x.tracks[id].process == e.Thread {
				x.endCall(x.tracks[id], "?")
				delete(x.tracks, id)
			}
		}
	case Story:
		x.mark(markOf(e))
	case Note:
		x.emit(t, slice{Phase: "i", Scope: "g", Name: "unrepeatable", Details: map[string]string{"why": string(e.Data)}}, e.Time)
	}
	if name, marked := markNames[e.Kind]; marked {
		x.emit(t, slice{Phase: "i", Scope: "t", Name: name, Details: map[string]string{"what": x.Describe(e)}}, e.Time)
	}
	return nil
}
