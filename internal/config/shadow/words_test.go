package shadow

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/vtsandbox/vtsandbox/internal/base/shell"
)

func TestArgumentsAreSplitAsAShellWould(t *testing.T) {
	for text, want := range map[string][]string{
		" a\tb\n": {"a", "b"}, `a\ b ''`: {"a b", ""}, `"x\n\"" '\'`: {`x\n"`, `\`}, "a \\\n b": {"a", "b"}, `$A a#b`: {"$A", "a#b"},
		`"a`: nil, `a\`: nil,
	} {
		if got, ok := splitWords(text); ok != (want != nil) || ok && !slices.Equal(got, want) {
			t.Errorf("%q gives %q, %v", text, got, ok)
		}
	}
}

func TestQuotedWordsAreReadBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		words := rapid.SliceOf(rapid.StringMatching(`[ -~\né]{0,8}`)).Draw(t, "words")
		if got, ok := splitWords(shell.Line(words)); !ok || !slices.Equal(got, words) {
			t.Fatalf("got %q", got)
		}
	})
}
