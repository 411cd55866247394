package trace

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

var anyEvents = rapid.Custom(func(t *rapid.T) []Event {
	kinds := []Kind{Switch, Call, Return, Pass, Park, Signal, Spawn, Exec, Exit, Output, Emulated, Wrote, Input, Result, Note, 99}
	events, now := make([]Event, rapid.IntRange(0, 30).Draw(t, "count")), time.Duration(0)
	for i := range events {
		now += time.Duration(rapid.Int64Range(0, 1e12).Draw(t, "step"))
		events[i] = Event{
			Kind: rapid.SampledFrom(kinds).Draw(t, "kind"), Time: now, Thread: rapid.IntRange(0, 3).Draw(t, "thread"),
			Code: rapid.Int32().Draw(t, "code"), Value: rapid.Int64().Draw(t, "value"),
			Args: rapid.SliceOfN(rapid.Uint64(), 0, maxArgs).Draw(t, "args"), Data: rapid.SliceOf(rapid.Byte()).Draw(t, "data"),
		}
	}
	return events
})

func record(t rapid.TB, events []Event) (file []byte, digest string) {
	var out bytes.Buffer
	r := NewRecorder()
	if err := r.SaveTo(&out, Header{Command: []string{"test"}}); err != nil {
		t.Fatal(err)
	}
	var end time.Duration
	for i := range events {
		r.Record(&events[i])
		if i%7 == 0 {
			r.Flush()
		}
		end = events[i].Time
	}
	if err := r.Finish(end, Summary{}); err != nil {
		t.Fatal(err)
	}
	return out.Bytes(), r.Digest()
}

func open(t rapid.TB, file []byte) *Reader {
	r, err := NewReader(bytes.NewReader(file))
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestATraceOpensUpToWhereverItIsCut(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		events := anyEvents.Draw(t, "events")
		file, _ := record(t, events)
		size := len(file)
		if rapid.Bool().Draw(t, "cut") {
			size = rapid.IntRange(1, len(file)-1).Draw(t, "size")
		}
		read := 0
		err := open(t, file[:size]).each(func(e *Event) error {
			read++
			if read <= len(events) && !e.equal(&events[read-1]) {
				t.Fatalf("read %+v, want %+v", e, events[read-1])
			}
			return nil
		})
		if size == len(file) && (err != nil || read != len(events)+1) || size < len(file) && !errors.Is(err, ErrCutShort) {
			t.Fatalf("%d of %d bytes gave %d events and %v", size, len(file), read, err)
		}
	})
}

func TestTheDigestIsTheSameWithoutATrace(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		events := anyEvents.Draw(t, "events")
		_, want := record(t, events)
		r := NewRecorder()
		for _, e := range events {
			if e.Kind < Result {
				r.Record(&e)
			}
		}
		if r.Digest() != want {
			t.Fatal("the digests differ")
		}
	})
}

func TestCompareFindsTheChangedEvent(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		events := slices.DeleteFunc(anyEvents.Draw(t, "events"), func(e Event) bool { return e.Kind == Note })
		a, _ := record(t, events)
		if _, d, err := Compare(open(t, a), open(t, a), 3); d != nil || err != nil {
			t.Fatalf("a trace differs from itself: %v, %v", d, err)
		}
		if len(events) == 0 {
			return
		}
		changed := rapid.IntRange(0, len(events)-1).Draw(t, "changed")
		events[changed].Value++
		b, _ := record(t, events)
		if _, d, err := Compare(open(t, a), open(t, b), 3); err != nil || d == nil || d.Common != int64(changed) || len(d.Causes) == 0 {
			t.Fatalf("got %+v, %v", d, err)
		}
	})
}

// checkShown requires that whatever a file holds comes out as plain lines and as valid JSON.
func checkShown(t rapid.TB, file []byte) {
	for format, show := range []func(io.Writer, *Reader) error{Print, ExportPerfetto} {
		r, err := NewReader(bytes.NewReader(file))
		if err != nil {
			return
		}
		var out bytes.Buffer
		_ = show(&out, r)
		if bytes.ContainsAny(out.Bytes(), "\x1b\r\x00") || format == 1 && !json.Valid(out.Bytes()) {
			t.Fatalf("shown as %q", &out)
		}
	}
}

func TestADamagedTraceIsShownSafely(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		file, _ := record(t, anyEvents.Draw(t, "events"))
		for range rapid.IntRange(0, 3).Draw(t, "changes") {
			file[rapid.IntRange(0, len(file)-1).Draw(t, "at")] = rapid.Byte().Draw(t, "value")
		}
		checkShown(t, file)
	})
}

func FuzzReader(f *testing.F) {
	file, _ := record(f, anyEvents.Example(1))
	f.Add(file)
	f.Fuzz(func(t *testing.T, file []byte) { checkShown(t, file) })
}

func TestANewerVersionIsRefusedByName(t *testing.T) {
	if _, err := NewReader(strings.NewReader(magic + `{"version":2,"command":{}}` + "\n")); err == nil || !strings.Contains(err.Error(), "version 2") {
		t.Errorf("got %v", err)
	}
}
