package yamltree

import (
	"testing"

	"pgregory.net/rapid"
)

func TestAnyTextIsReadBackAsItWasFormatted(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var at Position
		text := rapid.OneOf(rapid.String(), rapid.StringMatching(`[a0 .:,#'"\\{}<_/%-]{0,8}`)).Draw(t, "text")
		file := Format(at.NewMapping(at.NewEntry("a", text), at.NewList(at.NewList(at.NewText(text))).Under("b")))
		root, err := Parse([]byte(file))
		if err != nil || root.Entries[0].Value.Text != text || root.Entries[1].Value.Items[0].Items[0].Text != text {
			t.Fatalf("%v:\n%s", err, file)
		}
	})
}

func TestDoubleBracesAreTextUnlessTheyCloseMappings(t *testing.T) {
	for text, want := range map[string]string{
		"a: {b: {{x}}}":        "{a: {b: \"{{x}}\"}}",
		"a: [{{ i * 2 }}s, b]": "{a: [\"{{ i * 2 }}s\", b]}",
		`{"a": {"b": "{{"}}`:   `{a: {b: "{{"}}`,
	} {
		if root, err := Parse([]byte(text)); err != nil || formatLine(root) != want {
			t.Errorf("%s: got %v, %v", text, root, err)
		}
	}
}
