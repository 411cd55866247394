// Package yamltree reads a YAML or JSON file, as people type and save them, into a
// tree of texts that know their line and column.
//
// A scalar has no type: it keeps the text that was typed, so 010 and 1.50 stay as
// they are, and the reader of each key says what they mean. Aliases and merge keys
// are resolved. The time taken grows in step with the size of the file, which the
// YAML library does not promise: source.go shields its scanner, and outline.go its parser.
package yamltree

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
)

// A Position counts lines and characters from 1.
type Position struct{ Line, Column int }

// A Kind is the shape of a [Value].
type Kind uint8

// The kinds.
const (
	Null Kind = iota // nothing at all, or null or ~ without quotes
	Scalar
	List
	Mapping
)

// A Value is a part of a file. An alias shares the Value of its anchor.
type Value struct {
	Position
	Kind    Kind
	Text    string   // of a Scalar or Null
	Items   []*Value // of a List
	Entries []Entry  // of a Mapping, in the order of the file
}

// An Entry is a key, where it stands, and its value.
type Entry struct {
	Position
	Key   string
	Value *Value
}

// Get returns a mapping's entry for key, if it has one.
func (v *Value) Get(key string) (Entry, bool) {
	for _, entry := range v.Entries {
		if entry.Key == key {
			return entry, true
		}
	}
	return Entry{}, false
}

// A Path leads to a value by keys, which are strings, and by indexes, which are ints.
type Path []any

// To returns a longer path.
func (p Path) To(steps ...any) Path { return append(p[:len(p):len(p)], steps...) }

// String returns a form such as links[2].rate.
func (p Path) String() string {
	var text strings.Builder
	for _, step := range p {
		if key, ok := step.(string); !ok {
			fmt.Fprintf(&text, "[%d]", step)
		} else if quoted := Quote(key); key == "" || quoted != `"`+key+`"` || strings.Contains(key, " ") {
			text.WriteString("[" + quoted + "]")
		} else {
			text.WriteString("." + key)
		}
	}
	return strings.TrimPrefix(text.String(), ".")
}

// Locate returns the best place to point at for a path: the scalar there, or else the
// last key or item on the way. Short forms leave out steps, so those that lead nowhere are skipped.
func (v *Value) Locate(path Path) Position {
	at := v.Position
	for _, step := range path {
		if i, ok := step.(int); ok && i < len(v.Items) {
			v = v.Items[i]
			at = v.Position
		} else if key, ok := step.(string); ok {
			if entry, ok := v.Get(key); ok {
				v, at = entry.Value, entry.Position
			}
		}
	}
	if v.Kind == Scalar {
		return v.Position
	}
	return at
}

// An Error is a mistake in a file. Its position is zero if it concerns the whole file.
type Error struct {
	Position
	Cause string
}

func (e *Error) Error() string { return fmt.Sprintf("%d:%d: %s", e.Line, e.Column, e.Cause) }

func errorAt(at Position, format string, args ...any) *Error {
	return &Error{at, fmt.Sprintf(format, args...)}
}

// Quote makes a text from a file fit for a message.
func Quote(text string) string {
	const longest = 70
	if short := fmt.Sprintf("%.*s", longest, text); len(short) < len(text) {
		return strconv.Quote(short) + "..."
	}
	return strconv.Quote(text)
}

// Printable escapes whatever a terminal might act on.
func Printable(text string) string {
	var out strings.Builder
	for _, r := range text {
		if unicode.IsPrint(r) {
			out.WriteRune(r)
		} else {
			out.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return out.String()
}
