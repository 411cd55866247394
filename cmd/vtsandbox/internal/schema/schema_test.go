package schema

import (
	"bytes"
	"encoding/json"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/txtar"
	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"

	"github.com/vtsandbox/vtsandbox/internal/config/yamltree"
	"github.com/vtsandbox/vtsandbox/sandbox"
)

const repository = "../../../.."

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// compiled has also been checked against the schema of schemas.
func compiled(t *testing.T) *jsonschema.Schema {
	t.Helper()
	compiler := jsonschema.NewCompiler()
	if err := compiler.AddResource("schema.json", must(jsonschema.UnmarshalJSON(bytes.NewReader(must(JSON()))))); err != nil {
		t.Fatal(err)
	}
	return must(compiler.Compile("schema.json"))
}

// typed reads a file as an editor does. The parser's own library misreads a colon inside a word.
func typed(text string) (document any, err error) {
	if err := yaml.Unmarshal([]byte(text), &document); err != nil {
		return nil, err
	}
	converted, err := json.Marshal(document)
	if err == nil {
		document, err = jsonschema.UnmarshalJSON(bytes.NewReader(converted))
	}
	return document, err
}

// quoted returns a tree as if every scalar were in quotes.
func quoted(v *yamltree.Value) any {
	switch v.Kind {
	case yamltree.Scalar:
		return v.Text
	case yamltree.List:
		items := []any{}
		for _, item := range v.Items {
			items = append(items, quoted(item))
		}
		return items
	case yamltree.Mapping:
		entries := map[string]any{}
		for _, entry := range v.Entries {
			entries[entry.Key] = quoted(entry.Value)
		}
		return entries
	}
	return nil
}

// checker returns what vtsandbox check does.
func checker(t *testing.T) func(text []byte) error {
	path := filepath.Join(t.TempDir(), "experiment.yaml")
	return func(text []byte) error {
		// Truncating a file makes ext4 write it out.
		defer func() { _ = os.Remove(path) }()
		if err := os.WriteFile(path, text, 0o644); err != nil {
			t.Fatal(err)
		}
		_, err := sandbox.ReadExperiment(path)
		return err
	}
}

// validFiles returns the examples and fixtures by name, with those in scripts and in the manual that the parser accepts.
func validFiles(t *testing.T) map[string]string {
	files, check := map[string]string{}, checker(t)
	block := regexp.MustCompile("(?s)```yaml\n(.*?)```")
	visit := func(path string, _ fs.DirEntry, err error) error {
		switch filepath.Ext(path) {
		case ".yaml":
			files[path] = string(must(os.ReadFile(path)))
		case ".txtar":
			for _, file := range must(txtar.ParseFile(path)).Files {
				if check(file.Data) == nil {
					files[path+":"+file.Name] = string(file.Data)
				}
			}
		case ".md":
			for i, match := range block.FindAllSubmatch(must(os.ReadFile(path)), -1) {
				if check(match[1]) == nil {
					files[path+strings.Repeat("'", i)] = string(match[1])
				}
			}
		}
		return err
	}
	for _, folder := range []string{"examples", "tests/testdata", "docs"} {
		if err := filepath.WalkDir(filepath.Join(repository, folder), visit); err != nil {
			t.Fatal(err)
		}
	}
	return files
}

func TestEveryExampleAndFixtureIsValid(t *testing.T) {
	schema, files, standard := compiled(t), validFiles(t), 0
	for name, text := range files {
		tree, mistake := yamltree.Parse([]byte(text))
		if mistake != nil {
			t.Fatalf("%s: %v", name, mistake)
		}
		if err := schema.Validate(quoted(tree)); err != nil {
			t.Errorf("%s, in quotes: %v", name, err)
		}
		// Double braces without quotes are not always YAML.
		if document, err := typed(text); err == nil {
			standard++
			if err := schema.Validate(document); err != nil {
				t.Errorf("%s: %v", name, err)
			}
		}
	}
	if len(files) < 25 || standard < 20 {
		t.Errorf("found only %d files, of which %d are standard YAML", len(files), standard)
	}
}

