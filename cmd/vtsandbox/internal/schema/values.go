package schema

import (
	"strings"
	"unicode"
)

const (
	withUnit = `[0-9.] *[^0-9. ]`
	zero     = `^[^1-9]*0[^1-9]*$`
	digits   = `^\s*[-+]?[0-9]+(\.00?)?\s*$`
)

func values() keys {
	return keys{
		"variable": either(
			&rule{Type: []string{"string"}, Pattern: `\{\{.+\}\}`},
			// Without quotes, {{n}} is to other readers of YAML a mapping whose only key is a mapping.
			&rule{Type: []string{"object"}, MinProperties: 1, MaxProperties: 1, PropertyNames: &rule{Pattern: `[{\[]`}, AdditionalProperties: nothing()},
		),
		"text":     orVariable(&rule{Type: []string{"string", "number", "boolean", "null"}}),
		"value":    orVariable(&rule{Type: []string{"string", "number", "boolean"}}),
		"whole":    whole(0),
		"positive": whole(1),
		"number":   orVariable(&rule{Type: []string{"number", "string"}, Pattern: `[0-9]`}),
		"boolean":  orVariable(&rule{Enum: []any{true, false}}, &rule{Type: []string{"integer"}, Minimum: new(0), Maximum: new(1)}, spelled("true", "yes", "y", "on", "1", "false", "no", "n", "off", "0")),
		"true":     orVariable(&rule{Enum: []any{true}}, &rule{Type: []string{"integer"}, Minimum: new(1), Maximum: new(1)}, spelled("true", "yes", "y", "on", "1")),
		"time":     quantity("1ms", "1s", "1d"),
		"percent":  quantity("0.1%"),
		"skew":     quantity("100ppm"),
		"decibels": quantity("20dB"),
		"rate":     orVariable(&rule{Type: []string{"string"}, Pattern: withUnit + "|" + spelled("unlimited").Pattern, Examples: []string{"100Mbit", "1Gbit", "unlimited"}, Complaint: "Must be a number with a unit, such as 100Mbit."}),
		"date":     orVariable(&rule{Type: []string{"string"}, Examples: []string{"2035-01-01T00:00:00Z", "now", "+3d"}}),
		"names":    some(ref("text")),
		"ends":     {Type: []string{"array"}, Items: ref("text"), MinItems: 2, MaxItems: 2},
		"env":      named(ref("text")),
	}
}

func orVariable(rules ...*rule) *rule { return either(append(rules, ref("variable"))...) }

func whole(least int) *rule {
	return orVariable(&rule{Type: []string{"integer", "string"}, Minimum: &least, Pattern: digits})
}

// quantity needs a unit, unless it is zero.
func quantity(examples ...string) *rule {
	complaint := "Must be a number with a unit, such as " + examples[0] + "."
	return orVariable(
		&rule{Type: []string{"string"}, Pattern: withUnit + "|" + zero, Examples: examples, Complaint: complaint},
		&rule{Enum: []any{0}, Complaint: complaint},
	)
}

// word has its choices twice: as an editor should offer them, and as people may type them.
func word(choices ...string) *rule {
	offered := &rule{}
	for _, choice := range choices {
		offered.Enum = append(offered.Enum, choice)
	}
	return orVariable(offered, spelled(choices...))
}

// spelled matches the words in any case, with any separators. The patterns of JSON Schema have no flag for case.
func spelled(words ...string) *rule {
	const gap = `[-_\s]*`
	patterns := make([]string, len(words))
	for i, word := range words {
		for _, letter := range strings.NewReplacer("-", "", "_", "").Replace(word) {
			patterns[i] += "[" + string(unicode.ToLower(letter)) + string(unicode.ToUpper(letter)) + "]" + gap
		}
	}
	return &rule{Type: []string{"string"}, Pattern: "^" + gap + "(" + strings.Join(patterns, "|") + ")$"}
}
