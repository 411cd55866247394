package main

import (
	"fmt"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"
)

// namesShown is how many tests are named for each expected reason, unless all are asked for.
const namesShown = 2

// logged matches the first line of a message from t.Log or t.Skip.
var logged = regexp.MustCompile(`(?m)^    \S+\.go:\d+: (.*)$`)

// skips sorts skipped tests into the expected and the unexpected.
type skips struct {
	reasons    []string            // how the message of an expected skip begins
	expected   map[string][]string // tests, by their whole message
	unexpected []string            // tests, each with its output
	count      int
}

func newSkips(reasons []string) *skips {
	return &skips{reasons: reasons, expected: map[string][]string{}}
}

// parseReasons returns the lines that are neither empty nor comments.
func parseReasons(text string) []string {
	var reasons []string
	for line := range strings.Lines(text) {
		if line = strings.TrimSpace(line); line != "" && !strings.HasPrefix(line, "#") {
			reasons = append(reasons, line)
		}
	}
	return reasons
}

// add looks for a reason in all of a test's messages. The events do not say which one came from
// t.Skip, and it need not be the last: testscript logs the script after it.
func (s *skips) add(pkg, test, output string) {
	s.count++
	name := path.Base(pkg) + " " + test
	for _, match := range logged.FindAllStringSubmatch(output, -1) {
		message := match[1]
		if slices.ContainsFunc(s.reasons, func(reason string) bool { return strings.HasPrefix(message, reason) }) {
			s.expected[message] = append(s.expected[message], name)
			return
		}
	}
	s.unexpected = append(s.unexpected, name+"\n"+output)
}

func (s *skips) hasUnexpected() bool { return len(s.unexpected) > 0 }

// describe lists the skips by reason. The file is where the expected reasons came from.
func (s *skips) describe(listAll bool, file string) string {
	var text strings.Builder
	for _, message := range slices.Sorted(maps.Keys(s.expected)) {
		names := slices.Sorted(slices.Values(s.expected[message]))
		fmt.Fprintf(&text, "=== SKIP (%d): %s\n", len(names), message)
		if !listAll && len(names) > namesShown+1 {
			names = append(names[:namesShown], fmt.Sprintf("and %d more", len(names)-namesShown))
		}
		text.WriteString("    " + strings.Join(names, "\n    ") + "\n")
	}
	for _, test := range s.unexpected {
		text.WriteString("=== UNEXPECTED SKIP: " + test)
	}
	if s.hasUnexpected() {
		fmt.Fprintf(&text, "An unexpected skip fails the run. Make the test run or, if a machine can really lack what it needs, add the reason to %s.\n", file)
	}
	return text.String()
}
