package yamltree

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

// show writes a tree on one line, or its error.
func show(v *Value, err *Error) string {
	if err != nil {
		return err.Error()
	}
	var parts []string
	for _, item := range v.Items {
		parts = append(parts, show(item, nil))
	}
	for _, entry := range v.Entries {
		parts = append(parts, entry.Key+"="+show(entry.Value, nil))
	}
	inner := strings.Join(parts, " ")
	return map[Kind]string{Null: "~", Scalar: strconv.Quote(v.Text), List: "[" + inner + "]", Mapping: "{" + inner + "}"}[v.Kind]
}

func repeatf(n int, format string) string {
	var text strings.Builder
	for i := range n {
		fmt.Fprintf(&text, format, i)
	}
	return text.String()
}

var wellFormed = map[string]string{
	"[\"a // b\", \"/*\", \"*/\"] # c // d": `["a // b" "/*" "*/"]`,
	"[ls, /*, //tmp, a*/, ;]":               `["ls" "/*" "//tmp" "a*/" ";"]`,
	"a: |\n  // b\n  c":                     `{a="// b\nc\n"}`,

	"- {a: p\n    -q, b: 1\n  }\n- p\n  -q # c": `[{a="p -q" b="1"} "p -q"]`,
	"":                              `~`,
	"a: [010, 1.50, yes, 0x1F, '']": `{a=["010" "1.50" "yes" "0x1F" ""]}`,
	"a:\nb: ~\nc:\n-\n- x\n-\nd:":   `{a=~ b=~ c=[~ "x" ~] d=~}`,
	"{a, b: , c: {d}}":              `{a=~ b=~ c={d=~}}`,
	"{a: [nc, h:80, fd00::1, http://h:1/x], b: x:y}":        `{a=["nc" "h:80" "fd00::1" "http://h:1/x"] b="x:y"}`,
	"{\n\t\"a\":1,\n\t\"b\" :[\n\t\t\"x:y\"\n\t]\n}":        `{a="1" b=["x:y"]}`,
	"a: echo\tb  # c\n\t\nd:\te":                            `{a="echo\tb" d="e"}`,
	"a: |\r\n  x: “y”\r\n  \tz <<<w\r\nb: >-\r\n  p\r\n  q": `{a="x: “y”\n\tz <<<w\n" b="p q"}`,
	"%YAML 1.2\n---\na: 1\n...\n":                           `{a="1"}`,
	"a: &x {p: 1, q: 2}\nb:\n  q: 3\n  <<: *x\nc: *x":       `{a={p="1" q="2"} b={q="3" p="1"} c={p="1" q="2"}}`,
	"- &x {p: 1}\n- &y {p: 2, q: 2}\n- {<<: [*x, *y]}":      `[{p="1"} {p="2" q="2"} {p="1" q="2"}]`,
	"a: &x\n  p: 1\nb: &y\nc: [*x, *y]":                     `{a={p="1"} b=~ c=[{p="1"} ~]}`,
	"- a: 1\n  b:\n  - - c\n    - d\n- e":                   `[{a="1" b=[["c" "d"]]} "e"]`,
	"a: [x,\n  y,\n]\nb: {\n  c: 1,\n  d: 2\n}":             `{a=["x" "y"] b={c="1" d="2"}}`,
	"a: p\n  --q r\nb: 1":                                   `{a="p --q r" b="1"}`,
}

func TestWellFormedFiles(t *testing.T) {
	for text, want := range wellFormed {
		if got := show(Parse([]byte(text))); got != want {
			t.Errorf("%q:\n got %s\nwant %s", text, got, want)
		}
	}
}

func TestEncodings(t *testing.T) {
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		for _, mark := range []string{"", "\ufeff"} {
			text := []byte(mark + "a: 5µs\r\nb: 😀\r\n")
			wide, _ := unicode.UTF16(order, unicode.IgnoreBOM).NewEncoder().Bytes(text)
			for _, data := range [][]byte{text, wide} {
				if got := show(Parse(data)); got != `{a="5µs" b="😀"}` {
					t.Errorf("%q: got %s", data, got)
				}
			}
		}
	}
}

var malformed = map[string]string{
	"// a note\n{\"a\": 1}":                                         "1:1: JSON has no // comments; remove this one",
	"{\"a\": \"http://é\", // it's \"b\": 1\n\"c\": 1}":             "1:19: JSON has no // comments",
	"{\"a\": [ # fine\n  // or else a part of the text\n  \"b\",]}": "2:3: JSON has no // comments",
	"{\"a\":\r\n/* one\r\n * two */ \"b\"}":                         "2:1: JSON has no /* comments",
	"// one\n// two\na: 1":                                          "1:1: // does not start a comment in YAML; use #",
	"a: 1\n/* one\n * two\n */\nb: 2":                               "2:1: /* does not start a comment in YAML",
	"a: ls //\nb: [c] ; note":                                       "2:8: ; does not start a comment in YAML",
	"a: // note\n  - b\n  - c\nd: 1":                                "1:4: // does not start a comment in YAML",
	"a: [ls, /*]\nb: [7 // 2]\nc: d: e":                             "3:4: a second key starts inside this value",

	"```yaml\na: 1\n```":     "1:1: this line is Markdown",
	"a: ['x' y]":             "1:9: a comma is missing",
	"a:\n\tb: 1":             "2:1: this line is indented with a tab",
	"a:\n  b: 1\n  \tc: 2":   "3:3: this line is indented with a tab",
	"a: 1\nb: “x”":           "2:4: “ is a typographic quote",
	"a:\n\u00a0\u00a0b: 1":   "2:1: a no-break or other special space (U+00A0)",
	"a:\u00a01":              "1:3: a no-break",
	"a: 1\nb: caf\xe9":       "2:7: the byte 0xE9 is not valid UTF-8",
	"a: \x1b[31m":            "1:4: the control character U+001B",
	"a\x00:\x00\n\x00b":      "2:1: this is not valid UTF-16",
	"a: 1\n---\nb: 2":        "3:1: a second YAML document",
	"a: 1\nb: 2\na: 3":       `3:1: the key "a" is already on line 1`,
	"a: &base 1\nb: *bsae":   `2:4: no anchor "bsae" comes before this alias; did you mean "base"?`,
	"a: &x [*x]":             `1:8: no anchor "x"`,
	"a: {<<: 1}":             "1:5: << takes a mapping",
	"a: ! grep x":            "1:4: ! starts a YAML tag",
	"a: @5":                  "1:4: '@' is a reserved character; if this is text, put it in quotes",
	"a: echo b: c":           "1:4: a second key starts inside this value",
	"a: [x, y":               "1:4: this [ is never closed",
	"a: {b: [x}":             "1:10: this } does not match the [ on line 1",
	"- {a: 'x'\n- {a: 2}":    "2:1: a dash cannot start an item inside the { on line 1",
	"a: \"x":                 "1:4: could not find end character",
	"a: \"x\ty\"\nb: 1":      `1:4: a tab between double quotes`,
	"a:\n    b: 1\n  c: 2\n": "3:3: this does not fit what comes before",
}

