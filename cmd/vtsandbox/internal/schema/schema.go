// Package schema describes experiment files in JSON Schema, for editors.
//
// It must accept whatever the parser does. The parser reads every scalar as text, while an editor gives it
// a type first, so a value has each type that its spellings can get. Ranges, the names of units and references
// between parts are left to the parser.
package schema

import (
	"bytes"
	"encoding/json"
	"maps"
)

// A rule is a schema or a part of one, in draft 7, which is the newest that all editors know.
type rule struct {
	Dialect     string `json:"$schema,omitempty"`
	Title       string `json:"title,omitempty"`
	Description string `json:"description,omitempty"`
	Ref         string `json:"$ref,omitempty"`
	// Complaint is an extension: what editors say of a wrong type or choice.
	Complaint string `json:"errorMessage,omitempty"`

	Type     []string `json:"type,omitempty"`
	Enum     []any    `json:"enum,omitempty"`
	Pattern  string   `json:"pattern,omitempty"`
	Minimum  *int     `json:"minimum,omitempty"`
	Maximum  *int     `json:"maximum,omitempty"`
	Examples []string `json:"examples,omitempty"`

	Items    *rule `json:"items,omitempty"`
	MinItems int   `json:"minItems,omitempty"`
	MaxItems int   `json:"maxItems,omitempty"`

	Properties           keys     `json:"properties,omitempty"`
	PatternProperties    keys     `json:"patternProperties,omitempty"`
	AdditionalProperties any      `json:"additionalProperties,omitempty"` // false or a *rule
	PropertyNames        *rule    `json:"propertyNames,omitempty"`
	MinProperties        int      `json:"minProperties,omitempty"`
	MaxProperties        int      `json:"maxProperties,omitempty"`
	Required             []string `json:"required,omitempty"`

	AllOf []*rule `json:"allOf,omitempty"`
	AnyOf []*rule `json:"anyOf,omitempty"`
	Not   *rule   `json:"not,omitempty"`
	If    *rule   `json:"if,omitempty"`
	Then  *rule   `json:"then,omitempty"`
	Else  *rule   `json:"else,omitempty"`

	Definitions keys `json:"definitions,omitempty"`
}

type keys map[string]*rule

// JSON returns the schema of experiment files.
func JSON() ([]byte, error) {
	root := &rule{
		Dialect:     "http://json-schema.org/draft-07/schema#",
		Title:       "vtsandbox experiment",
		Description: "Nodes, the links between them, and events. `vtsandbox check` has the last word on a file.",
		If:          shadowConfiguration(),
		Then:        &rule{Description: "A Shadow configuration, which this schema does not look into."},
		Else:        ref("experiment"),
		Definitions: join(values(), experiment(), node(), network(), events()),
	}
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	err := encoder.Encode(root)
	return text.Bytes(), err
}

func shadowConfiguration() *rule {
	has := func(names ...string) *rule { return &rule{Required: names} }
	return &rule{Type: []string{"object"}, Not: either(has("version"), has("nodes")), AnyOf: []*rule{has("hosts"), has("general", "network")}}
}

func join(parts ...keys) keys {
	all := keys{}
	for _, part := range parts {
		maps.Copy(all, part)
	}
	return all
}

func ref(name string) *rule { return &rule{Ref: "#/definitions/" + name} }

func a(name, description string) *rule { return ref(name).means(description) }

// means wraps the rule, since draft 7 ignores whatever stands beside a $ref.
func (r *rule) means(description string) *rule {
	return &rule{Description: description, AllOf: []*rule{r}}
}

// either is wrapped, since yaml-language-server otherwise shows the alternatives' empty descriptions in place of the key's.
func either(rules ...*rule) *rule { return &rule{AllOf: []*rule{{AnyOf: rules}}} }

func nothing() *rule { return &rule{Type: []string{"null"}} }

func listOf(item *rule) *rule { return &rule{Type: []string{"array"}, Items: item} }

// some is a list, for which one item or nothing may stand.
func some(item *rule) *rule { return either(listOf(item), item, nothing()) }

// mappingOr picks by the value's shape. Given a plain choice, editors may explain a mistyped key by the other rule.
func mappingOr(mapping, other *rule) *rule {
	return &rule{If: &rule{Type: []string{"object"}, Not: ref("variable")}, Then: mapping, Else: other}
}

// indirectKey matches a merge key, and one with a variable in it. Either can supply any key.
const indirectKey = `^<<$|\{\{`

// named is a mapping whose keys the user chooses.
func named(value *rule) *rule {
	return &rule{Type: []string{"object", "null"}, PatternProperties: keys{`^<<$`: {}}, AdditionalProperties: value}
}

// mapping has the given keys and no others.
func mapping(properties keys, required ...string) *rule {
	r := &rule{Type: []string{"object"}, Properties: properties, PatternProperties: keys{indirectKey: {}}, AdditionalProperties: false}
	if len(required) == 0 {
		r.Type = append(r.Type, "null")
	} else {
		r.If, r.Then = &rule{PropertyNames: &rule{Not: &rule{Pattern: indirectKey}}}, &rule{Required: required}
	}
	return r
}
