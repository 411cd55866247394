package repeat

import (
	"bytes"
	"fmt"

	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/trial"
	"github.com/vtsandbox/vtsandbox/internal/base/mapdiff"
)

// differences says how t differs from the first run.
func differences(first, t trial.Trial) []string {
	found := []string{}
	if t.Status != first.Status || t.Ending != first.Ending {
		found = append(found, fmt.Sprintf("status %d (%s), not %d (%s)", t.Status, t.Ending, first.Status, first.Ending))
	}
	if t.Stdout.Sum() != first.Stdout.Sum() {
		found = append(found, "stdout "+firstDifference(first.Stdout, t.Stdout))
	}
	if t.Stderr.Sum() != first.Stderr.Sum() {
		found = append(found, "stderr "+firstDifference(first.Stderr, t.Stderr))
	}
	if names := mapdiff.Keys(first.Files, t.Files); len(names) > 0 {
		const most = 5
		text := fmt.Sprintf("the files %q", names[:min(len(names), most)])
		if len(names) > most {
			text += fmt.Sprintf(" and %d more", len(names)-most)
		}
		found = append(found, text)
	}
	if t.Digest != first.Digest {
		found = append(found, "the digest")
	}
	return found
}

func firstDifference(first, other *trial.Stream) string {
	a, b := first.Head, other.Head
	at := 0
	for at < min(len(a), len(b)) && a[at] == b[at] {
		at++
	}
	if at == len(a) && at == len(b) {
		return fmt.Sprintf("after its first %d bytes", at)
	}
	const reach = 40
	start := max(bytes.LastIndexByte(a[:at], '\n')+1, at-reach)
	excerpt := func(text []byte) string {
		if start == len(text) {
			return "nothing"
		}
		end := min(at+reach, len(text))
		if newline := bytes.IndexByte(text[at:end], '\n'); newline >= 0 {
			end = at + newline + 1
		}
		return fmt.Sprintf("%q", text[start:end])
	}
	return fmt.Sprintf("line %d: %s, not %s", 1+bytes.Count(a[:at], []byte("\n")), excerpt(b), excerpt(a))
}
