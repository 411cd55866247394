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

// ExportPerfetto writes a trace with a lane for each thread, and a slice on it
// for each call. The output is whole even if the trace is cut short.
func ExportPerfetto(w io.Writer, r *Reader) error {
	x := exporter{Header: &r.Header, out: bufio.NewWriter(w), lanes: map[int]*lane{}, separator: "\n"}
	_, _ = x.out.WriteString(`{"displayTimeUnit":"ns","traceEvents":[`) // a bufio.Writer keeps its error for Flush
	err := r.each(x.add)
	for _, id := range slices.Sorted(maps.Keys(x.lanes)) {
		x.endCall(x.lanes[id], "unfinished")
	}
	_, _ = x.out.WriteString("\n]}\n")
	return errors.Join(err, x.out.Flush())
}

type exporter struct {
	*Header
	out       *bufio.Writer
	separator string
	lanes     map[int]*lane
	now       time.Duration
}

type lane struct {
	process, thread int
	program         string
	call            *Event
	passed          time.Duration // when the call was left to Linux, or 0
}

func (x *exporter) emit(l *lane, s slice, at time.Duration) {
	s.Process, s.Thread, s.Time = l.process, l.thread, microseconds(at)
	encoded, _ := json.Marshal(s) // strings and numbers
	_, _ = x.out.WriteString(x.separator)
	_, _ = x.out.Write(encoded)
	x.separator = ",\n"
}

func (x *exporter) name(l *lane, program string) {
	l.program = program
	x.emit(l, slice{Phase: "M", Name: "thread_name", Details: map[string]string{"name": program}}, 0)
	if l.thread == l.process {
		x.emit(l, slice{Phase: "M", Name: "process_name", Details: map[string]string{"name": program}}, 0)
	}
}

func (x *exporter) endCall(l *lane, outcome string) {
	if l.call != nil {
		details := map[string]string{"call": x.call(l.call), "result": outcome}
		length := cmp.Or(l.passed, x.now) - l.call.Time
		x.emit(l, slice{Phase: "X", Name: x.callName(l.call), Duration: microseconds(length), Details: details}, l.call.Time)
	}
	l.call, l.passed = nil, 0
}

// markNames has the kinds of event that get a mark on their lane.
var markNames = map[Kind]string{Signal: "signal", Spawn: "spawn", Exec: "exec", Exit: "exit", Output: "output", Switch: "runs"}

func (x *exporter) add(e *Event) error {
	x.now = e.Time
	l := x.lanes[e.Thread]
	if l == nil {
		l = &lane{process: e.Thread, thread: e.Thread}
		x.lanes[e.Thread] = l
	}
	switch e.Kind {
	case Call:
		x.endCall(l, "?")
		l.call = e
	case Pass:
		l.passed = e.Time
	case Return, Result:
		x.endCall(l, result(e))
	case Spawn:
		if old := x.lanes[int(e.Value)]; old != nil {
			x.endCall(old, "?")
		}
		child := &lane{process: int(e.Code), thread: int(e.Value)}
		x.lanes[child.thread] = child
		x.name(child, l.program)
	case Exec:
		x.name(l, path.Base(string(e.Data)))
	case Exit:
		for _, id := range slices.Sorted(maps.Keys(x.lanes)) {
			if x.lanes[id].process == e.Thread {
				x.endCall(x.lanes[id], "?")
				delete(x.lanes, id)
			}
		}
	case Note:
		x.emit(l, slice{Phase: "i", Scope: "g", Name: "unrepeatable", Details: map[string]string{"why": string(e.Data)}}, e.Time)
	}
	if name, marked := markNames[e.Kind]; marked {
		x.emit(l, slice{Phase: "i", Scope: "t", Name: name, Details: map[string]string{"what": x.Describe(e)}}, e.Time)
	}
	return nil
}
