package expand

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/vtsandbox/vtsandbox/internal/base/suggest"
	"github.com/vtsandbox/vtsandbox/internal/config/yamltree"
)

// index is the variable that numbers the copies of a counted part.
const index = "i"

var (
	placeholder = regexp.MustCompile(`\{\{[\w \t()+*/%-]+\}\}`)
	// These words are whole actions in Go's templates, such as {{end}}, and so are not misspelt variables.
	templateWords = []string{"end", "else", "break", "continue", "nil", "true", "false"}
)

// declare reads vars in order, so that each may use those before it.
func (x *expander) declare(vars yamltree.Entry, overrides map[string]string) {
	entries := x.Entries(vars, "{rate: 1Gbit}")
	if len(entries) > maxVariables {
		x.Fail(vars.Position, "there are %d variables, and the limit is %d", len(entries), maxVariables)
		return
	}
	for _, entry := range entries {
		x.declared = append(x.declared, entry.Key)
	}
	for _, entry := range entries {
		text, overridden := overrides[entry.Key]
		if !overridden {
			text = x.Text(entry)
		}
		if entry.Key == index {
			x.Fail(entry.Position, "the name i is taken: it numbers the copies that count makes")
		} else if !namePattern.MatchString(entry.Key) {
			x.Fail(entry.Position, "the name %s must have only letters, digits and _, and not start with a digit", yamltree.Quote(entry.Key))
		}
		x.values[entry.Key] = x.text(entry.Value.Position, text)
	}
	for _, name := range slices.Sorted(maps.Keys(overrides)) {
		if !slices.Contains(x.declared, name) {
			x.Fail(yamltree.Position{}, "cannot set %s, which is not in the file's vars%s", yamltree.Quote(name), suggest.Hint(name, x.declared))
		}
	}
}

// value returns v with its placeholders filled in.
func (x *expander) value(v *yamltree.Value) *yamltree.Value {
	filled := &yamltree.Value{Position: v.Position, Kind: v.Kind, Text: x.text(v.Position, v.Text)}
	for _, item := range v.Items {
		filled.Items = append(filled.Items, x.value(item))
	}
	renamed := false
	for _, entry := range v.Entries {
		key := x.text(entry.Position, entry.Key)
		filled.Entries = append(filled.Entries, yamltree.Entry{Position: entry.Position, Key: key, Value: x.value(entry.Value)})
		renamed = renamed || key != entry.Key
	}
	if renamed {
		x.checkKeys(filled)
	}
	return filled
}

func (x *expander) checkKeys(v *yamltree.Value) {
	lineOf := map[string]int{}
	for _, entry := range v.Entries {
		if line, taken := lineOf[entry.Key]; taken {
			x.Fail(entry.Position, "the key %s is already on line %d", yamltree.Quote(entry.Key), line)
		}
		lineOf[entry.Key] = entry.Line
	}
}

func (x *expander) text(at yamltree.Position, text string) string {
	if !strings.Contains(text, "{{") {
		return text
	}
	return placeholder.ReplaceAllStringFunc(text, func(typed string) string {
		e := x.expression(at, typed)
		if e == nil || x.room < 0 {
			return typed
		}
		result, err := e.evaluate(x.values)
		if err != nil {
			x.Fail(at, "%s %v", typed, err)
		}
		x.spend(at, max(len(result)-len(typed), 0))
		return result
	})
}

// expression parses a placeholder. It returns nil for one that is to be left as it was typed.
func (x *expander) expression(at yamltree.Position, typed string) expression {
	if len(typed) > maxPlaceholder {
		return nil
	}
	e, seen := x.parsed[typed]
	if !seen {
		e = parseExpression(typed[2 : len(typed)-2])
		x.parsed[typed] = e
	}
	unknown, known := "", false
	for _, token := range e {
		if _, ok := x.values[token]; ok {
			known = true
		} else if isName(token) {
			unknown = token
		}
	}
	if unknown == "" {
		return e
	}
	if _, seen := x.hints[unknown]; !seen && !slices.Contains(templateWords, unknown) {
		x.hints[unknown] = suggest.Nearest(unknown, x.declared)
	}
	switch nearest := x.hints[unknown]; {
	case unknown == index:
		x.Fail(at, "%s uses i, which has a value only in the settings beside a count", typed)
	case nearest == unknown:
		x.Fail(at, "%s uses %s before it has a value; a variable can use only those above it", typed, unknown)
	case nearest != "" || known:
		x.Fail(at, "there is no variable %q%s", unknown, suggest.Hint(unknown, x.declared))
	}
	return nil
}
