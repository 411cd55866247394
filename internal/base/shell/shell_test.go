package shell

import (
	"bytes"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestBashReadsQuotedWordsBack(t *testing.T) {
	word := rapid.Map(rapid.SliceOf(rapid.OneOf(rapid.ByteMin(1), rapid.SampledFrom([]byte("a '\"$\\\n*~")))), func(b []byte) string { return string(b) })
	rapid.Check(t, func(t *rapid.T) {
		words := rapid.SliceOfN(word, 1, 4).Draw(t, "words")
		// The shell is restricted and has no programs, in case the quoting is wrong.
		bash := exec.Command("bash", "-r", "-c", `printf '%s\0' `+Line(words))
		bash.Env = []string{"PATH=/nonexistent"}
		out, err := bash.Output()
		if got := strings.Split(string(bytes.TrimSuffix(out, []byte{0})), "\x00"); err != nil || !slices.Equal(got, words) {
			t.Fatalf("%s was read as %q: %v", Line(words), got, err)
		}
	})
}
