package schema

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// A place is where a mapping of the schema stands in a file: at the %s, with the keys of one of the bases.
type place struct {
	file  string
	bases []string
}

const (
	withNodes = `{"version": 1, "vars": {"one": 1}, "nodes": {"a": {"run": "date", "clock": "cputime"}, "b": {}}, `
	withLinks = withNodes + `"wifi": "air", "links": [{"between": ["a", "b"], "delay": "1h"}, {"between": ["a", "air"]}], `
)

var places = map[string]place{
	"experiment": {`%s`, []string{`{"version": 1, "nodes": {"a": {}}}`}},
	"node":       {`{"version": 1, "nodes": {"a": %s}}`, []string{`{}`, `{"clock": "instructions"}`, `{"clock": "dilated"}`}},
	"process":    {`{"version": 1, "nodes": {"a": {"run": %s}}}`, []string{`{"cmd": "date"}`}},
	"disk":       {`{"version": 1, "nodes": {"a": {"disk": %s}}}`, []string{`{}`}},
	"link":       {withNodes + `"wifi": "air", "links": [%s]}`, []string{`{"between": ["a", "b"], "delay": "1h"}`, `{"between": ["a", "air"]}`}},
	"channel":    {withNodes + `"wifi": {"air": %s}}`, []string{`{}`}},
	"topology":   {withNodes + `"topology": %s}`, []string{`{}`, `{"dumbbell": true, "delay": "1h"}`, `{"internet": 1}`}},
	"linkValues": {withNodes + `"topology": {"star": true, "access": %s}}`, []string{`{"delay": "1h"}`}},
	"tree":       {withNodes + `"topology": {"tree": %s}}`, []string{`{"depth": 1, "fanout": 1}`}},
	"event":      {withLinks + `"events": [%s]}`, []string{`{"at": 0}`, `{"at": 0, "node": "a"}`, `{"at": 0, "node": "a", "kill": true}`, `{"at": 0, "link": ["a", "b"], "set": {"down": true}}`}},
	"linkChange": {withLinks + `"events": [{"at": 0, "link": ["a", "b"], "set": %s}]}`, []string{`{}`}},
	"nodeChange": {withLinks + `"events": [{"at": 0, "node": "a", "set": %s}]}`, []string{`{}`}},
	"diskFault":  {withLinks + `"events": [{"at": 0, "node": "a", "disk": %s}]}`, []string{`{}`}},
}

func (p place) with(base, key, value string) []byte {
	var entries map[string]json.RawMessage
	if err := json.Unmarshal([]byte(base), &entries); err != nil {
		panic(err)
	}
	entries[key] = json.RawMessage(value)
	return fmt.Appendf(nil, p.file, must(json.Marshal(entries)))
}

// mappings returns the definitions that have keys of their own.
func mappings(t *testing.T) keys {
	var root rule
	if err := json.Unmarshal(must(JSON()), &root); err != nil {
		t.Fatal(err)
	}
	maps.DeleteFunc(root.Definitions, func(_ string, r *rule) bool { return r.Properties == nil })
	if got, want := slices.Sorted(maps.Keys(root.Definitions)), slices.Sorted(maps.Keys(places)); !slices.Equal(got, want) {
		t.Fatalf("the schema has the mappings %v, and the test has places for %v", got, want)
	}
	return root.Definitions
}

// parserWords returns every string in the parser's source that could be a key.
func parserWords() map[string]bool {
	words, literal := map[string]bool{}, regexp.MustCompile(`"([a-z][a-z0-9_]*)"`)
	for _, pattern := range []string{"sandbox/experiment*.go", "internal/config/expand/*.go", "internal/config/topologykey/*.go", "iosync/*.go"} {
		for _, path := range must(filepath.Glob(filepath.Join(repository, pattern))) {
			if !strings.HasSuffix(path, "_test.go") {
				for _, match := range literal.FindAllSubmatch(must(os.ReadFile(path)), -1) {
					words[string(match[1])] = true
				}
			}
		}
	}
	return words
}

func TestTheSchemaHasTheKeysOfTheParser(t *testing.T) {
	check, words, definitions := checker(t), parserWords(), mappings(t)
	for name, definition := range definitions {
		for key, r := range definition.Properties {
			words[key] = true
			if r.Description == "" {
				t.Errorf("%s.%s has no description", name, key)
			}
		}
	}
	for name, p := range places {
		for key := range words {
			verdict := fmt.Sprint(check(p.with(p.bases[0], key, "1")))
			inParser := !strings.Contains(verdict, `unknown key "`+key+`"`) && !strings.Contains(verdict, `no setting "`+key+`"`)
			if _, inSchema := definitions[name].Properties[key]; inParser != inSchema {
				t.Errorf("%s.%s is in the parser: %t, and in the schema: %t", name, key, inParser, inSchema)
			}
		}
	}
}

var spellings = []string{
	`null`, `true`, `false`, `0`, `1`, `2`, `1500`, `0.5`, `1e-6`, `""`, `"0"`, `"-0.0"`, `" +2 "`, `"a"`, `"Yes"`, `"off"`, `"{{one}}"`, `"{{one}}ms"`,
	`1.0`, `"1.0"`, `"1.0.0"`, `"2.00"`, `"+3d"`, `"2 days"`, `"1h30m"`, `"5 µs"`, `"-2s"`, `"54 Mbit/s"`, `"Unlimited"`, `".5%"`, `"100 PPM"`, `"-3dB"`, `"9kB"`, `"100 packets"`, `"3g"`, `"10x"`,
	`"Drop_Tail"`, `"CPU time"`, `"AUTO"`, `"eio"`, `"Kernel"`, `"sigterm"`, `"star"`, `"2040-01-01"`, `"@5"`, `"fd00::9"`,
	`[]`, `{}`, `["a"]`, `["a", "b"]`, `[["a"], ["b"]]`, `[1, true]`, `{"a": null}`, `{"a": 1}`, `{"a": "s0"}`,
}

func TestTheSchemaAcceptsEveryValueThatTheParserDoes(t *testing.T) {
	schema, check, accepted := compiled(t), checker(t), 0
	for name, definition := range mappings(t) {
		for key := range definition.Properties {
			for _, base := range places[name].bases {
				for _, value := range spellings {
					text := places[name].with(base, key, value)
					if check(text) != nil {
						continue
					}
					accepted++
					if err := schema.Validate(must(typed(string(text)))); err != nil {
						t.Errorf("%s.%s: %s is refused", name, key, text)
					}
				}
			}
		}
	}
	if accepted < 500 {
		t.Errorf("the parser accepted only %d of the files, so the test's places are out of date", accepted)
	}
}