func TestMalformedFiles(t *testing.T) {
	for text, want := range malformed {
		if got := show(Parse([]byte(text))); !strings.HasPrefix(got, want) {
			t.Errorf("%q:\n got %s\nwant %s", text, got, want)
		}
	}
}

func TestLongMappingsKeepEveryKeyInOrder(t *testing.T) {
	for _, n := range []int{pieceKeys, pieceKeys + 1, 3*pieceKeys + 1} {
		text := repeatf(n, "k%d:\n") + "in: &x\n" + repeatf(n, "  k%d:\n  - %[1]d\n") + repeatf(n, "z%d: 1\n")
		want := "{" + repeatf(n, "k%d=~ ") + "in={" + strings.TrimSpace(repeatf(n, `k%d=["%[1]d"] `)) + "}" + repeatf(n, ` z%d="1"`) + "}"
		if got := show(Parse([]byte(text))); got != want {
			t.Errorf("%d keys:\n got %s\nwant %s", n, got, want)
		}
	}
}

// Unshielded, the library takes minutes over most of these, or runs out of memory.
func TestHugeFilesEndSoon(t *testing.T) {
	laughs := "a0: &a0 [x, x]\n"
	for i := 1; i < 70; i++ {
		laughs += fmt.Sprintf("a%d: &a%[1]d [*a%d, *a%[2]d]\n", i, i-1)
	}
	for name, c := range map[string]struct{ text, mistake string }{
		"keys":            {repeatf(100_000, "k%d: 1\n"), ""},
		"nulls":           {repeatf(50_000, "- k%d:\n-\n"), ""},
		"bare keys":       {"{" + repeatf(100_000, "k%d,") + "}", ""},
		"JSON on a line":  {"{" + repeatf(30_000, `"k%d":{"a":"b"},`) + `"z":1}`, ""},
		"less-than signs": {"a: " + strings.Repeat("<", 1e6), ""},
		"size":            {strings.Repeat("#", MaxSize+1), "larger than 16 MB"},
		"marks":           {strings.Repeat("[", 1e7), "more than 2 million"},
		"brackets":        {strings.Repeat("[", 1e5), "nested more than 32 deep"},
		"dashes":          {strings.Repeat("- ", 1e5), "nested more than 32 deep"},
		"anchors":         {strings.Repeat("&a ", 1e5), "only one anchor"},
		"documents":       {strings.Repeat("---\na\n", 1e5), "second YAML document"},
		"a long key":      {strings.Repeat("k", 1e6) + ": [" + strings.Repeat("1,", 1e4) + "]", "longer than 500 bytes"},
		"blank lines":     {"a: |\n  b" + strings.Repeat("\n", 1e6), "too many blank lines"},
		"tabs":            {`a: "` + strings.Repeat("b\t", 1e6) + `"`, "too many tabs"},
		"aliases":         {laughs, "aliases expand the file"},
	} {
		start := time.Now()
		_, err := Parse([]byte(c.text))
		if (err == nil) != (c.mistake == "") || err != nil && !strings.Contains(err.Cause, c.mistake) {
			t.Errorf("%s: got %v, want %q", name, err, c.mistake)
		}
		t.Log(name, time.Since(start))
		if time.Since(start) > 20*time.Second {
			t.Errorf("%s is too slow", name)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seeds := range []map[string]string{wellFormed, malformed} {
		for text := range seeds {
			f.Add([]byte(text))
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if v, err := Parse(data); (v == nil) == (err == nil) || err != nil && err.Cause != Printable(err.Cause) {
			t.Errorf("got %v, %q", v, err)
		}
	})
}

func FuzzJSONKeepsItsTexts(f *testing.F) {
	f.Add("a:b", "x\ty \"z\": <<< #")
	f.Add("<<", "\\u00e9 😀 ---")
	f.Fuzz(func(t *testing.T, key, text string) {
		data, _ := json.MarshalIndent(map[string][]string{key: {text, text}}, "", "\t")
		var want map[string][]string
		if json.Unmarshal(data, &want) != nil || len(data) > maxPath {
			return
		}
		v, err := Parse(data)
		if err != nil && strings.Contains(err.Cause, "control character") {
			return
		} else if err != nil {
			t.Fatalf("%s: %v", data, err)
		}
		items := v.Entries[0].Value.Items
		if got := map[string][]string{v.Entries[0].Key: {items[0].Text, items[1].Text}}; !reflect.DeepEqual(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}