func TestShortAndIndirectFormsAreValid(t *testing.T) {
	schema, check := compiled(t), checker(t)
	for _, text := range []string{
		`{"version": "1", "nodes": {"a": null}, "switches": "s", "links": {"between": ["a", "s"]}, "events": null}`,
		`{"$schema": "./schema.json", "version": 1.0, "nodes": {"a": {}}}`,
		`{"version": 1, "x-any": [1], "vars": {"k": "between"}, "nodes": {"a": {}, "b": {}}, "links": [{"{{k}}": ["a", "b"]}]}`,
		`{"version": 1, "vars": {"shape": "star"}, "nodes": {"a": {}}, "topology": "{{shape}}"}`,
		`{"version": 1, "nodes": {"a": {"disk": {"Read-Rate": "1MB/s"}, "run": [["sleep", 1], true]}}, "wifi": "air"}`,
		`{"general": {"stop_time": "1s"}, "network": {"graph": {"type": "1_gbit_switch"}}, "hosts": {"a": {"network_node_id": 0, "processes": [{"path": "/bin/true"}]}}}`,
	} {
		if err := check([]byte(text)); err != nil {
			t.Errorf("the parser refuses %s: %v", text, err)
		}
		if err := schema.Validate(must(typed(text))); err != nil {
			t.Errorf("%s: %v", text, err)
		}
	}
	// What a reader makes of a merge key that it does not resolve, and of {{n}} without quotes.
	const unresolved = `{"version": 1, "nodes": {"<<": [{}], "a": {"count": {"{ n }": null}}}, "links": [{"<<": {"between": ["a", "b"]}}]}`
	if err := schema.Validate(must(jsonschema.UnmarshalJSON(strings.NewReader(unresolved)))); err != nil {
		t.Error(err)
	}
}

func TestWrongFilesAreInvalid(t *testing.T) {
	const start = "version: 1\nnodes: {a: {}, b: {}}\n"
	schema, check := compiled(t), checker(t)
	for _, text := range []string{
		"[]", "nodes: {a: {}}", "version: 1", "version: 2\nnodes: {a: {}}", "version: 1\nnodes: [a]",
		"version: 1\nnodes: {a: {rnu: date}}",
		"version: 1\nnodes: {a: {x-note: 1}}",
		"version: 1\nnodes: {a: {run: {at: 1s}}}",
		"version: 1\nnodes: {a: {run: [{cmd: date, daemon: maybe}]}}",
		"version: 1\nnodes: {a: {clock: fast}}",
		"version: 1\nnodes: {a: {count: -1}}",
		"version: 1\nnodes: {a: {disk: {speed: 1MB/s}}}",
		start + "link: []",
		start + "duration: 60",
		start + "env: [A=1]",
		start + "links: [[a, b]]",
		start + "links: [{delay: 1ms}]",
		start + "links: [{between: [a]}]",
		start + "links: [{between: [a, b], rate: 100}]",
		start + "links: [{between: [a, b], loss: 0.1}]",
		start + "links: [{between: [a, b], delay: {ms: 1}}]",
		start + "events: [{node: a, kill: true}]",
		start + "events: [{at: 1s, node: a, kill: false}]",
		start + "events: [{at: 1s, node: a, set: {rate: 1Mbit}}]",
		start + "events: [{at: 1s, partition: [a, [b]]}]",
		start + "topology: chain",
		start + "topology: {tree: {depth: 2}}",
		start + "wifi: {air: {noise: 3dB}}",
	} {
		if check([]byte(text)) == nil {
			t.Errorf("the parser accepts %q", text)
		}
		if schema.Validate(must(typed(text))) == nil {
			t.Errorf("the schema accepts %q", text)
		}
	}
}
