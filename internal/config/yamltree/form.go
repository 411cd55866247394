package yamltree

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/vtsandbox/vtsandbox/internal/base/suggest"
)

// A Form reads a tree into Go values, and collects the mistakes that it meets.
type Form struct {
	// Limit is the most mistakes that are kept.
	Limit    int
	Mistakes []*Error
	// Failures counts them all, including those that an alias repeats.
	Failures int
	// OncePerPlace keeps only the first mistake at each position, for a tree in which copies share theirs.
	OncePerPlace bool
}

// Fail records a mistake.
func (f *Form) Fail(at Position, format string, args ...any) {
	f.Failures++
	if f.full() {
		return
	}
	mistake := &Error{at, Printable(withCommentHint(fmt.Sprintf(format, args...)))}
	if !slices.ContainsFunc(f.Mistakes, func(other *Error) bool { return *other == *mistake || f.OncePerPlace && other.Position == at }) {
		f.Mistakes = append(f.Mistakes, mistake)
	}
}

// full also holds once aliases have repeated a few mistakes so often that more work on messages is wasted.
func (f *Form) full() bool { return len(f.Mistakes) >= f.Limit || f.Failures > 1000*f.Limit }

// Fields has a reader for each key that a mapping may have.
type Fields map[string]func(Entry)

// Entries returns the entries of a mapping. Null counts as an empty mapping.
func (f *Form) Entries(e Entry, example string) []Entry {
	if v := e.Value; v.Kind == Scalar {
		f.Fail(v.Position, "%s must be a mapping such as %s, not %s%s", e.Key, example, Quote(v.Text), colonHint(v.Text))
	} else if v.Kind == List {
		f.Fail(v.Position, "%s must be a mapping such as %s, not a list", e.Key, example)
	}
	return e.Value.Entries
}

func colonHint(text string) string {
	if key, _, found := strings.Cut(text, ":"); found && !strings.Contains(key, " ") {
		return "; put a space after the colon"
	}
	return ""
}

// Read hands each entry of a mapping to its reader. In messages, e.Key is what the mapping is called.
func (f *Form) Read(e Entry, example string, fields Fields) {
	for _, entry := range f.Entries(e, example) {
		if read, ok := fields[entry.Key]; ok {
			read(entry)
			continue
		}
		hint := colonHint(entry.Key)
		if strings.HasSuffix(strings.ToLower(entry.Key), "comment") {
			hint = "; a comment starts with #, in JSON too"
		} else if hint == "" && !f.full() {
			keys := slices.Sorted(maps.Keys(fields))
			hint = suggest.Hint(entry.Key, keys)
			// In {cmd: echo a, b} the comma ends the command.
			if entry.Value.Kind == Null && entry.Value.Column == entry.Column+1 && suggest.Nearest(entry.Key, keys) == "" {
				hint = "; if it is part of the text before the comma, put all of that in quotes"
			}
		}
		f.Fail(entry.Position, "unknown key %s in %s%s", Quote(entry.Key), e.Key, hint)
	}
}

// Require records a mistake if a mapping lacks the key.
func (f *Form) Require(e Entry, key, example string) {
	if _, ok := e.Value.Get(key); ok || e.Value.Kind == Scalar || e.Value.Kind == List {
		return
	}
	// A key that is only mistyped has been reported as that.
	if !slices.ContainsFunc(e.Value.Entries, func(other Entry) bool { return suggest.Nearest(other.Key, []string{key}) != "" }) {
		f.Fail(e.Position, "%s needs %q, as in %[2]s: %s", e.Key, key, example)
	}
}

// Items returns the items of a list, each under the given name. Null is an empty list, and any other value a list of one.
func Items(e Entry, name string) []Entry {
	if e.Value.Kind == Scalar || e.Value.Kind == Mapping {
		return []Entry{{e.Value.Position, name, e.Value}}
	}
	items := make([]Entry, len(e.Value.Items))
	for i, item := range e.Value.Items {
		items[i] = Entry{item.Position, name, item}
	}
	return items
}

// Text returns a scalar as it was typed.
func (f *Form) Text(e Entry) string {
	switch e.Value.Kind {
	case List:
		f.Fail(e.Value.Position, "%s must be a single value, not a list; %s", e.Key, quoteIt)
	case Mapping:
		f.Fail(e.Value.Position, "%s must be a single value, not a mapping; %s", e.Key, quoteIt)
	}
	return e.Value.Text
}

// Into returns a reader that parses a scalar and stores the result.
func Into[T any](f *Form, target *T, parse func(string) (T, error)) func(Entry) {
	return func(e Entry) {
		if text := f.Text(e); e.Value.Kind == Null {
			f.Fail(e.Position, "%s has no value", e.Key)
		} else if e.Value.Kind == Scalar {
			var err error
			if *target, err = parse(text); err != nil {
				f.Fail(e.Value.Position, "%s %s %v", e.Key, Quote(text), err)
			}
		}
	}
}

// IntoNew is [Into] for a value that is nil unless given.
func IntoNew[T any](f *Form, target **T, parse func(string) (T, error)) func(Entry) {
	return func(e Entry) {
		*target = new(T)
		Into(f, *target, parse)(e)
	}
}
